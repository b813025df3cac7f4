"""A pipe that outgrows the disk that it is kept on."""

import errno
import io
from types import SimpleNamespace

import numpy as np
import pytest

from support.commands import candidates, run
from support.nights import SURVEY, sky
from support.recording_files import BAND, noise, piped, write_fil
from tardis_host.cli.commands import search
from tardis_host.conditioning.feed import open_feed
from tardis_host.pipeline.batch.jobs import SearchRequest
from tardis_host.pipeline.search import Live
from tardis_host.recordings import open_recording
from tardis_model.conditioning.conditioner import Conditioning

SETTINGS = Conditioning(BAND.channels)


def limit_the_spool(monkeypatch, folder, max_bytes):
    class Limited(io.FileIO):
        def write(self, content):
            if self.tell() >= max_bytes:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content[: max_bytes - self.tell()])

    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: Limited(folder / "spool", "w+"))


def test_a_pipe_with_no_room_is_refused_with_the_remedy(tmp_path, monkeypatch, capsys):
    limit_the_spool(monkeypatch, tmp_path, 500_000)
    with piped(write_fil(tmp_path / "a.fil", noise(16_000))) as pipe:
        assert run("search", pipe, "--dm-max", 100, "-o", tmp_path / "out") == 1
    errors = capsys.readouterr().err
    assert "cannot keep more of" in errors and "set TMPDIR" in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("bits", [2, 16])
def test_a_live_stream_takes_half_of_the_free_space_and_is_played_whole(
    tmp_path, monkeypatch, bits
):
    samples = noise(20_000, bits=bits)
    free_bytes = 10_000 * BAND.channels * -(-bits // 8)
    usage = SimpleNamespace(total=free_bytes, free=free_bytes)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    path = write_fil(tmp_path / "a.fil", samples, bits)
    with piped(path) as pipe, open_feed(open_recording(pipe), SETTINGS, live=True) as feed:
        lead_in_spectra = feed.span.stop
        first, again = (np.concatenate(list(feed.chunks())) for _ in range(2))
    assert np.array_equal(first, samples) and feed.spectra == len(samples)
    assert 4900 < feed.span.stop - lead_in_spectra <= 5000
    assert np.array_equal(again, samples[: feed.span.stop])


def test_a_disk_that_reports_no_size_is_not_taken_for_full(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=0, free=0))
    path = write_fil(tmp_path / "a.fil", noise(20_000))
    with piped(path) as pipe, open_feed(open_recording(pipe), SETTINGS, live=True) as feed:
        assert sum(map(len, feed.chunks())) == feed.span.stop == 20_000


def test_a_live_search_goes_on_past_a_full_disk_and_lists_every_burst(
    tmp_path, monkeypatch, capsys
):
    path = write_fil(tmp_path / "a.fil", sky(0, (300, 3, 25), (300, 7.5, 40), spectra=9000))
    searching = "search", path, "--survey", SURVEY, "--snr=9", "--plots=0"
    assert run(*searching, "-o", tmp_path / "fitted") == 0
    assert run(*searching, "--no-refine", "-o", tmp_path / "chain") == 0

    # Only a board searches a pipe live, and a simulated one is slow.
    as_live = {"live": Live(lambda _: None)}
    monkeypatch.setattr(search, "SearchRequest", lambda **given: SearchRequest(**given | as_live))
    limit_the_spool(monkeypatch, tmp_path, 6350 * BAND.channels)
    with piped(path) as pipe:
        assert run("search", pipe, "--survey", SURVEY, "--snr=9", "-o", tmp_path / "live") == 0
    assert capsys.readouterr().err.count("the search goes on") == 1
    assert "room to keep only the first 6.3" in (tmp_path / "live/report.html").read_text()
    live, fitted, chain = (
        [[row[key] for key in ("time_s", "dm", "snr", "flag")] for row in candidates(folder)]
        for folder in (tmp_path / "live", tmp_path / "fitted", tmp_path / "chain")
    )
    # The later burst's samples were not kept, so it was not refined.
    assert live == [chain[0], fitted[1]] and [round(float(row[0]), 1) for row in live] == [7.5, 3.0]
    assert [plot.name for plot in (tmp_path / "live").glob("*.png")] == ["candidate-002.png"]
