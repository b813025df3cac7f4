"""A pipe that outgrows the disk that it is kept on."""

import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from support.board_cases import ASKAP, design, serving
from support.commands import candidates, run, start
from support.recording_files import BAND, noise, piped, write_fil
from support.skies import noise as sky_noise
from support.skies import to_bytes, with_burst
from tardis_host.conditioning.feed import open_feed
from tardis_host.recordings import open_recording
from tardis_model.conditioning.conditioner import Conditioning

SETTINGS = Conditioning(BAND.channels)


def search_pipe(path, max_file_bytes, *options):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({max_file_bytes},) * 2)"
    with start("search", "-", *options, before=limit, stdin=subprocess.PIPE) as process:
        errors = process.communicate(path.read_bytes(), timeout=600)[1].decode()
    return process.returncode, errors


def test_a_pipe_with_no_room_is_refused_with_the_remedy(tmp_path):
    path = write_fil(tmp_path / "a.fil", noise(20_000))
    status, errors = search_pipe(path, 500_000, "--dm-max", 100, "-o", tmp_path / "out")
    assert status == 1 and "cannot keep more of stdin" in errors and "set TMPDIR" in errors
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


def test_a_live_search_goes_on_past_a_full_disk_and_lists_every_burst(tmp_path):
    built = design("ecpix5-85f")
    band = built.plan.survey.band
    sky = with_burst(sky_noise(band, 7000, 0), band, 500, 3.0, 25)
    path = write_fil(tmp_path / "a.fil", to_bytes(with_burst(sky, band, 500, 7.5, 40)), band=band)
    with serving(built) as board:
        options = "--survey", ASKAP, "--engine", "board", "--device", board.device, "--resend"
        status, errors = search_pipe(path, 5000 * band.channels, *options, "-o", tmp_path / "live")
    assert status == 0, errors
    assert errors.count("the search goes on") == 1
    assert "room to keep only the first 6.3" in (tmp_path / "live/report.html").read_text()

    searching = "search", path, "--survey", ASKAP, "--plots", 0
    assert run(*searching, "-o", tmp_path / "fitted") == 0
    assert run(*searching, "--no-refine", "-o", tmp_path / "chain") == 0
    live, fitted, chain = (
        [[row[key] for key in ("time_s", "dm", "snr", "flag")] for row in candidates(folder)]
        for folder in (tmp_path / "live", tmp_path / "fitted", tmp_path / "chain")
    )
    # The later burst's samples were not kept, so it was not refined.
    assert live == [chain[0], fitted[1]] and [round(float(row[0]), 1) for row in live] == [7.5, 3.0]
    assert [plot.name for plot in (tmp_path / "live").glob("*.png")] == ["candidate-002.png"]
