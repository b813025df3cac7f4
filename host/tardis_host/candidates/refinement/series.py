"""A series of weighted sums, and its noise."""

import math
from typing import NamedTuple

import numpy as np

from tardis_model.arrays import Floats, Ints

_MIN_SAMPLES = 8  # independent ones, to measure noise by
_CLIP = 3.2  # σ


class Series(NamedTuple):
    """In white noise a sum's variance is its weight."""

    sums: Floats
    weights: Floats

    def smoothed(self, length: float) -> "Series":
        """Through a boxcar, about each bin."""
        width = max(round(length), 1)
        totals = np.zeros((2, len(self.sums) + width + 1))
        totals[:, width // 2 + 1 :][:, : len(self.sums)] = self
        totals = totals.cumsum(axis=1)
        return Series(*(totals[:, width:-1] - totals[:, : -width - 1]))

    def less_flanks(self, gap: float, reach: float) -> "Series":
        """Less the mean of the bins that are up to `reach` beyond a `gap` on each side."""
        inner = 2 * round(gap) + 1
        flanks = Series(*np.subtract(self.smoothed(inner + 2 * round(reach)), self.smoothed(inner)))
        return Series(self.sums - self.weights * flanks.means, self.weights)

    @property
    def means(self) -> Floats:
        return self.sums / np.maximum(self.weights, 0.5)

    @property
    def sigmas(self) -> Floats:
        return self.sums / np.sqrt(np.maximum(self.weights, 0.5))

    @property
    def ratios(self) -> Floats:
        """As `sigmas`, for weights of any size."""
        return self.sums / np.sqrt(np.maximum(self.weights, 1e-6))

    def noise(self, length: float) -> tuple[float, float]:
        """The level, and how many times noisier than white it is over `length`, less any pulses.

        Noise that chance explains counts as white, so that a clean S/N has no more scatter.
        """
        level, noise, growth = 0.0, 1.0, 1.0
        octaves = max(round(math.log2(length)), 0)
        for width in length / 2.0 ** np.arange(octaves, -1, -1):
            smooth = self.smoothed(width)
            whole = smooth.weights > 0.7 * smooth.weights.max()
            if (samples := whole.sum() / max(round(width), 1)) < _MIN_SAMPLES:
                noise *= growth  # red noise goes on growing
                continue
            sigmas = _without_slope(smooth.sigmas[whole], np.flatnonzero(whole) - len(whole) // 2)
            low, middle = np.sort(sigmas)[[len(sigmas) // 6, len(sigmas) // 2]]
            quiet = sigmas[np.abs(sigmas - middle) < _CLIP * max(middle - low, 1)]
            level = float(quiet.mean() / np.sqrt(smooth.weights[whole].mean()))
            spread = float(quiet.std())
            is_real = spread > 1 + 2 / math.sqrt(samples) or noise > 1
            growth = min(max(spread / noise, 1), math.sqrt(2)) if is_real else 1.0
            noise = max(spread, 1) if is_real else 1.0
        return level, noise


def _without_slope(values: Floats, places: Ints) -> Floats:
    """A steady drift is no noise to a burst at place 0."""
    third = len(values) // 3
    early, late = (np.sort(part)[third // 2] for part in (values[:third], values[-third:]))
    return np.asarray(values - places * (late - early) / (places[-third // 2] - places[third // 2]))
