"""Measuring noise, and recording it as a digitiser of a few bits would."""

import numpy as np

from tardis_host.recordings.base import Samples

# The noise σ in quantiser levels, for 1 to 8 bits. Up to 4 bits these values minimise the S/N loss.
# The others leave more headroom for bright bursts: ±8 σ at 8 bits.
NOISE_SIGMA_LEVELS = dict(enumerate((1.0, 1.0, 1.7, 3.0, 4.0, 6.0, 10.0, 16.0), 1))
SIGMA_PER_MAD = 1.4826  # for Gaussian noise
LOST_SIGMAS = 5  # a zero this far below its channel's level is a lost sample
_OUTLIER_SIGMAS = 5


def quantise(sigmas: Samples, bits: int) -> Samples:
    """From noise of mean 0 and variance 1 to unsigned integers about mid-range."""
    levels = np.floor(sigmas * NOISE_SIGMA_LEVELS[bits] + (1 << (bits - 1)))
    return np.asarray(np.clip(levels, 0, (1 << bits) - 1), np.uint8)


def level_and_gain(spectra: Samples) -> tuple[Samples, Samples]:
    """Each channel's mean and 1/σ, with outliers left out."""
    distance = np.abs(spectra - np.median(spectra, axis=0))
    rough = SIGMA_PER_MAD * np.median(distance, axis=0)
    # Coarse samples can be mostly one value, and then the median distance is 0.
    kept = (distance <= _OUTLIER_SIGMAS * rough) | (rough == 0)
    sigma = spectra.std(axis=0, where=kept)
    gain = np.divide(1, sigma, out=np.zeros_like(sigma), where=distance.any(axis=0) & (sigma > 0))
    return spectra.mean(axis=0, where=kept), gain


def recorded_noise(spectra: Samples) -> tuple[Samples, Samples]:
    """Each channel's mean and σ in the spectra that were recorded. A constant one's σ is 0."""
    if not len(recorded := spectra[spectra.any(axis=1)]):
        return np.zeros(spectra.shape[1]), np.zeros(spectra.shape[1])
    level, gain = level_and_gain(recorded.astype(np.float64))
    return level, np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
