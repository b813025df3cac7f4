"""What time and frequency resolution cost: the paper's Sections 3 and 4 and its appendix.

Every S/N here is relative to SNR_0, that of the pulse undispersed, unscattered and finely sampled.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from tardis_model.survey.band import DISPERSION_CONSTANT, Band
from tardis_model.survey.pulse import Pulse

Grade = Literal["fine", "nominal", "coarse"]

_NOMINAL_SPAN = 2.0  # the paper's "≈" is read as "within this factor"


class Regime(NamedTuple):
    """A cell of the paper's Table 1, with the sample count and S/N that the table gives it."""

    time: Grade
    frequency: Grade
    samples: float
    snr: float


def diagonal_dm(band: Band) -> float:
    """DM_diag: the DM at which the mean intra-channel smearing is one sample."""
    return band.smearing_dm(band.sample_s)


def width_dm(band: Band, pulse: Pulse, dm: float = 0.0) -> float:
    """DM_τ: the DM whose mean intra-channel smearing equals the pulse's broadened width at `dm`."""
    return band.smearing_dm(pulse.broadened_width_s(band, dm))


def nominal_channel_mhz(band: Band, pulse: Pulse, dm: float) -> float:
    """Δν_0: the channel width whose mean smearing is the broadened pulse's width."""
    return band.channel_mhz * width_dm(band, pulse, dm) / dm if dm else math.inf


def scattered_snr(band: Band, pulse: Pulse, dm: float = 0.0) -> float:
    """SNR'_0: the highest S/N that is possible after scattering."""
    return math.sqrt(pulse.width_s / pulse.broadened_width_s(band, dm))


def time_bandwidth(band: Band) -> float:
    """Δν Δt. No spectrometer gets below 1, and the noise is Gaussian only well above it."""
    return band.channel_mhz * 1e6 * band.sample_s


def touched_samples(band: Band, pulse: Pulse, dm: float) -> int:
    """N_S: how many samples a rectangular pulse of the broadened width touches."""
    tops_mhz = band.tops_mhz
    first_s = band.delay_s(dm, tops_mhz)
    smear_s = 2 * DISPERSION_CONSTANT * dm * band.channel_mhz / tops_mhz**3
    last_s = first_s + pulse.width_s + pulse.tail_s(tops_mhz, dm) + smear_s
    return int(np.sum(np.ceil(last_s / band.sample_s) - np.floor(first_s / band.sample_s)))


def summed_snr(band: Band, pulse: Pulse, samples: float) -> float:
    """The appendix's peak S/N: all of the pulse's energy, and the noise of `samples` samples."""
    return math.sqrt(band.channels * pulse.width_s / band.sample_s / samples)


def smooth_snr(band: Band, pulse: Pulse, dm: float) -> float:
    """The S/N of every touched sample, averaged over arrival phase.

    A channel holds 1 + (width + smear) / Δt of them, which joins Table 1's cells into one law.
    """
    extent_s = pulse.broadened_width_s(band, dm) + dm / band.smearing_dm(1.0)
    return summed_snr(band, pulse, band.channels * (1 + extent_s / band.sample_s))


def equal_resolution_snr(m: float) -> float:
    """S/N over SNR'_0 when the sample and the mean smearing are both `m` broadened widths."""
    return 1 / math.sqrt(1 + 2 * m)


def regime(band: Band, pulse: Pulse, dm: float) -> Regime:
    """Where the survey lies in Table 1 for this pulse."""
    smear = dm / width_dm(band, pulse, dm)  # also Δν / Δν_0
    frequency = _grade(smear)
    widths = {"fine": 1.0, "nominal": 2.0, "coarse": smear}[frequency]
    extent = widths * pulse.broadened_width_s(band, dm) / band.sample_s
    time = _grade(1 / extent)
    samples = band.channels * {"fine": extent, "nominal": 2.0, "coarse": 1.0}[time]
    # The squared loss of S/N: that from smearing, doubled at nominal time resolution.
    loss = {"fine": widths, "nominal": 2 * widths, "coarse": widths / extent}[time]
    return Regime(time, frequency, samples, scattered_snr(band, pulse, dm) / math.sqrt(loss))


def _grade(ratio: float) -> Grade:
    if ratio < 1 / _NOMINAL_SPAN:
        return "fine"
    return "nominal" if ratio <= _NOMINAL_SPAN else "coarse"
