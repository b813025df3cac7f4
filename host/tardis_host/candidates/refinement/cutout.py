"""A burst's own samples, cut along its sweep."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_host.candidates.refinement.shape import Shape
from tardis_host.conditioning.scaling import zero_is_missing
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.arrays import Bools, Floats, Ints
from tardis_model.conditioning.conditioner import MIN_MEAN_FOR_MISSING

Cells = NDArray[np.floating[Any]]  # (bin, channel), in single precision

_CHUNK_SAMPLES = 1 << 21


class Cutout:
    """Each channel's mean in `bins` bins of `step` spectra, with `shape` in the middle of them.

    Every channel's bins lie on one grid in time, so that what the channels share can be found.
    """

    def __init__(self, shape: Shape, bins: int, step: int = 0) -> None:
        self.bins, self.step = bins, step or _step_for(shape, bins)
        self.starts = np.floor(shape.arrivals / self.step).astype(np.int64) - bins // 2
        self.first, self.end = self.starts[0] * self.step, (self.starts[-1] + bins) * self.step
        self.sums = np.zeros((bins, len(self.starts)), np.float32)
        self.counts = np.zeros(self.starts[-1] + bins - self.starts[0], np.float32)
        self.blanks: Sequence[Ints] = ()  # (first and end spectrum, channel) of what to leave out
        # Of each cell's samples, how many are zero and how many were blanked.
        self.left_out = np.zeros((2, *self.sums.shape), np.float32)

    @cached_property
    def times(self) -> Ints:
        """Each cell's bin, from the first channel's first."""
        return np.asarray(self.starts - self.starts[0] + np.arange(self.bins)[:, None])

    @cached_property
    def recorded(self) -> tuple[Cells, Cells]:
        """The means, and the fraction of each cell's samples that they stand for."""
        step, (zeros, blanked) = np.float32(self.step), self.left_out
        if (self.counts == step).all() and not self.left_out.any():
            return self.sums / step, np.ones(self.sums.shape, np.float32)
        counts = self.counts[self.times] - blanked
        counts -= zeros * _zeros_are_missing(self.sums, counts - zeros, zeros)
        return self.sums / np.maximum(counts, 1), counts / step

    def places(self, spectra: Floats) -> Floats:
        """From a time in each channel to its bin there."""
        return spectra / self.step - self.starts

    def between(self, early: Floats, late: Floats) -> Bools:
        """The cells that lie between two times in each channel, even in part."""
        low, high = np.floor(self.places(early)), self.places(late)
        rows = np.arange(max(int(low.min()), 0), min(math.ceil(high.max()), self.bins))
        cells = np.zeros(self.sums.shape, np.bool_)
        cells[rows] = (rows[:, None] >= low) & (rows[:, None] < high)
        return cells

    def suits(self, shape: Shape) -> bool:
        strayed = np.abs(self.places(shape.arrivals)[shape.channels] - self.bins / 2).max()
        return strayed < self.bins / 4 and 0.5 <= _step_for(shape, self.bins) / self.step <= 2


def _zeros_are_missing(sums: Cells, counts: Cells, zeros: Cells) -> Bools:
    """For each channel, whether its other samples are too far above zero for noise to get there."""
    means = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    is_missing = zeros.any(axis=0) & (means >= MIN_MEAN_FOR_MISSING)
    if is_missing.any():
        sums, counts, mean = sums[:, is_missing], counts[:, is_missing], means[is_missing]
        errors = np.abs(sums - mean * counts) / np.sqrt(np.maximum(counts, 1))
        sigma = math.sqrt(math.pi / 2) * errors.sum(axis=0) / np.count_nonzero(counts, axis=0)
        is_missing[is_missing] = zero_is_missing(mean, sigma)
    return np.asarray(is_missing)


def _step_for(shape: Shape, bins: int) -> int:
    """Longer bins blur the burst, and shorter ones leave less time to find each channel's level."""
    return max(round(2.2 * shape.length / math.sqrt(bins)), 1)


def gather(cutouts: Sequence[Cutout], spectra: BeamSpectra) -> None:
    """Fill them all in one pass."""
    from tardis_model.compiled.matching import add_spectra, find_recorded  # slow to load

    span = spectra.span
    each_blanks = [
        np.array(one.blanks, np.int64).reshape(-1, 2, len(one.starts)) for one in cutouts
    ]
    firsts, ends = np.clip([(one.first, one.end) for one in cutouts], span.start, span.stop).T
    done, size = span.start, max(_CHUNK_SAMPLES // len(cutouts[0].starts), 64)
    while (waiting := ends > np.maximum(firsts, done)).any():
        first = max(done, int(firsts[waiting].min()))
        touched = np.flatnonzero(waiting & (firsts < first + size))
        done = min(first + size, int(ends[touched].max()))
        before = first > span.start  # the spectrum before shows whether the first is padding
        chunk = np.ascontiguousarray(spectra.read(first - before, done)).view()
        chunk.flags.writeable = False  # or each kind of array would be compiled apart
        find_recorded(chunk, is_recorded := np.empty(len(chunk), np.bool_))
        chunk, is_recorded = chunk[before:], is_recorded[before:]
        for index in touched.tolist():
            one = cutouts[index]
            grid, blanks = (first, one.step, one.starts), each_blanks[index]
            add_spectra(chunk, is_recorded, blanks, *grid, one.sums, one.counts, one.left_out)
