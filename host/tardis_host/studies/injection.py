"""An injection campaign: bursts in 8-bit noise go through the real chain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.engines.choice import Engine
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import search_recording
from tardis_host.recordings.array import ArrayRecording
from tardis_host.recordings.simulated import Burst, simulate
from tardis_model.arrays import Floats
from tardis_model.design.completeness import TrialBank, random_pulses
from tardis_model.design.ray_tracing import traced_cells
from tardis_model.detection.detector import WIDTHS
from tardis_model.errors import TardisError
from tardis_model.planning.cells import Cells, pulse_cells
from tardis_model.planning.plan import Plan
from tardis_model.planning.response import matched_filter_snr
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

# The search keeps the best of many noisy boxcars, which would bias fainter bursts' S/N upwards.
SNR_RANGE = (20.0, 40.0)
WIDTH_SAMPLES = (0.5, 16.0)
SCATTERING_SAMPLES = (0.01, 4.0)  # at mid-band
SPECTRAL_INDICES = (-3.0, 3.0)

# Closer than this, bright bursts raise the search's running baseline for each other.
_SPACING_SAMPLES = 4096
# The search clips undispersed broadband impulses as RFI, so every burst needs some sweep.
_MIN_SWEEP_SAMPLES = 2 * WIDTH_SAMPLES[1]
_MAX_BYTES = 1 << 30
_NEIGHBOUR_TRIALS = 8  # a scattered burst scores highest some trials above its own DM


@dataclass(frozen=True)
class _TracedBurst(Burst):
    """A burst generated independently of the code that makes the trials' templates."""

    def cells(self, band: Band) -> Cells:
        channel, sample, energy = traced_cells(band, self.pulse, self.dm, self.start_s, 17)
        order = np.argsort(sample, kind="stable")
        # Normalise by the smooth model: the traced cells' discreteness would inflate their norm.
        signal = energy * self.snr / matched_filter_snr(self.modelled(band))
        return Cells(channel[order], sample[order], signal[order])

    def modelled(self, band: Band) -> Cells:
        return pulse_cells(band, self.pulse, self.dm, self.start_s % band.sample_s)

    @property
    def start_s(self) -> float:
        return self.time_s - self.pulse.centre_s


class InjectionResult(NamedTuple):
    """S/N for each burst. One that the search missed has a `recovered` of 0."""

    ideal: Floats
    predicted: Floats
    recovered: Floats

    @property
    def agreement(self) -> Floats:
        return self.recovered / self.predicted


class Campaign:
    """One recording of random bursts, to be searched with any plan for its band."""

    def __init__(self, survey: Survey, count: int, seed: int = 0) -> None:
        self._band = band = survey.band
        dm_min, dm_max = survey.grid.dm_range
        sweep_per_dm = band.sweep_s(1.0) / band.sample_s
        dm_min = min(max(dm_min, _MIN_SWEEP_SAMPLES / sweep_per_dm), dm_max)
        smear_s = dm_max / band.smearing_dm(1.0)
        self._spacing = _SPACING_SAMPLES + 4 * math.ceil(smear_s / band.sample_s)
        spectra = (count + 1) * self._spacing + math.ceil(dm_max * sweep_per_dm)
        if spectra * band.channels > _MAX_BYTES:
            raise TardisError(
                f"{count} bursts need {spectra * band.channels / 2**30:.1f} GiB of samples, and "
                f"the limit is {_MAX_BYTES >> 30}: inject fewer, or lower dm_max"
            )
        self.bursts = self._draw((dm_min, dm_max), count, seed)
        samples = np.concatenate(list(simulate(band, spectra, self.bursts, seed)))
        self._recording = ArrayRecording(samples, band, "the injected bursts")

    def run(self, plan: Plan, progress: bool = False) -> InjectionResult:
        result = search_recording(
            self._recording, plan, Engine(), SearchOptions(plots=0, refine=False), progress
        )
        bank = TrialBank.of_plan(plan, _NEIGHBOUR_TRIALS)
        predicted = []
        for burst in self.bursts:
            cells = burst.modelled(self._band)
            fraction = bank.peak_snr(cells, burst.dm, WIDTHS) / matched_filter_snr(cells)
            predicted.append(burst.snr * fraction)
        return InjectionResult(
            np.array([burst.snr for burst in self.bursts]),
            np.array(predicted),
            np.array([self._recovered(burst, result.candidates) for burst in self.bursts]),
        )

    def _recovered(self, burst: Burst, candidates: Sequence[Candidate]) -> float:
        """The S/N of the best candidate whose sweep is near the burst's at both ends."""
        sweep_s = self._band.sweep_s(1.0)
        near_s = self._spacing * self._band.sample_s / 16
        snrs = [0.0]
        for candidate in candidates:
            late_s = candidate.time_s - burst.time_s
            if max(abs(late_s), abs(late_s + (candidate.dm - burst.dm) * sweep_s)) < near_s:
                snrs.append(candidate.snr)
        return max(snrs)

    def _draw(self, dm_range: tuple[float, float], count: int, seed: int) -> list[_TracedBurst]:
        """In order of rising DM, so that no two sweeps cross."""
        band, rng = self._band, np.random.default_rng([seed, 1])
        bursts = []
        for index, (dm, phase) in enumerate(
            zip(*random_pulses(dm_range, count, seed), strict=True)
        ):
            width, scattering = (
                math.exp(rng.uniform(*np.log(ends))) for ends in (WIDTH_SAMPLES, SCATTERING_SAMPLES)
            )
            pulse = Pulse(
                width * band.sample_s,
                rng.uniform(*SPECTRAL_INDICES),
                scattering * band.sample_s,
                scattering_mhz=(band.low_mhz + band.high_mhz) / 2,
                profile=("rectangular", "gaussian")[rng.integers(2)],
            )
            time_s = ((index + 1) * self._spacing + phase) * band.sample_s + pulse.centre_s
            bursts.append(_TracedBurst(dm, time_s, rng.uniform(*SNR_RANGE), pulse))
        return bursts
