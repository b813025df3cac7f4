"""A pulse's cells by quasi-Monte Carlo: many small packets of its energy are traced one by one.

This deliberately shares no arithmetic with the planner, so it is an independent test of the
planner's cells.
"""

import math

import numpy as np
from scipy.stats import norm, qmc

from tardis_model.arrays import Floats
from tardis_model.planning.cells import Cells
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

_KAPPA = 2.41e-16  # pc cm⁻³ s, with frequencies in Hz


def traced_cells(
    band: Band, pulse: Pulse, dm: float, start_s: float = 0.0, packets_log2: int = 19
) -> Cells:
    """The counterpart of `pulse_cells`. A cell's error falls about as 1 / packets."""
    across, within, scattered = qmc.Sobol(3, seed=0).random_base2(packets_log2).T
    freq_hz = 1e6 * (band.high_mhz - across * (band.high_mhz - band.low_mhz))
    time_s = start_s + _emitted_s(pulse, within)
    time_s += dm / _KAPPA * (freq_hz**-2 - (1e6 * band.high_mhz) ** -2)
    time_s -= np.log1p(-scattered) * _scattering_s(pulse, dm, freq_hz)
    energy = (freq_hz / freq_hz.mean()) ** -pulse.spectral_index

    channel = (across * band.channels).astype(np.int64)
    sample = np.floor(time_s / band.sample_s).astype(np.int64)
    first, span = sample.min(), np.ptp(sample) + 1
    cell, packet_cell = np.unique(channel * span + sample - first, return_inverse=True)
    return Cells(cell // span, cell % span + first, np.bincount(packet_cell, energy) / energy.sum())


def _emitted_s(pulse: Pulse, quantile: Floats) -> Floats:
    if pulse.profile == "gaussian":
        sigma_s = pulse.width_s / math.sqrt(8 * math.log(2))
        return np.asarray(norm.ppf(quantile.clip(1e-12), pulse.span_s / 2, sigma_s))
    if isinstance(pulse.profile, str):
        return quantile * pulse.width_s
    arrived = np.cumsum((0, *pulse.profile)) / sum(pulse.profile)
    return np.asarray(np.interp(quantile, arrived, np.linspace(0, pulse.width_s, len(arrived))))


def _scattering_s(pulse: Pulse, dm: float, freq_hz: Floats) -> Floats:
    fixed_s = pulse.scattering_s * (1e6 * pulse.scattering_mhz / freq_hz) ** pulse.scattering_index
    log_ms = np.polyval([1.07, 0.154, -6.46], math.log10(max(dm, 1))) - 3.86 * np.log10(
        freq_hz / 1e9
    )
    return np.asarray(fixed_s + pulse.bhat_scale * 10 ** (log_ms - 3))
