"""Checking a survey's predicted S/N against bursts that are injected into noise."""

from typing import NamedTuple

import numpy as np

from tardis_host.pipeline.batch.jobs import Job, SearchRequest
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import search_recording
from tardis_host.recordings.array import ArrayRecording
from tardis_host.recordings.simulated import simulate
from tardis_host.studies.injection import GAP_SPECTRA, Population, injection_jobs, outcomes
from tardis_model.arrays import Floats
from tardis_model.design.completeness import TrialBank
from tardis_model.detection.detector import WIDTHS
from tardis_model.planning.cells import Cells
from tardis_model.planning.plan import Plan
from tardis_model.planning.response import matched_filter_snr
from tardis_model.survey.survey import Survey

# The search keeps the best of many noisy boxcars, which would bias fainter bursts' S/N upwards.
_SNRS = (20.0, 40.0)
_WIDTH_SAMPLES, _SCATTERING_SAMPLES = np.array([0.5, 16.0]), np.array([0.01, 4.0])
# The search clips undispersed broadband impulses as RFI, so every burst needs some sweep.
_MIN_SWEEP_SAMPLES = 32
_MAX_NOISE_BYTES = 1 << 28
_NEIGHBOUR_TRIALS = 8  # a scattered burst scores highest some trials above its own DM
_OPTIONS = SearchOptions(plots=0, refine=False)


class Recovery(NamedTuple):
    """Each burst's DM and S/N. One that the search missed has a `recovered` of 0."""

    dm: Floats
    ideal: Floats
    predicted: Floats
    recovered: Floats

    @property
    def agreement(self) -> Floats:
        return self.recovered / self.predicted


def bursts_in_noise(survey: Survey, count: int, seed: int = 0) -> list[Job]:
    band, (dm_min, dm_max) = survey.band, survey.grid.dm_range
    sweep_per_dm = band.sweep_s(1.0) / band.sample_s
    population = Population(
        _SNRS,
        (min(max(dm_min, _MIN_SWEEP_SAMPLES / sweep_per_dm), dm_max), dm_max),
        tuple((band.sample_s * _WIDTH_SAMPLES).tolist()),
        tuple((band.sample_s * _SCATTERING_SAMPLES).tolist()),
    )
    each = 2 * (GAP_SPECTRA + round(dm_max * sweep_per_dm))
    spectra = max(min(count * each, _MAX_NOISE_BYTES // band.channels), each)
    noise = ArrayRecording(np.concatenate(list(simulate(band, spectra, [], seed))), band, "noise")
    job = Job(noise, noise, survey, SearchRequest(options=_OPTIONS))
    return injection_jobs([job], population, count, seed)


def recovery(jobs: list[Job], plan: Plan, progress: bool = False) -> Recovery:
    """Search with any plan for the jobs' band."""
    results = [search_recording(job.recording, plan, None, _OPTIONS, progress) for job in jobs]
    band, bank, rows = plan.survey.band, TrialBank.of_plan(plan, _NEIGHBOUR_TRIALS), []
    for burst, found, *_ in outcomes(jobs, results):
        channel, sample, signal = burst.cells(band)
        order = np.lexsort((sample, channel))
        cells = Cells(channel[order], sample[order] - sample.min(), signal[order])
        predicted = bank.peak_snr(cells, burst.dm, WIDTHS) / matched_filter_snr(cells) * burst.snr
        rows.append((burst.dm, burst.snr, predicted, found.snr if found else 0.0))
    return Recovery(*np.transpose(sorted(rows)))
