"""Runs: the form in which every engine is told what to sum."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tardis_model.errors import TardisError

Ints = NDArray[np.int64]

MAX_DELAY = 1 << 24


@dataclass(frozen=True, eq=False)
class RunTable:
    """out[trial, n] = Σ over the trial's runs, Σ over k < length, of x[n + start + k, channel].

    The four columns are sorted by trial, channel and start. A channel has any number of runs in
    a trial, or none; samples where runs overlap count once for each.
    """

    trials: int
    channels: int
    trial: Ints
    channel: Ints
    start: Ints
    length: Ints

    @classmethod
    def from_rows(cls, trials: int, channels: int, rows: ArrayLike) -> Self:
        """Check and sort rows of (trial, channel, start, length)."""
        table = np.asarray(rows, dtype=np.int64).reshape(-1, 4)
        ranges = {
            "trial": (0, trials - 1),
            "channel": (0, channels - 1),
            "start": (0, MAX_DELAY),
            "length": (1, MAX_DELAY),
        }
        for column, (name, (least, most)) in zip(table.T, ranges.items(), strict=True):
            if (outside := (column < least) | (column > most)).any():
                run = tuple(table[np.argmax(outside)].tolist())
                raise TardisError(
                    f"run (trial, channel, start, length) = {run}: "
                    f"for this survey its {name} must be {least} to {most}"
                )
        return cls(trials, channels, *table[np.lexsort(table.T[::-1])].T.copy())

    @classmethod
    def from_samples(cls, channels: int, sets: Iterable[tuple[Ints, Ints]]) -> Self:
        """Join each trial's (channel, sample) cells, ordered by channel then sample, into runs."""
        parts = []
        for trial, (channel, sample) in enumerate(sets):
            begins = np.ones(len(channel), dtype=np.bool_)
            begins[1:] = (np.diff(channel) != 0) | (np.diff(sample) != 1)
            first = np.flatnonzero(begins)
            length = np.diff(first, append=len(channel))
            parts.append(
                np.column_stack([np.full(len(first), trial), channel[first], sample[first], length])
            )
        return cls.from_rows(len(parts), channels, np.concatenate(parts))

    def __len__(self) -> int:
        return len(self.trial)

    @property
    def rows(self) -> Ints:
        return np.column_stack([self.trial, self.channel, self.start, self.length])

    def of_trial(self, trial: int) -> slice:
        """Where one trial's runs lie in the columns."""
        first, end = np.searchsorted(self.trial, [trial, trial + 1])
        return slice(int(first), int(end))

    @cached_property
    def samples(self) -> Ints:
        """How many samples each trial sums."""
        return np.bincount(self.trial, self.length, self.trials).astype(np.int64)

    @cached_property
    def delays(self) -> Ints:
        """Each trial's last sample: out[trial, n] is complete once x[n + delay] is in."""
        delays = np.zeros(self.trials, dtype=np.int64)
        np.maximum.at(delays, self.trial, self.start + self.length - 1)
        return delays

    @cached_property
    def lag(self) -> Ints:
        """How far each run's newest sample lies behind its trial's last sample."""
        return self.delays[self.trial] - (self.start + self.length - 1)
