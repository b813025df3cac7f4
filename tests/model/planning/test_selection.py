import itertools

import numpy as np
import pytest

from tardis_model.planning.cells import pulse_cells
from tardis_model.planning.plan import make_plan
from tardis_model.planning.selection import select_samples
from tardis_model.survey.band import Band
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

CRAFT_BAND = Band(700, 1004, 304, 1e-3)


def assert_best_and_smallest(energy):
    subsets = np.array(list(itertools.product([0, 1], repeat=len(energy)))[1:])
    sizes = subsets.sum(axis=1)
    snrs = subsets @ energy / np.sqrt(sizes)
    chosen = select_samples(energy)
    assert energy[chosen].sum() / np.sqrt(chosen.sum()) == pytest.approx(snrs.max(), rel=1e-12)
    assert chosen.sum() == sizes[snrs > snrs.max() * (1 - 1e-12)].min()


@pytest.mark.parametrize("seed", range(30))
def test_random_cells_against_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    assert_best_and_smallest(rng.random(rng.integers(1, 13)) ** rng.uniform(0.3, 6))


@pytest.mark.parametrize(
    ("pulse", "dm"),
    [(Pulse(1e-3), 20), (Pulse(1.5e-3, spectral_index=30), 12), (Pulse(2e-3, profile=(5, 1)), 7)],
)
def test_pulses_against_exhaustive_search(pulse, dm):
    assert_best_and_smallest(pulse_cells(Band(700, 715, 3, 1e-3), pulse, dm).energy)


def test_selection_continues_past_a_local_maximum_into_a_faint_tail():
    # The paper's rule stops at one cell, with S/N 1; all twelve give 1.24.
    energy = np.array([1.0] + [0.3] * 11)
    assert select_samples(energy).all()
    assert_best_and_smallest(energy)


@pytest.mark.parametrize(
    ("dm", "samples", "snr", "matched_filter", "longest_run"),
    [
        (0, 304, 1, 1, 1),
        (10, 406, 0.7682, 0.8143, 2),
        (30, 406, 0.7537, 0.7986, 2),
        (100, 560, 0.6481, 0.6886, 3),
        (300, 1346, 0.4441, 0.4719, 7),
        (1000, 4349, 0.2581, 0.2718, 24),
        (3000, 13061, 0.1514, 0.1591, 71),
    ],
)
def test_craft_values_from_a_separate_program(dm, samples, snr, matched_filter, longest_run):
    energy = pulse_cells(CRAFT_BAND, Pulse(1e-3), dm).energy * np.sqrt(304)
    chosen = select_samples(energy)
    assert energy[chosen].sum() / np.sqrt(chosen.sum()) == pytest.approx(snr, abs=1e-3)
    assert np.linalg.norm(energy) == pytest.approx(matched_filter, abs=1e-3)
    runs = make_plan(Survey(CRAFT_BAND, TrialGrid(dms=(dm,)))).runs
    assert runs.samples[0] == pytest.approx(samples, abs=4)
    assert runs.length.max() == longest_run


def test_a_smear_of_hundreds_of_samples_loses_nothing_to_the_integration():
    # A brief pulse fills the smear evenly, so its S/N is that of a flat run of that length.
    band = Band(149.9, 150, 1, 1e-3)
    smear = float(band.delay_s(3000, band.low_mhz)) / band.sample_s
    energy = pulse_cells(band, Pulse(1e-6), 3000).energy
    chosen = select_samples(energy)
    assert smear > 700
    assert energy[chosen].sum() * np.sqrt(smear / chosen.sum()) == pytest.approx(1, abs=1e-3)
