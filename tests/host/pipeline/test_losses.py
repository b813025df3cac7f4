"""Samples that never came, and what a search says of the sensitivity that it lost."""

import re

import numpy as np
import pytest

from support.skies import COARSE, noise, plan_for, search, to_bytes, unflagged, with_burst
from tardis_host.candidates.refinement import refiner


@pytest.fixture(scope="module")
def plan():
    return plan_for(COARSE, dm_min=0, dm_max=300)


@pytest.fixture(scope="module")
def sky():
    return with_burst(noise(COARSE, 12_288), COARSE, 200, 5, 25, 0.004)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("fraction", [0.02, 0.375])
def test_zeroed_packets_cost_only_their_own_samples(plan, sky, fraction, dtype):
    is_lost = np.random.default_rng(1).random((len(sky) // 16, 4)) < fraction
    result = search(to_bytes(sky).astype(dtype) * ~is_lost.repeat(16, 0).repeat(16, 1), plan)
    (one,) = result.candidates
    assert not one.flag and one.dm == pytest.approx(200, abs=2)
    assert one.snr == pytest.approx(25 * (1 - fraction) ** 0.5, abs=3)
    assert sum(result.unsearched_s.values()) / result.duration_s == pytest.approx(
        fraction, abs=0.03
    )


@pytest.mark.parametrize("levels", [(0, 255), (0, 64, 128, 192)])
def test_the_zeros_of_widened_samples_are_not_missing(plan, sky, levels):
    edges = [0] if len(levels) == 2 else [-1, 0, 1]
    result = search(np.array(levels, np.uint8)[np.digitize(sky, edges)], plan)
    (one,) = unflagged(result)
    assert one.snr > 14 and sum(result.unsearched_s.values()) < 0.01 * result.duration_s


def test_the_causes_never_add_up_to_more_than_the_recording(plan, sky):
    steps = np.random.default_rng(0).normal(0, 6, (len(sky) // 96, COARSE.channels)).repeat(96, 0)
    result = search(to_bytes(sky + steps, 128, 4), plan, mask=tuple(range(30)))
    assert 0.8 < sum(result.unsearched_s.values()) / result.duration_s <= 1 + 1e-9


def test_clean_noise_gives_no_warning(plan, sky):
    assert search(to_bytes(sky), plan).warnings == []


def test_raised_noise_is_told_with_its_length_and_its_cost(plan):
    """From half way, each channel has noise of its own that lasts 16 spectra."""
    data = noise(COARSE, 24_576)
    data[12_288:] += 0.35 * noise(COARSE, 768, seed=1).repeat(16, axis=0)
    (note,) = (one for one in search(to_bytes(data), plan).warnings if "raised the noise" in one)
    seconds, percent = map(float, re.search(r"for ([\d.]+) s.*about (\d+)%", note).groups())
    assert seconds == pytest.approx(12.3, abs=1) and 15 < percent < 45


def test_a_wandering_baseline_is_told(plan, sky):
    sway = 0.4 * np.sin(np.arange(len(sky)) / 100)[:, None]
    result = search(to_bytes(sky + sway), plan)
    assert len(unflagged(result)) == 1 and "all channels share moved" in result.warnings[-1]


def test_a_candidate_whose_fit_fails_is_listed_and_counted(plan, sky, monkeypatch):
    monkeypatch.setattr(refiner, "fit", lambda *_: np.linalg.cholesky(-np.eye(2)))
    result = search(to_bytes(sky), plan)
    (one,) = result.candidates
    assert one.dm == pytest.approx(200, abs=3) and one.dm_error is None
    assert result.counts["failed_fits"] == 1 and "fits of 1 candidates failed" in result.warnings[0]
