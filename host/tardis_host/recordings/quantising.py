"""Noise as a digitiser of a few bits would record it."""

import numpy as np

from tardis_host.recordings.base import Samples

# The noise σ in quantiser levels, for 1 to 8 bits. Up to 4 bits these values minimise the S/N loss.
# The others leave more headroom for bright bursts: ±8 σ at 8 bits.
NOISE_SIGMA_LEVELS = dict(enumerate((1.0, 1.0, 1.7, 3.0, 4.0, 6.0, 10.0, 16.0), 1))


def quantise(sigmas: Samples, bits: int) -> Samples:
    """From noise of mean 0 and variance 1 to unsigned integers about mid-range."""
    levels = np.floor(sigmas * NOISE_SIGMA_LEVELS[bits] + (1 << (bits - 1)))
    return np.asarray(np.clip(levels, 0, (1 << bits) - 1), np.uint8)
