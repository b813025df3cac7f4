"""The run table, which tells every engine what to sum. A run is adjacent samples of a channel."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tardis_model.arrays import Ints
from tardis_model.errors import TardisError

_Narrow = NDArray[np.unsignedinteger[Any]]

MAX_DELAY = 1 << 24
_PART_RUNS = 1 << 20


class Columns(NamedTuple):
    """Some successive runs of a table."""

    trial: Ints
    channel: Ints
    start: Ints
    length: Ints


class TrialRuns(NamedTuple):
    """One trial's runs, in order, counted in its downsampled samples."""

    channel: _Narrow
    start: _Narrow
    length: _Narrow


class Tier(NamedTuple):
    """The trials with one `step` (downsampling factor), and their `runs` in downsampled samples."""

    step: int
    trials: slice
    runs: "RunTable"


@dataclass(frozen=True, eq=False)
class RunTable:
    """The samples that each trial sums, as runs of successive samples in one channel.

    `out[trial, n]` is the sum, over the trial's runs and over `k < length`, of `x[n + start + k,
    channel]`. A channel has any number of runs in a trial, or none. Samples where runs overlap
    count once for each.

    - `trials`, `channels`: how many there are.
    - `rows`: an array of (trial, channel, start, length), sorted by the first three.
    - `samples`, `delays`: each trial's count of samples, and the offset of its last sample.
    - `steps`: each trial's downsampling factor, a power of two, in ascending order. A trial's runs
      start and end on multiples of it, and its sum is made only when `n` is such a multiple.

    Take one from a `Plan`, or make one with `RunTable.from_rows(trials, channels, rows)`.

    Runs are stored in about 7 bytes each. Reading a whole column, such as `start`, caches 8 more
    bytes per run, so read a very large table through `part` or `parts`.
    """

    trials: int
    channels: int
    _firsts: Ints  # each trial's first run, and then the count of runs
    _channel: _Narrow
    _start: _Narrow  # in the trial's steps, as is the length
    _length: _Narrow
    steps: Ints

    @classmethod
    def from_rows(cls, trials: int, channels: int, rows: ArrayLike, steps: ArrayLike = 1) -> Self:
        """Check and sort rows of (trial, channel, start, length)."""
        columns = _checked(trials, channels, np.asarray(rows, np.int64).reshape(-1, 4).T)
        steps = _checked_steps(np.broadcast_to(np.asarray(steps, np.int64), trials), columns)
        trial, channel, start, length = columns
        firsts = np.searchsorted(trial, np.arange(trials + 1))
        stored = map(narrow, (channel, start // steps[trial], length // steps[trial]))
        return cls(trials, channels, firsts, next(stored), next(stored), next(stored), steps)

    @classmethod
    def from_samples(
        cls, channels: int, sets: Iterable[tuple[Ints, Ints]], steps: ArrayLike = 1
    ) -> Self:
        """Join each trial's (channel, step) cells, ordered by channel and then time, into runs."""
        return cls.from_trials(channels, (joined_cells(channels, *cells) for cells in sets), steps)

    @classmethod
    def from_trials(cls, channels: int, each: Iterable[TrialRuns], steps: ArrayLike = 1) -> Self:
        columns = list(zip(*each, strict=True))
        firsts = np.cumsum([0, *map(len, columns[0])])
        channel, start, length = map(np.concatenate, columns)
        steps = np.broadcast_to(np.asarray(steps, np.int64), len(firsts) - 1)
        return cls(len(steps), channels, firsts, channel, start, length, steps)

    @cached_property
    def tiers(self) -> tuple[Tier, ...]:
        """From the finest step to the coarsest."""
        edges = [0, *(np.flatnonzero(np.diff(self.steps)) + 1).tolist(), self.trials]
        return tuple(
            Tier(int(self.steps[first]), slice(first, end), self.in_steps(first, end))
            for first, end in pairwise(edges)
        )

    def in_steps(self, first: int, end: int) -> "RunTable":
        """Trials `first` to `end - 1` as a table of their own, counted in downsampled samples."""
        if (first, end) == (0, self.trials) and self.steps[-1] == 1:
            return self
        firsts = self._firsts[first : end + 1]
        channel, start, length = (column[firsts[0] : firsts[-1]] for column in self.stored[1:])
        ones = np.ones(end - first, np.int64)
        return RunTable(
            end - first, self.channels, firsts - firsts[0], channel, start, length, ones
        )

    def at_full_rate(self) -> "RunTable":
        """The same runs with every step set to 1, so that the sums are made for every n."""
        if self.steps[-1] == 1:
            return self
        step = np.repeat(self.steps.astype(np.uint32), np.diff(self._firsts))
        start, length = narrow(self._start * step), narrow(self._length * step)
        return replace(self, _start=start, _length=length, steps=np.ones_like(self.steps))

    @property
    def stored(self) -> tuple[Ints, _Narrow, _Narrow, _Narrow]:
        """Each trial's first run, then channel, start and length in steps, without a copy."""
        return self._firsts, self._channel, self._start, self._length

    def __len__(self) -> int:
        return len(self._channel)

    @cached_property
    def trial(self) -> Ints:
        return np.repeat(np.arange(self.trials), np.diff(self._firsts))

    @cached_property
    def channel(self) -> Ints:
        return self._channel.astype(np.int64)

    @cached_property
    def start(self) -> Ints:
        return self.part(slice(None)).start

    @cached_property
    def length(self) -> Ints:
        return self.part(slice(None)).length

    @property
    def rows(self) -> Ints:
        return np.column_stack(self.part(slice(None)))

    def of_trial(self, trial: int) -> slice:
        """Where one trial's runs lie in the columns."""
        first, end = min(max(trial, 0), self.trials), min(max(trial + 1, 0), self.trials)
        return slice(int(self._firsts[first]), int(self._firsts[end]))

    def part(self, runs: slice) -> Columns:
        """The columns for a slice of runs, without building the whole table's columns."""
        first, end, _ = runs.indices(len(self))
        low, high = np.searchsorted(self._firsts, [first, end - 1], side="right")
        edges: Ints = self._firsts[low - 1 : high + 1].clip(first, end)
        counts = np.diff(edges)
        trial = np.repeat(np.arange(low - 1, low - 1 + len(counts)), counts)
        channel, start, length = (column[first:end].astype(np.int64) for column in self.stored[1:])
        return Columns(trial, channel, start * self.steps[trial], length * self.steps[trial])

    def parts(self, max_trials: int | None = None) -> Iterator[Columns]:
        """The whole table in order, in parts of bounded size. A part may end within a trial."""
        first = 0
        while first < len(self):
            trial = int(np.searchsorted(self._firsts, first, side="right")) - 1
            end_trial = min(trial + (max_trials or self.trials), self.trials)
            end = min(first + _PART_RUNS, int(self._firsts[end_trial]))
            yield self.part(slice(first, end))
            first = end

    @cached_property
    def samples(self) -> Ints:
        """How many samples each trial sums."""
        lengths = (self._length[own] for own in map(self.of_trial, range(self.trials)))
        return np.asarray([length.sum(dtype=np.int64) for length in lengths] * self.steps)

    @cached_property
    def delays(self) -> Ints:
        """Each trial's last sample: out[trial, n] is complete once x[n + delay] is in."""
        ends = [
            np.add(self._start[own], self._length[own], dtype=np.uint32).max(initial=1)
            for own in map(self.of_trial, range(self.trials))
        ]
        return np.array(ends, np.int64) * self.steps - 1

    @cached_property
    def lag(self) -> Ints:
        """How far each run's newest sample lies behind its trial's last sample."""
        return self.lag_of(self.part(slice(None)))

    def lag_of(self, part: Columns) -> Ints:
        return self.delays[part.trial] - (part.start + part.length - 1)


def joined_cells(channels: int, channel: Ints, sample: Ints) -> TrialRuns:
    begins = np.ones(len(channel), dtype=np.bool_)
    begins[1:] = (np.diff(channel) != 0) | (np.diff(sample) != 1)
    first = np.flatnonzero(begins)
    columns = [0 * first, channel[first], sample[first], np.diff(first, append=len(channel))]
    return TrialRuns(*map(narrow, _checked(1, channels, np.array(columns, np.int64))[1:]))


def _checked_steps(steps: Ints, columns: Ints) -> Ints:
    if (steps < 1).any() or (steps & steps - 1).any() or (np.diff(steps) < 0).any():
        raise TardisError("the trials' steps must be powers of two, in ascending order")
    if (between := (columns[2:] % steps[columns[0]]).any(axis=0)).any():
        run = tuple(columns[:, np.argmax(between)].tolist())
        raise TardisError(
            f"run (trial, channel, start, length) = {run}: its start and length must be "
            f"multiples of that trial's step, {steps[run[0]]}"
        )
    return steps


def _checked(trials: int, channels: int, columns: Ints) -> Ints:
    """The four columns, sorted. Raises if a value is out of range."""
    ranges = {
        "trial": (0, trials - 1),
        "channel": (0, channels - 1),
        "start": (0, MAX_DELAY),
        "length": (1, MAX_DELAY),
    }
    for column, (name, (least, most)) in zip(columns, ranges.items(), strict=True):
        if (outside := (column < least) | (column > most)).any():
            run = tuple(columns[:, np.argmax(outside)].tolist())
            raise TardisError(
                f"run (trial, channel, start, length) = {run}: "
                f"for this survey its {name} must be {least} to {most}"
            )
    place = np.diff(columns[0] * channels + columns[1])
    is_sorted = ((place > 0) | (place == 0) & (np.diff(columns[2]) > 0)).all()
    return columns if is_sorted else columns[:, np.lexsort(columns[::-1])]


def narrow(column: NDArray[np.integer[Any]]) -> _Narrow:
    return column.astype(np.min_scalar_type(int(column.max(initial=0))))
