"""What a burst's dedispersed profile shows besides its fit: neighbours, parts, and steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tardis_host.candidates.refinement.fitting import ONE_MORE, Fit
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.shape import Shape
from tardis_model.arrays import Bools, Floats

_VALLEY = 0.4  # of the lower peak: below this two peaks are two bursts


class Profile:
    def __init__(self, patch: Patch, fit: Fit) -> None:
        self._fit, self._step, shape = fit, patch.cutout.step, fit.shape
        self._series, self._length = patch.profile(shape), shape.length / self._step
        self._centre = patch.cutout.bins // 2
        self._bins = np.arange(patch.cutout.bins) - self._centre
        early, late = (edge - shape.arrivals for edge in shape.extent(fit.snr))
        self._early, self._late = (edge[shape.middle] / self._step for edge in (early, late))

    def stronger_part(self, min_snr: float) -> Shape | None:
        """Where one wide pulse was fitted to two that have a valley between them."""
        shape = self._fit.shape
        inside = (self._bins >= self._early) & (self._bins <= self._late)
        for width in self._length / 3, self._length / 6:
            if width * self._step < 0.5 * replace(shape, width=0.0, tail=0.0).length:
                break
            sigmas = self._series.smoothed(width).sigmas
            first = int(np.argmax(sigmas * inside))
            second = self._next_peak(sigmas, inside, first, width)
            together = sigmas[first] ** 2 + sigmas[second] ** 2 * (second != first)
            if sigmas[second] >= min_snr and together > self._fit.snr**2 + ONE_MORE:
                return self._shape_at(first, width)
        return None

    def neighbours(self) -> Iterator[Fit]:
        """The highest peak on each side that may be another burst at its DM, roughly fitted.

        The chain gives only one event for two bursts that are a few of their lengths apart.
        """
        for side in self._sides():
            peaks = []
            for width in np.maximum(self._length * np.array([0.5, 1, 2]), 1).tolist():
                sigmas = self._series.smoothed(width).sigmas
                is_clear = (side > width / 2) & (np.abs(self._bins) < len(self._bins) / 4)
                if (peak := self._next_peak(sigmas, is_clear, self._centre, width)) != self._centre:
                    peaks.append(Fit(self._shape_at(peak, width), float(sigmas[peak])))
            if peaks:
                yield max(peaks, key=lambda one: one.snr)

    def step_snr(self) -> float:
        """The S/N of a level that goes up or down at the pulse, and stays so for a few lengths."""
        series, reach, best = self._series, max(3 * self._length, 8), 0.0
        own = np.abs(self._bins) <= self._length / 2
        for side in self._sides():
            flank = (side > 0) & (side < reach) & (series.weights > series.weights.max() / 2)
            if flank.sum() >= reach / 4:
                # The median passes over another pulse.
                total = np.median(series.means[flank]) * series.weights[flank].sum()
                weight = series.weights[flank | own].sum()
                best = max(best, float((total + series.sums[own].sum()) / np.sqrt(weight)))
        return best

    def _sides(self) -> tuple[Floats, Floats]:
        """How far each bin is before the burst's start, and after its end."""
        return self._early - self._bins, self._bins - self._late

    def _next_peak(self, sigmas: Floats, wanted: Bools, start: int, width: float) -> int:
        """The highest that a valley parts from `start`, or else `start`."""
        after, before = (
            np.minimum.accumulate(sigmas[start:]),
            np.minimum.accumulate(sigmas[start::-1]),
        )
        is_parted = np.r_[before[:0:-1], after] < _VALLEY * np.minimum(sigmas, sigmas[start])
        heights = sigmas * (wanted & is_parted & (np.abs(self._bins - self._bins[start]) > width))
        return int(heights.argmax()) if heights.max() > 0 else start

    def _shape_at(self, index: int, width: float) -> Shape:
        shape = self._fit.shape
        time = shape.time + float(self._bins[index]) * self._step
        return replace(shape, time=time, width=0.7 * float(width) * self._step, is_square=False)
