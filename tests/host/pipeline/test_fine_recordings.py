"""Recordings much finer than CRAFT's, searched with no averaging."""

import csv
import io
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from support.skies import noise, plan_for, search, to_bytes, with_burst
from tardis_host.engines.choice import Engine
from tardis_host.support.progress import planning_progress
from tardis_model.planning.plan import make_plan
from tardis_model.survey.band import Band
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.survey import Survey

BAND = Band(1100.0, 1900.0, 256, 0.001)


def test_a_large_table_finds_what_a_small_one_would_and_is_never_widened(monkeypatch):
    sky = to_bytes(with_burst(noise(BAND, 2000), BAND, dm=400, time_s=0.5, snr=25))
    expected = search(sky, plan_for(BAND, dm_max=450)).candidates
    monkeypatch.setattr("tardis_model.planning.runs._PART_RUNS", 20_000)
    plan = plan_for(BAND, dm_max=450)
    (found,) = search(sky, plan).candidates
    assert (found,) == expected
    assert found.dm == pytest.approx(400, rel=0.02)
    held = [value for value in vars(plan.runs).values() if isinstance(value, np.ndarray)]
    assert sum(array.nbytes for array in held) < 8 * len(plan.runs)


def test_memory_does_not_grow_with_the_recording():
    engine = Engine().dedisperser(plan_for(BAND, dm_max=15))
    chunk = to_bytes(noise(BAND, 4096))[:, None]

    def peak(chunks):
        tracemalloc.start()
        try:
            assert sum(sums.shape[2] for (sums,) in engine.run([chunk] * chunks)) == 4096 * chunks
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # loads the kernels
    assert peak(12) < 1.1 * peak(3)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_planning_shows_progress_on_a_terminal_only(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("tardis_host.support.progress._BAR_DELAY_S", 0)
    plan = make_plan(Survey(BAND, TrialGrid(dms=(1, 2, 3))), planning_progress)
    assert plan.runs.trials == 3
    assert ("planning" in screen.getvalue() and "0/3" in screen.getvalue()) == is_terminal


def peak_bytes(*arguments):
    """Run the command in a process of its own."""
    with subprocess.Popen([Path(sys.executable).with_name("tardis-fpga"), *arguments]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{arguments[0]}: {usage.ru_utime + usage.ru_stime:.0f} s of CPU, {peak / 1e6:.0f} MB")
    return peak


@pytest.mark.slow
@pytest.mark.parametrize(
    ("band", "dm_max", "duration_s", "dm", "width_s"),
    [
        (Band(1100.0, 1900.0, 4096, 64e-6), 3000, 8, 2500, 0.001),
        (Band(110.0, 190.0, 2048, 0.001), 100, 30, 57, 0.004),
    ],
    ids=["4096 channels at 64 us", "110-190 MHz"],
)
def test_full_size(tmp_path, band, dm_max, duration_s, dm, width_s):
    survey, recording = tmp_path / "survey.toml", tmp_path / "fine.fil"
    survey.write_text(
        f"[band]\nlow_mhz = {band.low_mhz}\nhigh_mhz = {band.high_mhz}\n"
        f"channels = {band.channels}\nsample_s = {band.sample_s}\n[trials]\ndm_max = {dm_max}\n"
    )
    burst = f"dm={dm},time=1,snr=25,width={width_s}"
    peak_bytes("simulate", survey, "-o", recording, f"--duration={duration_s}", f"--burst={burst}")
    assert peak_bytes("search", recording, f"--dm-max={dm_max}", "-o", tmp_path / "out") < 2e9
    recording.unlink()
    best = next(csv.DictReader((tmp_path / "out/candidates.csv").read_text().splitlines()))
    assert float(best["time_s"]) == pytest.approx(1, abs=2 * width_s)
    assert float(best["dm"]) == pytest.approx(dm, rel=0.002)
    assert float(best["snr"]) > 19
