import pytest

from support.commands import run, wait_until
from support.nights import SURVEY, beams, found, last_metrics, receiver, sky, triggers, watched


def test_injected_bursts_are_marked_and_counted_and_only_a_real_one_triggers(tmp_path, capsys):
    dead = sky(2, spectra=14_000)
    dead[8000:] = 100
    paths = beams(tmp_path, sky(0, spectra=14_000), sky(1, (300, 7.5, 20), spectra=14_000), dead)
    with receiver() as (address, messages):
        rows = watched(tmp_path, *paths, "--inject-every=3", "--trigger", address)
        assert len(wait_until(lambda: messages)) == 1
    marked = [row for row in rows if row["flag"] == "injected"]
    places = [(row["beam"], round(float(row["time_s"]))) for row in marked]
    assert places == [("0", 3), ("1", 6), ("0", 12)]
    assert found(rows) == [(1, 7.5)]
    assert [row["beam"] for row in triggers(tmp_path / "out")] == ["1"]
    counts = last_metrics(tmp_path / "out")
    names = "injected_total", "injection_outcomes_total found", "injection_outcomes_total missed"
    assert [counts[name] for name in names] == [4, 3, 1]
    assert counts["injection_snr_ratio"] == pytest.approx(1, abs=0.15)
    assert counts["candidates_total flagged"] == len(rows) - 4
    assert "injected into beam 2" in capsys.readouterr().err


def test_no_part_of_a_very_bright_injected_burst_is_left_unflagged(tmp_path):
    words = "--inject-every=2", "--inject-snr=500", "--no-refine"
    rows = watched(tmp_path, *beams(tmp_path, sky(0, spectra=15_000)), *words)
    assert len(rows) >= 7 and not found(rows)


def test_bursts_that_would_overlap_are_refused(tmp_path, capsys):
    words = "--survey", SURVEY, "--inject-every=0.5", "-o", tmp_path / "out"
    assert run("watch", *beams(tmp_path, sky(0)), *words) == 1
    assert "--inject-every must outlast a sweep" in capsys.readouterr().err
