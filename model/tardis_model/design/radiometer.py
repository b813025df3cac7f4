"""Convert between the planner's unit-energy pulses and S/N in physical units."""

import math

from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

_BOLTZMANN = 1.380649e-23  # J/K, exact in the SI


def sample_noise_w(band: Band, t_sys_k: float) -> float:
    """σ_n: the standard deviation of the noise power in one sample, by the radiometer equation."""
    return _BOLTZMANN * t_sys_k * math.sqrt(band.channel_mhz * 1e6 / band.sample_s)


def spectrum_mean(band: Band, spectral_index: float, reference_mhz: float) -> float:
    """The mean of (ν / ν_0) ** -α over the band: the bracket in the paper's SNR_0."""
    power = 1 - spectral_index
    log_ratio = math.log(band.high_mhz / band.low_mhz)
    integral = math.expm1(power * log_ratio) / power if power else log_ratio
    scale = reference_mhz * math.pow(band.low_mhz / reference_mhz, power)
    return scale * integral / (band.high_mhz - band.low_mhz)


def ideal_snr(
    band: Band, pulse: Pulse, power_w_per_hz: float, t_sys_k: float, reference_mhz: float
) -> float:
    """SNR_0, for a pulse of power P_0 at ν_0. Multiply a relative S/N by it to get a real one.

    A pulse that is not rectangular carries the energy of P_0 held for `width_s`.
    """
    bandwidth_hz = (band.high_mhz - band.low_mhz) * 1e6
    mean_power = power_w_per_hz * spectrum_mean(band, pulse.spectral_index, reference_mhz)
    return mean_power * math.sqrt(bandwidth_hz * pulse.width_s) / (_BOLTZMANN * t_sys_k)


def relative_snr(band: Band, pulse: Pulse, unit_snr: float) -> float:
    """Convert an S/N for unit energy and unit noise per sample to a fraction of SNR_0."""
    return unit_snr * math.sqrt(band.channels * pulse.width_s / band.sample_s)
