"""Floats whose level changes."""

import numpy as np
import pytest

from support.commands import candidates, run
from support.nights import SURVEY, found, watched
from support.recording_files import BAND, write_fil
from support.skies import noise, with_burst
from tardis_host.conditioning.scaling import FloatScaling


def scaled(values, edges=()):
    scaling = FloatScaling.before_any_step(values[:4352])
    for chunk in np.split(values, edges):
        scaling.follow(chunk)
    return scaling(values, 0).astype(float)


@pytest.mark.parametrize("at", [130, 3001, 6000])
@pytest.mark.parametrize("gain", [4, 25, 1 / 25, 1e6])
def test_a_step_in_level_leaves_the_integers_steady(gain, at):
    values = noise(BAND, 9000) + 100
    values[at:] *= gain
    integers = scaled(values)
    edges = np.sort(np.random.default_rng(0).integers(9000, size=40))
    assert np.array_equal(integers, scaled(values, edges))
    steady = integers[512 * (at < 256) :]
    assert np.abs(steady.mean(axis=1) - steady.mean()).max() < 64
    assert steady[-2000:].std(axis=0).mean() == pytest.approx(64, rel=0.1)


def test_an_impulse_and_a_slow_drift_are_left_for_the_conditioner():
    values = noise(BAND, 20_000) + 100 + np.linspace(0, 40, 20_000, dtype=np.float32)[:, None]
    values[9000:9200] += 50
    assert np.corrcoef(scaled(values)[:, 0], values[:, 0])[0, 1] > 0.9999


def test_a_long_drift_never_clips():
    values = noise(BAND, 100_000) + np.linspace(0, 1000, 100_000, dtype=np.float32)[:, None]
    assert (scaled(values)[5000:] < 65_535).all()


@pytest.mark.parametrize("gain", [4, 25])
def test_search_and_watch_find_every_burst_across_a_step(tmp_path, gain):
    values, times_s = noise(BAND, 9000), (2, 5.6, 6.2, 8)
    for time_s in times_s:
        values = with_burst(values, BAND, 300, time_s, 25)
    values += 100
    values[6000:] *= gain
    path, out = write_fil(tmp_path / "a.fil", values, 32), tmp_path / "search"
    assert run("search", path, "--survey", SURVEY, "--snr=9", "--plots=0", "-o", out) == 0
    for rows in (candidates(out), watched(tmp_path, path)):
        assert found(rows) == [(0, time_s) for time_s in times_s] and len(rows) == 4
