"""Divide a run table into tiles, and each tile into the windows that the lanes hold."""

from dataclasses import dataclass, replace

import numpy as np

from tardis_model.arrays import Ints
from tardis_model.hardware.tables.shape import Sizes, bits_for
from tardis_model.planning.runs import RunTable


@dataclass(frozen=True, eq=False)
class Tile:
    """A group of neighbouring trials of one tier that share one read of the history.

    Each trial is a row. A slot is one window of one channel's history, and holds one run of each
    row; a row with nothing to add there has a run of length 0. The core takes `lanes` slots at a
    time, which is one pass. A run covers the samples that lie `lag` to `lag + length - 1` before
    the output column, counted in the tier's downsampled samples.
    """

    channel: Ints  # (slot,)
    lag: Ints  # (row, slot)
    length: Ints  # (row, slot)
    tier: int = 0

    @property
    def rows(self) -> int:
        return len(self.lag)

    def windows(self, sizes: Sizes) -> tuple[Ints, Ints]:
        """Per slot: how many words before the block's end the window starts, and its words."""
        newest, oldest = self.lag.min(axis=0), (self.lag + self.length).max(axis=0)
        return _window(newest, oldest, sizes.in_tier(self.tier))


def top_tier(runs: RunTable) -> int:
    return bits_for(int(runs.steps[-1]))


def make_schedule(runs: RunTable, sizes: Sizes) -> list[Tile]:
    """Tiles in trial order, each with as many rows as its accumulators and windows allow."""
    numbered = ((bits_for(tier.step), tier.runs) for tier in runs.tiers)
    return [
        replace(tile, tier=tier)
        for tier, own in numbered
        for tile in _tier_tiles(own, sizes.in_tier(tier))
    ]


def _tier_tiles(runs: RunTable, sizes: Sizes) -> list[Tile]:
    runs = _split_long_runs(runs, sizes.window - sizes.block - sizes.steps + 1)
    # A channel's second run goes in another slot than its first. Ordering slots by that rank
    # and then by channel keeps neighbours alike, which is what makes the tables small.
    place = runs.trial * runs.channels + runs.channel
    rank = np.arange(len(runs)) - np.searchsorted(place, place)
    keys, slot = np.unique(rank * runs.channels + runs.channel, return_inverse=True)

    tiles = []
    end = runs.trials
    # Working down from the last trial leaves the one short tile where windows are cheapest.
    while end:
        first = _first_row(runs, slot, len(keys), end, sizes)
        tiles.append(_tile(runs, slot, keys % runs.channels, range(first, end), sizes.lanes))
        end = first
    return tiles[::-1]


def _window(newest: Ints, oldest: Ints, sizes: Sizes) -> tuple[Ints, Ints]:
    """A window's start, in words before the block's end, and its length in words.

    `newest` is the smallest lag in it, and `oldest` that of the sample that has just left a run.
    """
    age = -(-oldest // sizes.steps) + sizes.block_words
    return age, age - newest // sizes.steps


def _split_long_runs(runs: RunTable, longest: int) -> RunTable:
    pieces = -(-runs.length // longest)
    if (pieces == 1).all():
        return runs
    rows = np.repeat(runs.rows, pieces, axis=0)
    done = (np.arange(len(rows)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) * longest
    rows[:, 2] += done
    rows[:, 3] = np.minimum(rows[:, 3] - done, longest)
    return RunTable.from_rows(runs.trials, runs.channels, rows)


def _first_row(runs: RunTable, slot: Ints, slots: int, end: int, sizes: Sizes) -> int:
    newest = np.full(slots, np.iinfo(np.int64).max)
    oldest = np.zeros(slots, dtype=np.int64)
    least = max(end - sizes.tile, 0)
    for trial in reversed(range(least, end)):
        own = runs.of_trial(trial)
        used, lag = slot[own], runs.lag[own]
        newest[used] = np.minimum(newest[used], lag)
        oldest[used] = np.maximum(oldest[used], lag + runs.length[own])
        if (_window(newest[used], oldest[used], sizes)[1] > sizes.window_words).any():
            return trial + 1
    return least


def _tile(runs: RunTable, slot: Ints, channels: Ints, trials: range, lanes: int) -> Tile:
    own = slice(runs.of_trial(trials[0]).start, runs.of_trial(trials[-1]).stop)
    used, column = np.unique(slot[own], return_inverse=True)
    slots = max(-(-len(used) // lanes), 1) * lanes
    channel = np.zeros(slots, dtype=np.int64)
    channel[: len(used)] = channels[used]
    lag, length = np.zeros((2, len(trials), slots), dtype=np.int64)
    lag[runs.trial[own] - trials[0], column] = runs.lag[own]
    length[runs.trial[own] - trials[0], column] = runs.length[own]

    # An empty run adds and subtracts the same sample. Its lag copies the row's previous real run,
    # which encodes cheaply, but stays inside the window so that the sample is defined.
    real = length > 0
    oldest = lag.max(axis=0)
    newest = np.where(real, lag, oldest).min(axis=0)
    last_real = np.maximum.accumulate(np.where(real, np.arange(slots), 0), axis=1)
    return Tile(channel, np.take_along_axis(lag, last_real, axis=1).clip(newest, oldest), length)
