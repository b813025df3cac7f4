import numpy as np
import pytest

from tardis_model.paper.cases import CRAFT, dedisperser_recoveries, example_band
from tardis_model.paper.detectors import compare_detectors
from tardis_model.paper.dm_error import (
    attenuation_law,
    error_profile,
    error_scale_dm,
    exact_attenuation,
)
from tardis_model.paper.taylor_tree import taylor_tree_plan, tree_delays
from tardis_model.planning.response import BOXCARS
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

PULSE = Pulse(1e-3)


def test_detectors_agree_on_an_undispersed_pulse():
    *summing, single = compare_detectors(Band(700, 1000, 16, 1.25e-4), PULSE, 0)
    assert summing == pytest.approx([1] * 6, abs=1e-4)
    assert single == pytest.approx(8**-0.5, abs=1e-4)


@pytest.mark.parametrize("ratio", [0.1, 1, 16])
def test_the_order_of_the_detectors(ratio):
    snr = compare_detectors(example_band(0.125, ratio), PULSE, 30)
    assert snr.dynamic_matched_filter > max(snr.selection, snr.series_matched_filter)
    assert snr.selection > max(snr.boxcar, snr.every_touched_sample)
    assert snr.series_matched_filter > snr.boxcar >= snr.power_of_two_boxcar
    assert snr.power_of_two_boxcar > snr.one_sample_per_channel
    # The paper's curves cross: the time-series filter wins only at finer resolution.
    assert (snr.selection > snr.series_matched_filter) == (ratio == 16)


def test_too_low_a_dm_stretches_the_leading_edge_and_too_high_the_trailing():
    low, matched, high = (error_profile(CRAFT.band, PULSE, 30, dm) for dm in (27, 30, 33))
    assert matched.snr.max() == pytest.approx(1)
    assert matched.time_s[matched.snr.argmax()] == 0
    assert low.skewness < -0.3 < -0.01 < matched.skewness < 0.01 < 0.3 < high.skewness
    assert high.time_s[-1] == pytest.approx(CRAFT.band.delay_s(3, 700), abs=3e-3)


def test_the_attenuation_law_needs_boxcars_to_hold():
    assert error_scale_dm(CRAFT.band, PULSE, 30) == pytest.approx(103.43 / 304, rel=1e-4)
    law = attenuation_law(10)
    assert exact_attenuation(CRAFT.band, PULSE, 30, 10) == pytest.approx(law / 2, rel=0.05)
    assert exact_attenuation(CRAFT.band, PULSE, 30, 10, BOXCARS) == pytest.approx(law, rel=0.15)


def shift_and_add(spectra):
    """Taylor's algorithm on (channel, time), done on the data."""
    if len(spectra) == 1:
        return spectra
    upper, lower = map(shift_and_add, np.split(spectra, 2))
    return np.array(
        [upper[d // 2] + np.roll(lower[d // 2], d // 2 - d) for d in range(len(spectra))]
    )


def test_tree_delays_are_those_of_the_algorithm():
    assert tree_delays(4).tolist() == [[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 1, 2], [0, 1, 2, 3]]
    spectra = np.random.default_rng(0).integers(0, 256, (32, 64))
    sums = [sum(map(np.roll, spectra, -delays)) for delays in tree_delays(32)]
    assert np.array_equal(sums, shift_and_add(spectra))


def test_a_linearised_tree_follows_the_sweep_of_its_dms():
    band = Band(700, 1004, 38, 1e-3)
    plan = taylor_tree_plan(band, linearised=True)
    for index, trial in enumerate(plan.trials):
        sweep = band.delay_s(trial.dm, band.centres_mhz) / band.sample_s
        assert plan.runs.start[plan.runs.of_trial(index)] == pytest.approx(
            sweep - sweep[0], abs=1.7
        )


def test_the_earlier_dedispersers_on_craft():
    means = {name: each.completeness.mean() for name, each in dedisperser_recoveries().items()}
    expected = {
        "sample selection": 0.84,
        "DART": 0.82,
        "linearised tree": 0.82,
        "Taylor tree": 0.36,
    }
    assert means == pytest.approx(expected, abs=0.007)
