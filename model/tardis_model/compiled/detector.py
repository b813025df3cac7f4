"""The CPU engine's detector, which matches `tardis_model.detection.detector` bit for bit.

Nearly every epoch is noise, whose boxcars fit in 16 bits and raise no event, so it takes a fast
vector path. Only the other epochs are examined column by column.
"""

from typing import Any

import numpy as np

from tardis_model.arrays import Ints
from tardis_model.compiled.jit import kernel, part
from tardis_model.compiled.vectors import (
    VECTOR,
    absolute,
    cast,
    cumulative,
    element,
    greatest,
    last,
    load,
    maximum,
    minimum,
    store,
    total,
)
from tardis_model.conditioning.conditioner import rounded_shift
from tardis_model.dedispersion.dedisperser import Sums
from tardis_model.detection import detector as twin
from tardis_model.detection.detector import EPOCH_COLUMNS, GAIN_SHIFT, Calibration
from tardis_model.detection.events import EVENT, SNR_BITS, Events

_WIDTHS, _SHIFTS = np.array(twin.WIDTHS), np.array(twin.BOXCAR_SHIFTS)
_GROUPS = np.array([(lanes.start, lanes.stop, cell) for lanes, cell in twin.GROUPS])
_LANES = len(_WIDTHS)
assert 2 * twin.MEAN_COLUMNS == VECTOR
# Limits within which S/N is a 16-bit multiply's high half.
_SMALL_SAMPLE, _SMALL_GAIN = 511, (1 << 15) - 1
_TRIAL = np.dtype(
    [
        *((name, np.int64) for name in ("delay", "offset", "shift", "most_step")),
        *((name, np.int64) for name in ("mean", "urgency", "side")),
        ("largest", np.int64),  # of the last epoch's samples
        *((name, np.int64, _LANES) for name in ("gains", "trusted", "level")),
        ("held", np.int64, (len(_GROUPS), 4)),  # the S/N of two cells; the later's column and width
        ("prefix", np.int32, EPOCH_COLUMNS),  # the running total of the last epoch's samples
    ]
)


class CompiledDetector:
    """One beam's detector for some trials of one tier.

    Its input starts at `column`, because earlier sums cannot affect any event.
    """

    def __init__(self, calibration: Calibration, threshold: int) -> None:
        self._threshold = threshold
        # For each level, the S/N that reaches the threshold once it is trimmed.
        self._needed = np.minimum(-(-(threshold << GAIN_SHIFT) // twin.TRIMS), 1 << 14)
        self._trials = trials = np.zeros(len(calibration.delay), _TRIAL)
        for name in ("delay", "offset", "shift", "most_step"):
            trials[name] = getattr(calibration, name)
        trials["gains"], trials["mean"] = calibration.gains.T, twin.FIRST_MEAN
        trials["trusted"] = np.maximum(twin.WIDTH_LEVELS, calibration.trusted_level[:, None])
        epochs, level = int(calibration.delay.min()) // EPOCH_COLUMNS, twin.UNIT_LEVEL
        self.column = epochs * EPOCH_COLUMNS
        while epochs and level > twin.MIN_LEVEL:  # the epochs before are blank
            epochs, level = epochs - 1, level + rounded_shift(-level, twin.LEVEL_SHIFT)
        trials["level"] = max(level, twin.MIN_LEVEL)

    def process(self, sums: Sums, count: int) -> Events:
        """Take the first `count` columns of (trial, time) sums, in whole epochs."""
        found = _detect(sums, count, self.column, self._trials, self._threshold, self._needed)
        self.column += count
        events = np.zeros(len(found), EVENT)
        if found:
            events["trial"], events["snr"], events["column"], events["width"] = np.array(found).T
        return events


@kernel
def _detect(
    sums: Any, count: int, column: int, trials: Any, threshold: int, needed: Ints
) -> list[tuple[int, int, int, int]]:
    found = [(0, 0, 0, 0) for _ in range(0)]
    prefix = np.empty(EPOCH_COLUMNS + count, np.int32)
    short, sizes = np.empty(len(prefix), np.int16), np.empty(_LANES, np.int64)
    largest = np.empty(count // EPOCH_COLUMNS + 1, np.int64)
    for index in range(len(trials)):
        trial = trials[index]
        _add_samples(sums, index * sums.shape[1], column, trial, prefix, short, largest)
        small = _SMALL_SAMPLE
        for lane in range(_LANES):
            small = small if trial.gains[lane] <= _SMALL_GAIN else -1
        for epoch in range(count // EPOCH_COLUMNS):
            at, first = (epoch + 1) * EPOCH_COLUMNS, column + epoch * EPOCH_COLUMNS
            is_quiet = max(largest[epoch], largest[epoch + 1]) <= small
            is_quiet = is_quiet and _is_noise(short, at, trial, threshold, needed, sizes)
            for group in range(len(_GROUPS)):
                if not is_quiet or trial.held[group, 1] >= threshold:
                    _pick(prefix, at, first, trial, group, threshold, sizes, index, found)
            for lane in range(_LANES):
                level = trial.level[lane]
                level += 2 * sizes[lane] - level + (1 << twin.LEVEL_SHIFT >> 1) >> twin.LEVEL_SHIFT
                trial.level[lane] = min(max(level, twin.MIN_LEVEL), twin.MAX_LEVEL)
    return found


@part
def _add_samples(
    sums: Any, place: int, column: int, trial: Any, prefix: Any, short: Any, largest: Ints
) -> None:
    """Extend `prefix`, the cumulative sum of the scaled samples, and update the running mean."""
    for n in range(EPOCH_COLUMNS):
        prefix[n] = short[n] = trial.prefix[n]
    largest[0], most = trial.largest, (1 << twin.SAMPLE_BITS - 1) - 1
    zero = load(prefix, 0, VECTOR) * 0
    places, before = cumulative(zero + 1) - 1, zero + prefix[EPOCH_COLUMNS - 1]
    mean, limit, is_later = trial.mean, trial.most_step, places >= twin.MEAN_COLUMNS
    for epoch in range(len(largest) - 1):
        first, gain = epoch * EPOCH_COLUMNS, twin.MEAN_GAINS[trial.urgency >> twin.SPEED_FRACTION]
        ignored, peak = max(trial.delay - column - first, 0), zero
        for n in range(0, EPOCH_COLUMNS, VECTOR):
            scaled = load(sums, place + first + n, VECTOR) - trial.offset >> trial.shift
            samples = cast(minimum(maximum(scaled, -most - 1), most), np.int32)
            if ignored:
                samples = samples & (places + n >= ignored)
            # The mean is updated in the middle of the vector and at its end.
            rising, earlier = cumulative(samples), mean >> twin.MEAN_FRACTION
            half, whole = element(rising, twin.MEAN_COLUMNS - 1), element(rising, VECTOR - 1)
            mean += min(max(half - twin.MEAN_COLUMNS * earlier, -limit), limit) * gain
            later = mean >> twin.MEAN_FRACTION
            mean += min(max(whole - half - twin.MEAN_COLUMNS * later, -limit), limit) * gain
            samples = samples - earlier - (is_later & later - earlier)
            samples = minimum(maximum(samples, -most - 1), most)
            rising, peak = cumulative(samples), maximum(peak, absolute(samples))
            store(prefix, EPOCH_COLUMNS + first + n, rising + before)
            store(short, EPOCH_COLUMNS + first + n, rising + before)
            before = before + last(rising)
        largest[epoch + 1] = greatest(peak)
        moved = np.int32(prefix[first + 2 * EPOCH_COLUMNS - 1] - prefix[first + EPOCH_COLUMNS - 1])
        side = np.sign(moved) * (abs(moved) > (limit >> 1) + (limit >> 3))
        change = 1 << twin.SPEED_FRACTION if side * trial.side > 0 else -1
        trial.urgency, trial.side = min(max(trial.urgency + change, 0), twin.MAX_URGENCY), side
    trial.mean = mean
    trial.largest = largest[-1]
    for n in range(EPOCH_COLUMNS):
        trial.prefix[n] = prefix[len(prefix) - EPOCH_COLUMNS + n]


@part
def _is_noise(short: Any, at: int, trial: Any, threshold: int, needed: Ints, sizes: Ints) -> bool:
    """Whether no boxcar reaches the threshold. Also fill in `sizes`, the sums of capped S/N."""
    excess = load(short, at, EPOCH_COLUMNS) * 0 - 1
    for lane in range(_LANES):
        level, shift, gain = trial.level[lane], _SHIFTS[lane], np.int16(trial.gains[lane])
        need = min(threshold, 1 << 14)
        if level > trial.trusted[lane]:
            need = needed[np.uint64(level >> twin.TRIM_INDEX_SHIFT)]
        boxcar = load(short, at, EPOCH_COLUMNS) - load(short, at - _WIDTHS[lane], EPOCH_COLUMNS)
        boxcar = boxcar + (1 << shift >> 1) >> shift << 16 - GAIN_SHIFT
        snr = cast(cast(boxcar, np.int32) * gain >> 16, np.int16)
        positive = maximum(snr, 0)
        capped = minimum(positive, level >> twin.CAP_SHIFT)  # their sum fits in 16 bits
        excess, sizes[lane] = maximum(excess, positive - need), np.uint16(total(capped))
    return bool(greatest(excess) < 0)


@part
def _pick(
    prefix: Any,
    at: int,
    column: int,
    trial: Any,
    group: int,
    threshold: int,
    sizes: Ints,
    index: int,
    found: list[tuple[int, int, int, int]],
) -> None:
    """The general path: find one group's peaks in an epoch, and fill in its `sizes`."""
    first_lane, end_lane, cell = _GROUPS[group, 0], _GROUPS[group, 1], _GROUPS[group, 2]
    held, most = trial.held, (1 << SNR_BITS - 1) - 1
    for lane in range(first_lane, end_lane):
        sizes[lane] = 0
    for start in range(0, EPOCH_COLUMNS, cell):
        best = time = width = 0
        for n in range(start, start + cell):
            for lane in range(first_lane, end_lane):
                level, shift = trial.level[lane], _SHIFTS[lane]
                boxcar = np.int32(prefix[at + n] - prefix[at + n - _WIDTHS[lane]])
                snr = (boxcar + (1 << shift >> 1) >> shift) * trial.gains[lane] >> GAIN_SHIFT
                snr = min(max(snr, -most - 1), most)
                sizes[lane] += min(max(snr, 0), level >> twin.CAP_SHIFT)
                if level > trial.trusted[lane]:
                    snr = snr * twin.TRIMS[level >> twin.TRIM_INDEX_SHIFT] >> GAIN_SHIFT
                if snr > best and snr >= threshold:
                    best, time, width = snr, column + n, _WIDTHS[lane]
        if held[group, 0] < held[group, 1] >= best:
            found.append((index, held[group, 1], held[group, 2], held[group, 3]))
        held[group, 0], held[group, 1] = held[group, 1], best
        held[group, 2], held[group, 3] = time, width
