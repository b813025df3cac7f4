"""A pulse through a trial at the wrong DM: the paper's Sections 6.1 and 6.2."""

import math
from typing import NamedTuple

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.design.completeness import TrialBank, recover
from tardis_model.design.resolution import diagonal_dm, width_dm
from tardis_model.planning.cells import pulse_cells
from tardis_model.planning.templates import Trial, trial_response
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse


class ErrorProfile(NamedTuple):
    """A trial's output, relative to its peak for a pulse at the trial's own DM."""

    time_s: Floats
    snr: Floats

    @property
    def skewness(self) -> float:
        """Above 0 when the trailing edge is the longer, below 0 when the leading edge is."""
        offset_s = self.time_s - np.average(self.time_s, weights=self.snr)
        variance, third = (np.average(offset_s**power, weights=self.snr) for power in (2, 3))
        return float(third / variance**1.5)


def error_profile(band: Band, pulse: Pulse, trial_dm: float, pulse_dm: float) -> ErrorProfile:
    """The dedispersed profile of a pulse at `pulse_dm` in the trial at `trial_dm`."""
    trial = trial_response(band, Trial(trial_dm, pulse), "paper")
    peak = trial.series(pulse_cells(band, pulse, trial_dm))[1].max()
    first, series = trial.series(pulse_cells(band, pulse, pulse_dm))
    samples = first + np.arange(-1, len(series) + 1, dtype=np.float64)
    return ErrorProfile(samples * band.sample_s, np.pad(series, 1) / peak)


def error_scale_dm(band: Band, pulse: Pulse, dm: float) -> float:
    """The DM error for which ε = 1: sqrt(DM² + DM_diag² + DM_τ²) / C."""
    return math.hypot(dm, diagonal_dm(band), width_dm(band, pulse, dm)) / band.channels


def attenuation_law(epsilon: float) -> float:
    """The paper's estimate of the S/N left by a DM error of ε times `error_scale_dm`."""
    return math.pow(epsilon**2 + 1, -0.25)


def exact_attenuation(
    band: Band, pulse: Pulse, dm: float, epsilon: float, boxcars: tuple[int, ...] = (1,)
) -> float:
    """What the selected samples really keep at that error, as a mean over its two signs.

    The error's lower side stops at DM 0.
    """
    trial = trial_response(band, Trial(dm, pulse), "paper")
    error = epsilon * error_scale_dm(band, pulse, dm)
    below, matched, above = (
        trial.peak_snr(pulse_cells(band, pulse, pulse_dm), boxcars)
        for pulse_dm in (max(dm - error, 0.0), dm, dm + error)
    )
    return (below + above) / 2 / matched


class Ripple(NamedTuple):
    """S/N over SNR_0 at each trial's DM (even places) and midway to the next (odd places)."""

    dm: Floats
    snr: Floats

    @property
    def dropouts(self) -> Floats:
        """Each trough over the mean of the peaks beside it."""
        peaks = self.snr[::2]
        return 2 * self.snr[1::2] / (peaks[:-1] + peaks[1:])

    @property
    def mean_snr(self) -> float:
        """The mean over DM, taken uniformly."""
        return float(np.trapezoid(self.snr, self.dm) / (self.dm[-1] - self.dm[0]))


def ripple(bank: TrialBank, pulse: Pulse, boxcars: tuple[int, ...] = (1,)) -> Ripple:
    """The paper's plot of S/N against DM: pulses start on a sample's edge."""
    places = np.arange(2 * len(bank.dms) - 1) / 2
    dms = np.interp(places, np.arange(len(bank.dms)), bank.dms)
    return Ripple(dms, recover(bank, pulse, dms, boxcars=boxcars).snr)
