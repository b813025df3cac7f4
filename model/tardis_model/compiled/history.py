"""The CPU engine's delay buffer: one beam's recent samples, by tier and channel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Ints
from tardis_model.compiled.conditioner import padded
from tardis_model.compiled.jit import kernel, part
from tardis_model.compiled.vectors import (
    VECTOR,
    cast,
    load,
    maximum,
    minimum,
    prefetch,
    store,
    transpose,
)
from tardis_model.conditioning.scale import Scale
from tardis_model.detection.detector import EPOCH_COLUMNS

OVERRUN = 256  # samples past a channel's last that a kernel may read, and then ignores


class History:
    """Downsamples and transposes spectra, and keeps `kept[tier, channel]` older samples of each.

    Sample `first[tier] + n` of a channel is `samples[places[tier, channel] + n]`. New samples
    appear in whole epochs of the detector. Up to `block` spectra may be added between calls of
    `advance`.
    """

    def __init__(self, steps: Sequence[int], kept: Ints, block: int, scale: Scale) -> None:
        tiers, width = len(steps), padded(kept.shape[1])
        self._steps, self._baseline, self._most = np.array(steps), scale.baseline, scale.most
        self._shifts = np.array([scale.tier_shift(step) for step in steps])
        self._kept = np.pad(kept, ((0, 0), (0, width - kept.shape[1])))
        # Each channel's new samples start on a cache line. Channels are an odd number of lines
        # apart, so that they do not compete for the same cache sets.
        before = -(-self._kept // EPOCH_COLUMNS)
        lines = (before + (block // self._steps // EPOCH_COLUMNS + 1)[:, None]) | 1
        self.places = (np.cumsum(lines).reshape(tiers, width) - lines + before) * EPOCH_COLUMNS
        self.samples = aligned(int(lines.sum()) * EPOCH_COLUMNS + OVERRUN, np.uint8)
        self._totals = np.zeros((tiers + 1, width), np.int32)
        self._staged = np.zeros((tiers, EPOCH_COLUMNS, width), np.uint8)
        self.first, self.spectra = np.zeros(tiers, np.int64), 0

    @property
    def end(self) -> Ints:
        """For each tier, the index of the first sample that is not yet available."""
        return np.asarray(self.spectra // self._steps // EPOCH_COLUMNS * EPOCH_COLUMNS)

    def add(self, spectra: NDArray[np.uint8]) -> None:
        """Append (time, channel) spectra, whose rows are `padded`."""
        tiers = self._steps, self._shifts, self._totals, self._staged
        _add(
            spectra,
            self.spectra,
            self._baseline,
            self._most,
            *tiers,
            self.samples,
            self.places,
            self.first,
        )
        self.spectra += len(spectra)

    def advance(self) -> None:
        """Mark the new samples as used, and slide the buffer to keep only what is still needed."""
        _slide(self.samples, self.places, self._kept, self.end - self.first)
        self.first = self.end


def aligned(count: int, dtype: type[np.generic]) -> NDArray[Any]:
    """Zeros that start on a cache line."""
    spare = np.zeros(count + 64, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][:count]


@kernel
def _add(
    spectra: Any,
    done: int,
    baseline: int,
    most: int,
    steps: Ints,
    shifts: Ints,
    totals: Any,
    staged: Any,
    samples: Any,
    places: Ints,
    firsts: Ints,
) -> None:
    width = spectra.shape[1]
    for row in range(len(spectra)):
        done += 1
        # A tier with step 1 needs no total, so its samples are added straight to the next tier's.
        is_single = int(steps[0] == 1)
        line = (done - 1) % EPOCH_COLUMNS * width
        for at in range(0, width, VECTOR):
            new, place = load(spectra, row * width + at, VECTOR), is_single * width + at
            store(totals, place, load(totals, place, VECTOR) + cast(new, np.int32) - baseline)
            if is_single:
                store(staged, line + at, new)
        for tier in range(len(steps)):
            if done & steps[tier] - 1:
                break
            columns, shift = done // steps[tier], shifts[tier]
            line = (tier * EPOCH_COLUMNS + (columns - 1) % EPOCH_COLUMNS) * width
            to_even, under_half = min(shift, 1), (1 << shift) - 1 >> 1
            for at in range(0, width if steps[tier] > 1 else 0, VECTOR):
                whole, place = load(totals, tier * width + at, VECTOR), (tier + 1) * width + at
                store(totals, place, load(totals, place, VECTOR) + whole)
                store(totals, tier * width + at, whole * 0)
                rounded = whole + (whole >> shift & to_even) + under_half >> shift
                store(staged, line + at, minimum(maximum(rounded + baseline, 0), most))
            if columns % EPOCH_COLUMNS == 0:
                _transpose_epoch(
                    staged[tier], samples, places[tier], columns - EPOCH_COLUMNS - firsts[tier]
                )


@part
def _transpose_epoch(staged: Any, samples: Any, places: Ints, column: int) -> None:
    width = staged.shape[1]
    for at in range(0, width, VECTOR):
        own = places[at:]
        for channel in range(at + VECTOR, min(at + 2 * VECTOR, width)):
            prefetch(samples, places[channel] + column)
        for time in range(0, EPOCH_COLUMNS, VECTOR):
            transpose(staged, time * width + at, width, samples, own, column + time)


@kernel
def _slide(samples: Any, places: Ints, kept: Ints, counts: Ints) -> None:
    for tier in range(len(places)):
        for channel in range(places.shape[1] if counts[tier] else 0):
            end = places[tier, channel]
            start = end - (kept[tier, channel] + EPOCH_COLUMNS - 1) // EPOCH_COLUMNS * EPOCH_COLUMNS
            for at in range(start, end, EPOCH_COLUMNS):
                store(samples, at, load(samples, at + counts[tier], EPOCH_COLUMNS))
