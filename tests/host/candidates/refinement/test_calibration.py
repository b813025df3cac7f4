"""The search's fit against bursts from a generator that shares no code with it."""

import numpy as np
import pytest

from support.drawn_bursts import drawn
from support.skies import noise, plan_for, search, to_bytes, unflagged
from tardis_host.candidates.candidate import Candidate
from tardis_host.conditioning.feed import Feed
from tardis_host.outputs.result_file import result_from_json, result_to_json
from tardis_host.pipeline.options import SearchOptions
from tardis_host.recordings import ArrayRecording
from tardis_host.recordings.blocks import BeamSpectra
from tardis_host.recordings.quantising import quantise
from tardis_model.survey.band import Band

BAND, SPECTRA, DM = Band(1244, 1500, 64, 0.001), 5000, 300


@pytest.fixture(scope="module")
def plan():
    return plan_for(BAND, dm_max=400)


def refined(plan, samples, time_s, width_s, snr):
    """The rows that refinement makes of a rough candidate."""
    if samples.dtype.kind == "f":
        samples = np.rint(20_000 + 20 * samples).astype(np.uint16)
    feed = Feed(ArrayRecording(samples, BAND), SearchOptions().conditioning(BAND))
    rough = Candidate(time_s, DM + 1, snr, width_s + 0.002, 0, 1, 1, time_s, time_s)
    findings = SearchOptions().refiner(plan, BeamSpectra(feed, 0)).examine([rough], np.inf)
    return [one.row for one in findings if one.row]


def misses(plan, width_s, tail_s, snr, count):
    """Each fit's time, DM, width and tail less the truth, and their errors."""
    times_s, found = (2.5002, 2.5015, 2.5028), []
    bursts = [drawn(BAND, SPECTRA, time_s, DM, width_s, snr, tail_s) for time_s in times_s]
    for n in range(count):
        samples = noise(BAND, SPECTRA, [n, snr, round(1e3 * tail_s)]) + bursts[n % 3]
        (one,) = refined(plan, samples, times_s[n % 3] + tail_s / 2, width_s + tail_s, snr)
        assert not one.flag and not one.fit_warning
        values = np.array([one.time_s, one.dm, one.width_s, one.scattering_s])
        errors = one.time_error_s, one.dm_error, one.width_error_s, one.scattering_error_s or 1
        found.append([values - (times_s[n % 3], DM, width_s, tail_s), errors])
    return np.array(found).transpose(1, 0, 2)


@pytest.mark.parametrize("tail_s", [0.002, 0.005, 0.01, 0.02, 0.04])
def test_a_bright_bursts_tail_is_right_to_3_percent(plan, tail_s):
    off, errors = misses(plan, 0.001, tail_s, 300, 3)
    print(f"\ntail {1e3 * tail_s:g} ms: {off[:, 3].mean() / tail_s:+.1%}")
    assert abs(off[:, 3].mean()) < 0.03 * tail_s
    assert (np.abs(off) < 4 * errors).all() and (errors[:, 3] < 0.03 * tail_s).all()


@pytest.mark.parametrize("count", [15, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("width_s", "tail_s", "snr"),
    [(0.004, 0, 15), (0.02, 0, 300), (0.002, 0.01, 40), (0.005, 0.005, 100)],
)
def test_values_scatter_about_the_truth_by_their_errors(plan, width_s, tail_s, snr, count):
    off, errors = misses(plan, width_s, tail_s, snr, count)
    sigmas = (off / errors)[:, : 4 if tail_s else 3]
    print("\nin errors: mean", sigmas.mean(axis=0).round(2), "σ", sigmas.std(axis=0).round(2))
    assert np.abs(sigmas.mean(axis=0)).max() < 0.4 + 2.5 / np.sqrt(count)
    assert sigmas.std(axis=0) == pytest.approx(0.95, abs=0.2 + 1.5 / np.sqrt(count))


def test_a_saturated_burst_is_marked_and_not_flagged(plan):
    data = noise(BAND, SPECTRA) + drawn(BAND, SPECTRA, 1, DM, 0.001, 2000)
    result = search(to_bytes(data + drawn(BAND, SPECTRA, 3, DM, 0.001, 100)), plan)
    clipped, whole = unflagged(result)
    assert "saturated" in clipped.fit_warning and whole.fit_warning == ""
    assert result_from_json(result_to_json(result)).candidates == result.candidates


@pytest.mark.parametrize(
    ("bits", "width_s", "snr", "is_saturated"),
    [
        *((1, 0.004, 10, False), (2, 0.004, 15, False), (4, 0.004, 20, False)),
        *((2, 0.004, 80, True), (2, 0.04, 30, False), (8, 0.04, 200, False), (8, 0.04, 600, True)),
    ],
)
def test_saturation_is_told_from_noise_that_reaches_the_top(plan, bits, width_s, snr, is_saturated):
    data = noise(BAND, SPECTRA) + drawn(BAND, SPECTRA, 2.5, DM, width_s, snr)
    one = refined(plan, quantise(data, bits), 2.5, width_s, snr)[0]
    assert ("saturated" in one.fit_warning) == is_saturated


def test_a_second_burst_that_is_taken_for_a_tail_makes_a_poor_fit(plan):
    data = noise(BAND, SPECTRA) + drawn(BAND, SPECTRA, 2.5, DM, 0.002, 60)
    (one,) = refined(plan, data + drawn(BAND, SPECTRA, 2.505, DM, 0.002, 30), 2.5, 0.004, 60)
    assert (one.flag, one.fit_warning) == ("", "poor fit") and one.reduced_chi2 > 2


def test_a_scintillating_burst_is_no_poor_fit(plan):
    gains = np.random.default_rng(0).exponential(size=BAND.channels)
    data = noise(BAND, SPECTRA) + drawn(BAND, SPECTRA, 2.5, DM, 0.002, 200, gains=gains)
    (one,) = refined(plan, data, 2.5, 0.002, 200)
    assert one.fit_warning == "" and one.reduced_chi2 < 1.8
