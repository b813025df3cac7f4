"""The whole-search rows of `bench`. Nothing here depends on how long anything takes."""

import os
import sys

import numpy as np
import pytest

from tardis_host.cli.main import main
from tardis_host.recordings.simulated import Burst
from tardis_host.studies.bench import length, searches
from tardis_host.studies.bench.length import SearchCost, run_timed
from tardis_host.studies.bench.searches import WORKLOADS, Workload, found_snrs, true_bursts
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

TINY = Workload(Band(1380, 1444, 32, 1e-3), 20, 300, 2.5, 0.1, [(1, 0, 2, 150, 0.13)])


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts on the PATH a `transientx_fil` that runs the given shell lines."""

    def install(lines):
        script = tmp_path / "transientx_fil"
        script.write_text(f"#!/bin/sh\n{lines}\n")
        script.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    return install


def listing(text):
    return f"printf '{text}' > \"$4\"_51544.5000000000_cfbf00000.cands"


@pytest.mark.parametrize("work", WORKLOADS.values(), ids=WORKLOADS)
def test_bursts_cover_the_ranges_and_end_before_the_peers_last_whole_segment(work):
    bursts, band = true_bursts(work), work.band
    dms, widths_s = np.array([(one.dm, one.pulse.width_s) for one in bursts]).T
    assert widths_s[[0, -1]] == pytest.approx([band.sample_s, 0.1])
    assert sorted(10 * dms // work.dm_max) == list(range(10))
    assert abs(np.corrcoef(dms, np.log(widths_s))[0, 1]) < 0.15
    end_s = work.duration_s // work.segment_s * work.segment_s
    assert all(0.1 < one.time_s < end_s - band.sweep_s(one.dm) - 0.1 for one in bursts)
    for one in bursts:
        assert found_snrs(band, bursts, [(one.time_s, one.dm, 9)]) == [9]


def test_a_burst_takes_the_best_row_that_follows_its_sweep():
    band, bursts = WORKLOADS["craft"].band, [Burst(500, 10, 20, Pulse(0.002))]
    near = [(10.001, 500.5, 12), (9.999, 499.5, 18)]
    late, other_dm, meets_at_the_bottom = (10.1, 500, 30), (10, 550, 31), (9, 729, 32)
    assert found_snrs(band, bursts, [*near, late, other_dm, meets_at_the_bottom]) == [18]
    assert found_snrs(band, bursts, []) == []


def test_the_table_sets_a_real_search_beside_the_peer(stand_in, tmp_path, monkeypatch, capsys):
    first, second, *_ = true_bursts(TINY)
    rows = [(first, 0, 15), (first, 0, 9), (second, 0, 17), (second, 0.5, 30)]
    lines = (
        f"cfbf00000\t1\t{51544.5 + (one.time_s + late_s) / 86400:.15f}\t{one.dm}\t1.0\t{snr}\t0\n"
        for one, late_s, snr in rows
    )
    stand_in(listing("".join(lines)) + f'\ncp "$6" "{tmp_path}"')
    monkeypatch.setitem(WORKLOADS, "tiny", TINY)
    for module, cpu_s in ((length, 2), (searches, 8)):
        monkeypatch.setattr(
            module, "run_timed", lambda *given, cpu_s=cpu_s: (cpu_s, run_timed(*given)[1])
        )
    assert main(["bench", "--only=searches", "--recording=tiny", f"--keep={tmp_path}/kept"]) == 0
    _, ours, peer = map(str.split, capsys.readouterr().out.splitlines()[:3])
    assert (ours[0], ours[2], ours[4], ours[-1]) == ("tiny", "10", "10", "4.00")
    assert 0.7 < float(ours[7]) < 1.1
    assert peer[:3] + peer[4:] == ["TransientX", "150", "2.5", "2", "of", "10", "0.80", "4", "1.00"]
    assert (tmp_path / "ddplan.txt").read_text() == "1 1 0 2 150 0.1 0.13\n"
    assert {path.name for path in (tmp_path / "kept").iterdir()} == {"tiny.fil", "tiny.csv"}


def test_without_the_peer_the_table_says_how_to_add_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(WORKLOADS, "tiny", TINY)
    monkeypatch.setattr(searches, "_run_ours", lambda *_: (SearchCost(7, 4, 10**9), []))
    table, note = searches.searches_report(["tiny"], None)
    assert table.splitlines()[1].split() == ["tiny", "7", "5", "1.00", "0", "of", "10", "-", "0"]
    assert "transientx_fil on the PATH" in note


def test_a_peer_that_writes_no_list_found_nothing(stand_in, tmp_path):
    stand_in("true")
    assert searches.run_peer(TINY, tmp_path / "any.fil", tmp_path)[1] == []


@pytest.mark.parametrize(
    ("lines", "message"),
    [("echo no memory >&2; exit 3", "status 3: no memory"), (listing("a\tb\n"), "cannot read")],
)
def test_a_peer_that_goes_wrong_is_a_clear_error(lines, message, stand_in, tmp_path):
    stand_in(lines)
    with pytest.raises(TardisError, match=message):
        searches.run_peer(TINY, tmp_path / "any.fil", tmp_path)


def test_a_kept_recording_is_reused_and_another_file_is_never_replaced(tmp_path):
    path = searches.provide_recording(TINY, tmp_path / "tiny.fil")
    made = path.stat().st_ino
    assert searches.provide_recording(TINY, path).stat().st_ino == made
    path.with_suffix(".csv").unlink()
    with pytest.raises(TardisError, match="not this benchmark's"):
        searches.provide_recording(TINY, path)


def test_peak_memory_is_the_commands_own():
    ballast = b"x" * 200_000_000
    _, peak_bytes = run_timed("python", [sys.executable, "-c", "b'x' * 50_000_000"])
    assert 50_000_000 < peak_bytes < len(ballast) / 2


def test_growth_is_measured_at_ten_times_the_length_and_the_channels(surveys, monkeypatch, capsys):
    monkeypatch.setattr(length, "_SPECTRA", 1000)
    monkeypatch.setattr(
        length, "time_search", lambda path, *_: SearchCost(1, path.stat().st_size // 1000, 10**8)
    )
    assert main(["bench", str(surveys / "small.toml"), "--only=length"]) == 0
    rows = capsys.readouterr().out.splitlines()[1:4]
    assert [row.split()[-3] for row in rows] == ["1.0", "10.0", "10.0"]


def test_flags_of_the_searches_are_refused_with_another_part(capsys):
    assert main(["bench", "--only=length", "--recording=craft"]) == 1
    assert "give --only searches" in capsys.readouterr().err
