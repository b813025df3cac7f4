"""Compute a tile's sums from the history, by the additions that `sharing` lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Ints
from tardis_model.compiled.history import History, aligned
from tardis_model.compiled.jit import kernel, part
from tardis_model.compiled.sharing import PASS_COLUMNS, STRIDE, SharedTile, share
from tardis_model.compiled.vectors import (
    VECTOR,
    absolute,
    cast,
    cumulative,
    greatest,
    interleaved,
    last,
    load,
    paired,
    prefetch,
    store,
    unsigned_shift,
)
from tardis_model.conditioning.scale import Scale
from tardis_model.dedispersion.dedisperser import Sums, sum_dtype
from tardis_model.planning.runs import RunTable

ROW = PASS_COLUMNS + 16  # the sums' row length; a power of two would cause cache conflicts
_NEIGHBOURS = 32  # trials that are summed together while their nodes are in cache
_TERMS_PER_BATCH = 32


class Tiles:
    """The additions for every tier of a table. Enough tiles are made for `threads` to share."""

    def __init__(self, runs: RunTable, threads: int = 1) -> None:
        self.runs, self._dtype = runs, sum_dtype(runs)
        self.all: list[tuple[int, SharedTile]] = []  # each with its tier
        self._kept = np.zeros((len(runs.tiers), runs.channels), np.int64)
        for index, tier in enumerate(runs.tiers):
            for tile in share(tier.runs, max(-(-tier.runs.trials // threads), _NEIGHBOURS)):
                self.all.append((index, tile))
                channel, lag, length = tile.slots.T
                most = np.repeat(tile.nodes[:-1, 1], np.diff(tile.nodes[:, 3]))
                np.maximum.at(self._kept[index], channel, (most + lag + length).astype(np.int64))

    def history(self, block: int, scale: Scale) -> History:
        return History([tier.step for tier in self.runs.tiers], self._kept, block, scale)

    def scratch(self) -> "Scratch":
        return Scratch([tile for _, tile in self.all], self._dtype)

    def sums_before(self, tier: int, tile: SharedTile, history: History, column: int) -> Sums:
        """Each trial's sum just before `column`, from which its differences are integrated."""
        runs = self.runs.tiers[tier].runs
        own = runs.in_steps(tile.trials.start, tile.trials.stop)
        firsts, *columns = own.stored
        ends = column - 1 - history.first[tier] - runs.delays[tile.trials]
        table: Any = firsts, *(column.astype(np.int32) for column in columns)
        return _add_runs(history.samples, history.places[tier], ends, *table).astype(self._dtype)


class Scratch:
    """One thread's working buffers."""

    def __init__(self, tiles: list[SharedTile], dtype: type[np.signedinteger]) -> None:
        self._nodes = aligned(max(int(tile.nodes[-1, 0]) for tile in tiles), np.int16)
        trials = max(len(tile.trial_terms) - 1 for tile in tiles)
        self._sums = aligned(trials * ROW, dtype).reshape(trials, ROW)

    def add_up(
        self, tier: int, tile: SharedTile, history: History, column: int, count: int, latest: Sums
    ) -> Sums:
        """The tile's sums, in the first `count` of ROW columns. They continue from `latest`."""
        places, at = history.places[tier], column - history.first[tier]
        made = tile.sub_bands, tile.nodes, tile.slots
        peaks = _make_nodes(history.samples, places + at, count, *made, self._nodes)
        terms, sums = (tile.trial_terms, tile.terms), self._sums[: len(latest)]
        _add_nodes(self._nodes, *terms, peaks[tile.term_nodes], count, latest, sums)
        return sums


@kernel
def _add_runs(
    samples: Any, places: Ints, origins: Ints, firsts: Ints, channel: Any, start: Any, length: Any
) -> Ints:
    sums = np.zeros(len(origins), np.int64)
    for trial in range(len(origins)):
        for run in range(firsts[trial], firsts[trial + 1]):
            first = places[channel[run]] + origins[trial] + start[run]
            for place in range(first, first + length[run]):
                sums[trial] += samples[place]
    return sums


@kernel
def _make_nodes(
    samples: Any, places: Ints, count: int, sub_bands: Any, nodes: Any, slots: Any, series: Any
) -> NDArray[np.int32]:
    """Compute every node's time series. Return each node's largest absolute value."""
    peaks = np.zeros(len(nodes), np.int32)
    entering, leaving = np.empty(len(slots), np.int64), np.empty(len(slots), np.int64)
    for slot in range(len(slots)):
        entering[slot] = places[slots[slot, 0]] - slots[slot, 1]
        leaving[slot] = entering[slot] - slots[slot, 2]
    for sub_band in range(len(sub_bands) - 1):
        first, end = sub_bands[sub_band], sub_bands[sub_band + 1]
        oldest, newest = 0, 1 << 30
        for node in range(first, end):
            oldest, newest = (
                max(oldest, nodes[node, 1]),
                min(newest, nodes[node, 1] - nodes[node, 2]),
            )
        for column in range(-oldest, count - newest, STRIDE):
            for slot in range(nodes[first, 3], nodes[first + 1, 3]):
                prefetch(samples, entering[slot] + column + 2 * STRIDE)
                prefetch(samples, entering[slot] + column + 2 * STRIDE + 64)
            for node in range(first, end):
                n = column + nodes[node, 1]
                if 0 <= n < count + nodes[node, 2]:
                    for ahead in range(STRIDE, 2 * STRIDE, 32):
                        prefetch(series, nodes[node, 0] + n + ahead)
                    own = nodes[node, 3], nodes[node + 1, 3]
                    changes = _changes(samples, entering, leaving, own[0], own[1], column)
                    store(series, nodes[node, 0] + n, changes)
                    peaks[node] = max(peaks[node], greatest(absolute(changes)))
    return peaks


@part
def _changes(samples: Any, entering: Ints, leaving: Ints, first: int, end: int, column: int) -> Any:
    """One node's changes. Bytes are added as 16-bit pairs, which is quicker than widening them."""
    both = odd = paired(load(samples, 0, STRIDE)) * 0
    for slot in range(first, end):
        new = paired(load(samples, entering[np.uint64(slot)] + column, STRIDE))
        old = paired(load(samples, leaving[np.uint64(slot)] + column, STRIDE))
        both, odd = both + new - old, odd + unsigned_shift(new, 8) - unsigned_shift(old, 8)
    return cast(interleaved(both - (odd << 8), odd), np.int16)


@part
def _added(series: Any, places: Any, first: int, end: int, n: int) -> Any:
    added = load(series, places[np.uint64(first)] + n, STRIDE)
    for index in range(first + 1, end):
        added = added + load(series, places[np.uint64(index)] + n, STRIDE)
    return added


@kernel
def _add_nodes(
    series: Any, trial_terms: Any, terms: Any, peaks: Any, count: int, latest: Any, sums: Any
) -> None:
    # Terms are added in 16 bits for as long as their peaks show that the sum cannot overflow.
    stops, next_terms = np.empty(len(terms), np.int32), np.empty(len(latest), np.int32)
    for trial in range(len(latest)):
        first, reach = trial_terms[trial], 0
        for term in range(first, trial_terms[trial + 1]):
            reach += peaks[term]
            if reach >= 1 << 15 or term - first == _TERMS_PER_BATCH:
                first, reach = term, peaks[term]
            stops[first] = term + 1

    for group in range(0, len(latest), _NEIGHBOURS):
        end = min(group + _NEIGHBOURS, len(latest))
        for n in range(0, count, STRIDE):
            for trial in range(group, end):
                store(sums, trial * ROW + n, load(sums, 0, STRIDE) * 0)
                next_terms[trial] = trial_terms[trial]
            is_done = False
            while not is_done:
                is_done = True
                for trial in range(group, end):
                    term, place = next_terms[trial], trial * ROW + n
                    if term < trial_terms[trial + 1]:
                        changes = _added(series, terms, term, stops[term], n)
                        store(sums, place, load(sums, place, STRIDE) + changes)
                        next_terms[trial], is_done = stops[term], False
        for trial in range(group, end):
            before = load(sums, 0, VECTOR) * 0 + latest[trial]
            for place in range(trial * ROW, trial * ROW + count, VECTOR):
                rising = cumulative(load(sums, place, VECTOR))
                store(sums, place, rising + before)
                before = before + last(rising)
            latest[trial] = sums[trial, count - 1]
