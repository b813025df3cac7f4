"""Bursts drawn from closed formulas, with none of the product's code, to calibrate the fit on."""

import numpy as np
from scipy.stats import exponnorm, norm

_K = 1 / 2.41e-4
_PARTS = 16  # frequencies within a channel


def drawn(band, spectra, time_s, dm, width_s, snr, tail_s=0.0, gains=1.0, is_smeared=True):
    """A Gaussian of that FWHM, with an exponential tail that is `tail_s` long at mid-band.

    It is (time, channel), and `snr` is that of an ideal filter in noise of 1.
    """
    out, sigma = np.zeros((spectra, band.channels)), width_s / np.sqrt(8 * np.log(2))
    step_mhz = (band.high_mhz - band.low_mhz) / band.channels
    within = (np.arange(_PARTS) + 0.5) / _PARTS if is_smeared else np.array([0.5])
    for channel in range(band.channels):
        mhz = band.high_mhz - step_mhz * (channel + within)
        arrivals = time_s + _K * dm * (mhz**-2 - band.high_mhz**-2.0)
        tail = tail_s * (2 * mhz.mean() / (band.low_mhz + band.high_mhz)) ** -4
        ends = arrivals[0] - 5 * sigma, arrivals[-1] + 5 * sigma + 12 * tail + 2 * band.sample_s
        first, end = np.clip(np.array(ends) // band.sample_s, 0, spectra).astype(int)
        edges = (np.arange(first, end + 1)[:, None] * band.sample_s - arrivals) / sigma
        arrived = exponnorm.cdf(edges, tail / sigma) if tail else norm.cdf(edges)
        out[first:end, channel] = np.diff(arrived.mean(axis=1))
    out *= gains
    return snr * out / np.linalg.norm(out)
