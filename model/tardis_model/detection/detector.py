"""The detector's NumPy reference model (its twin). The hardware matches it bit for bit.

For each trial it subtracts a running mean, applies boxcar filters, scales them to S/N, and reports
the peaks as events. A column is the index of a dedispersed sample. Epochs and peak cells are
aligned to absolute columns, so the events do not depend on an engine's block size.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Ints
from tardis_model.conditioning.conditioner import rounded_shift, saturate
from tardis_model.dedispersion.dedisperser import Sums
from tardis_model.detection.events import EVENT, SNR_BITS, SNR_UNIT, Events

WIDTHS: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
EPOCH_COLUMNS = 64  # columns between updates of the noise; also the widest boxcar

SAMPLE_BITS = 16  # a sum less its mean, scaled so that σ is 16 to 32
MAX_SHIFT, MAX_STEP = 15, 8191
GAIN_SHIFT, GAIN_BITS = 12, 16
BOXCAR_SHIFTS = tuple(max(0, (width - 1).bit_length() - 2) for width in WIDTHS)  # into 18 bits

# Each trial's running mean follows only as fast as it must. Two epochs in a row whose totals are
# far to the same side of it double its speed, and 2 ** SPEED_FRACTION epochs without halve it. So
# it removes a drift of any spectrum, and costs nothing in steady noise. The urgency is the speed
# with its fraction.
MEAN_COLUMNS, MEAN_FRACTION = 8, 12  # the mean is updated after this many columns
TIME_CONSTANTS = (4096, 256, 128, 64, 32, 16)  # in columns, at each speed
MEAN_GAINS = np.array([(1 << MEAN_FRACTION) // columns for columns in TIME_CONSTANTS])
FIRST_MEAN = 1 << MEAN_FRACTION - 1  # so that its whole part is rounded to nearest
SPEED_FRACTION = 5
MAX_URGENCY = (len(TIME_CONSTANTS) << SPEED_FRACTION) - 1

# A boxcar's `level` measures its noise: it is the running mean, over epochs, of twice the sum of
# its positive S/N values, each capped at 1.4 σ. A signal raises the subtracted mean too, which
# lowers that sum by more than the signal adds, provided that the boxcar sees it under a quarter of
# the time. The predicted noise gives UNIT_LEVEL. A trim is the factor, at most 1, that corrects the
# S/N for a higher level.
UNIT_LEVEL, MIN_LEVEL, MAX_LEVEL = 1462, 1216, 32_767
LEVEL_SHIFT = CAP_SHIFT = 5
TRIM_INDEX_SHIFT, UNIT_TRIM = 5, 1 << GAIN_SHIFT
TRIMS = np.minimum(np.rint(UNIT_TRIM * UNIT_LEVEL / (32 * np.arange(1024) + 16)), UNIT_TRIM).astype(
    np.int64
)


class BoxcarGroup(NamedTuple):
    """The boxcars `WIDTHS[lanes]`, which report at most one peak per cell of `cell` columns.

    A cell is a peak if its best S/N beats that of both neighbouring cells.
    """

    lanes: slice
    cell: int


# Narrow boxcars have their own group, so they still find a faint burst beside a bright one.
GROUPS = (BoxcarGroup(slice(0, 5), 4), BoxcarGroup(slice(5, 12), 16))


def trusted_level(correlated: Any) -> Any:
    """The level that noise seldom exceeds by chance, if correlated over `correlated` samples.

    Below it the predicted noise is a better estimate than the measured, so no trim is applied.
    """
    return np.rint(UNIT_LEVEL * (1 + 0.04 * np.sqrt(np.maximum(correlated, 3)))).astype(np.int64)


WIDTH_LEVELS = trusted_level(np.array(WIDTHS))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The detector's constants, with one entry per trial."""

    delay: Ints  # columns before this hold only a part of a sweep, and are ignored
    offset: Ints  # the trial's sum when every sample is at the baseline
    shift: Ints
    most_step: Ints  # 2.5 σ of an epoch's total; the mean's error is clipped to ± this
    trusted_level: Ints
    gains: Ints  # (width, trial): from a boxcar to S/N, for the predicted noise

    def of(self, trials: slice) -> "Calibration":
        return Calibration(**{name: column[..., trials] for name, column in vars(self).items()})


class _Peaks:
    """Peak picking for one group. Cells below the threshold cannot matter, so they count as 0."""

    def __init__(self, group: BoxcarGroup, trials: int, threshold: int) -> None:
        self._group, self._threshold = group, threshold
        self._held = np.zeros((3, 2, trials), np.int64)  # (snr, column, width) of the last 2 cells

    def pick(self, snr: Ints, trials: Ints, first_column: int) -> Events:
        """Take one epoch of (width, time, trial) S/N. Trials not in `trials` are below
        threshold.
        """
        lanes, cell = self._group
        count = EPOCH_COLUMNS // cell
        cells = np.zeros((3, count + 2, self._held.shape[2]), np.int64)
        cells[:, :2] = self._held
        widths = np.array(WIDTHS[lanes])
        # In a tie, the earliest boxcar wins, and then the narrowest.
        contenders = snr[lanes].transpose(1, 0, 2).reshape(count, cell * len(widths), len(trials))
        time, lane = np.divmod(contenders.argmax(axis=1), len(widths))
        starts = first_column + cell * np.arange(count)[:, None]
        cells[:, 2:, trials] = contenders.max(axis=1), starts + time, widths[lane]
        self._held = cells[:, -2:]

        before, best, after = cells[0, :-2], cells[0, 1:-1], cells[0, 2:]
        index, trial = np.nonzero((best >= self._threshold) & (best > before) & (best >= after))
        events = np.zeros(len(trial), EVENT)
        events["snr"], events["column"], events["width"] = cells[:, index + 1, trial]
        events["trial"] = trial
        return events


class Detector:
    """One beam's detector for one tier. `threshold` is in 1 / SNR_UNIT, and at least 1."""

    def __init__(self, calibration: Calibration, threshold: int) -> None:
        self._table, self._threshold = calibration, threshold
        trials = len(calibration.delay)
        self._column = 0
        self._waiting = np.zeros((0, trials), np.int64)
        self._previous = np.zeros((EPOCH_COLUMNS, trials), np.int32)
        self._mean = np.full(trials, FIRST_MEAN)
        self._urgency, self._side = np.zeros((2, trials), np.int64)
        self._level = np.full((len(WIDTHS), trials), UNIT_LEVEL)
        self._trusted = np.maximum(WIDTH_LEVELS[:, None], calibration.trusted_level)
        self._peaks = [_Peaks(group, trials, threshold) for group in GROUPS]
        # Smaller samples than this cannot saturate the S/N, and their products fit in 32 bits.
        self._safe = (1 << SNR_BITS - 1 + GAIN_SHIFT) // (4 * int(calibration.gains.max())) - 1

    def process(self, sums: Sums) -> Events:
        """Take the next (trial, time) sums. An event comes out when its epoch or the next ends."""
        found = [np.zeros(0, EVENT)]
        for columns in self._epochs(sums):
            snr, trims = self._step(columns)
            triggered = np.flatnonzero(snr.max(axis=(0, 1)) >= self._threshold)
            trimmed = snr[:, :, triggered] * trims[:, None, triggered] >> GAIN_SHIFT
            found += [
                peaks.pick(trimmed, triggered, self._column - EPOCH_COLUMNS)
                for peaks in self._peaks
            ]
        return np.concatenate(found)

    def snr(self, sums: Sums) -> NDArray[np.float32]:
        """Use instead of `process` to get the (width, time, trial) S/N of every whole epoch."""
        steps = map(self._step, self._epochs(sums))
        parts = [(snr * trims[:, None] >> GAIN_SHIFT).astype(np.float32) for snr, trims in steps]
        return np.concatenate(parts, axis=1) / np.float32(SNR_UNIT)

    def _epochs(self, sums: Sums) -> Any:
        while len(self._waiting) + sums.shape[1] >= EPOCH_COLUMNS:
            taken = EPOCH_COLUMNS - len(self._waiting)
            columns = np.concatenate([self._waiting, sums[:, :taken].T])
            self._waiting, sums = self._waiting[:0], sums[:, taken:]
            yield columns
        self._waiting = np.concatenate([self._waiting, sums.T])

    def _step(self, sums: Ints) -> tuple[Ints, Ints]:
        """Return one epoch's S/N for the predicted noise, and the trims for the measured noise."""
        table = self._table
        whole = self._column + np.arange(EPOCH_COLUMNS)[:, None] >= table.delay
        scaled = np.ascontiguousarray(saturate(sums - table.offset >> table.shift, SAMPLE_BITS))
        samples = saturate(self._less_mean(scaled * whole), SAMPLE_BITS).astype(np.int32)
        both = np.concatenate([self._previous, samples])
        prefix = np.cumsum(both, axis=0, dtype=np.int32)

        is_safe = np.abs(both).max() < self._safe
        snr: Any = np.empty((len(WIDTHS), *samples.shape), np.int32 if is_safe else np.int64)
        for lane, (width, shift) in enumerate(zip(WIDTHS, BOXCAR_SHIFTS, strict=True)):
            boxcar = prefix[EPOCH_COLUMNS:] - prefix[EPOCH_COLUMNS - width : -width]
            snr[lane] = rounded_shift(boxcar, shift) if shift else boxcar
        snr *= table.gains[:, None].astype(snr.dtype)
        snr >>= GAIN_SHIFT
        if not is_safe:
            snr = saturate(snr, SNR_BITS)

        level = self._level
        trims = np.where(level > self._trusted, TRIMS[level >> TRIM_INDEX_SHIFT], UNIT_TRIM)
        sizes = np.maximum(snr, 0)
        np.minimum(sizes, (level >> CAP_SHIFT)[:, None].astype(snr.dtype), out=sizes)
        level = level + rounded_shift(2 * sizes.sum(axis=1, dtype=np.int32) - level, LEVEL_SHIFT)
        self._level = np.clip(level, MIN_LEVEL, MAX_LEVEL)
        self._choose_speed(prefix[-1] - prefix[EPOCH_COLUMNS - 1])
        self._previous = samples
        self._column += EPOCH_COLUMNS
        return snr, trims

    def _less_mean(self, samples: Ints) -> Ints:
        gain, most = MEAN_GAINS[self._urgency >> SPEED_FRACTION], self._table.most_step
        for some in samples.reshape(-1, MEAN_COLUMNS, len(gain)):
            some -= self._mean >> MEAN_FRACTION
            self._mean += np.minimum(np.maximum(some.sum(axis=0), -most), most) * gain
        return samples

    def _choose_speed(self, total: Ints) -> None:
        most = self._table.most_step
        side = np.sign(total) * (np.abs(total) > (most >> 1) + (most >> 3))  # about 1.6 σ
        change = np.where(side * self._side > 0, 1 << SPEED_FRACTION, -1)
        self._urgency, self._side = np.clip(self._urgency + change, 0, MAX_URGENCY), side
