"""Turn runs into a list of additions, in which neighbouring trials share partial sums.

From one output sample to the next, a run's sum changes by the sample that enters less the one that
leaves. Over a sub-band, neighbouring trials often have the same runs apart from a shift in time.
The changes of such a pattern of runs are added once, into a partial sum called a node. Each trial
then adds up its nodes, each at its own lag; one such use is a term. Only identical patterns are
shared, so every sum stays exact for any table.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Ints
from tardis_model.compiled.jit import kernel, part
from tardis_model.planning.response import spread
from tardis_model.planning.runs import RunTable

_Rows = NDArray[np.int32]

PASS_COLUMNS = 4096  # output samples that are summed in one pass
STRIDE = 128  # samples per vector addition: half of AVX2's registers
_LINE = 32  # values of a node in a cache line
_MAX_SLOTS = 128  # runs in a node; this many changes of 8-bit samples fit in 16 bits
_MAX_NODES, _MAX_TRIALS = 2048, 512  # per tile, so that its nodes stay in the last-level cache
_MAX_SHIFT = 1024  # uses of a pattern that are further apart share too little
_SUB_BAND_BITS = range(2, 8)
_NODE_COST = 4  # the cost of storing a node and reading it back, in additions
_SAMPLED_TRIALS = 128


class SharedTile(NamedTuple):
    """A group of neighbouring trials, and the nodes that they share.

    Each node's time series lies at `place` in the scratch buffer. To serve every lag at which it is
    used, it starts `most` samples before the pass and is `extra` samples longer.
    """

    trials: slice
    sub_bands: _Rows  # each sub-band's first node, and then the count of nodes
    nodes: _Rows  # (place, most, extra, first slot), and then a row of end offsets
    slots: _Rows  # each node's runs: (channel, lag beyond the node's, length)
    trial_terms: _Rows  # each trial's first term, and then the count of terms
    terms: _Rows  # where each term starts in the scratch buffer
    term_nodes: _Rows


def share(runs: RunTable, max_trials: int) -> Iterator[SharedTile]:
    """The tiles of one tier, using the sub-band width that needs the fewest additions."""

    def patterns(first: int, trials: int, bits: int) -> Any:
        firsts, channel, start, length = runs.stored
        own = slice(firsts[first], firsts[min(first + trials, runs.trials)])
        edges = firsts[first : first + trials + 1] - own.start
        channels, starts, lengths = (one[own].astype(np.int32) for one in (channel, start, length))
        return _patterns(
            edges, channels, starts, lengths, runs.delays[first : first + trials].copy(), bits
        )

    def cost(bits: int) -> float:
        first = max(runs.trials - _SAMPLED_TRIALS, 0) // 2
        nodes, _, trial_terms, terms = patterns(first, _SAMPLED_TRIALS, bits)
        return float(
            (nodes[:, 1].sum() + _NODE_COST * len(nodes) + len(terms)) / (len(trial_terms) - 1)
        )

    bits, first, trials = min(_SUB_BAND_BITS, key=cost), 0, min(max_trials, _MAX_TRIALS)
    while first < runs.trials:
        left = runs.trials - first
        tile = _laid_out(first, bits, *patterns(first, -(-left // -(-left // trials)), bits))
        trials = min(2 * (tile.trials.stop - first), max_trials, _MAX_TRIALS)
        first = tile.trials.stop
        yield tile


def _laid_out(
    first: int, bits: int, nodes: Ints, slots: Ints, trial_terms: Ints, terms: Ints
) -> SharedTile:
    """Build a `SharedTile` from the result of `_patterns`, with its nodes sorted by sub-band."""
    sub_band = slots[nodes[:, 0], 0] >> bits
    order = np.argsort(sub_band, kind="stable")
    slot_first, count, least, most = nodes[order].T
    most += -most % STRIDE  # so that nodes read the same samples at the same time
    # Series lie an odd number of cache lines apart, so that they do not compete for cache sets.
    lines = (PASS_COLUMNS + most - least + STRIDE) // STRIDE * STRIDE // _LINE | 1
    place, node = _firsts(lines) * _LINE, np.argsort(order)[terms[:, 0]]
    columns = place, np.append(most, 0), np.append(most - least, 0), _firsts(count)
    parts = (
        _firsts(np.unique(sub_band, return_counts=True)[1]),
        np.column_stack(columns),
        slots[spread(slot_first, count)[1]],
        trial_terms,
        place[node] + most[node] - terms[:, 1],
        node,
    )
    trials = slice(first, first + len(trial_terms) - 1)
    return SharedTile(trials, *(np.ascontiguousarray(part, np.int32) for part in parts))


def _firsts(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts))


@kernel
def _patterns(
    firsts: Ints, channel: _Rows, start: _Rows, length: _Rows, delays: Ints, bits: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """The distinct patterns in the sub-bands of as many trials as a tile holds.

    Gives nodes (first slot, slots, least lag, most lag), slots (channel, lag beyond the node's,
    length), each trial's first term, and terms (node, lag).
    """
    room = _MAX_NODES
    for trial in range(len(delays)):
        room = max(room, _MAX_NODES + firsts[trial + 1] - firsts[trial])
    nodes, example = np.empty((room, 4), np.int64), np.empty(room, np.int64)
    slots = np.empty((min(len(channel), room * _MAX_SLOTS), 3), np.int64)
    terms, trial_terms = np.empty((len(channel), 2), np.int64), np.zeros(len(firsts), np.int64)
    table = np.full(2 * room + 1, -1)
    node_count = slot_count = term_count = trial = 0
    while trial < len(delays) and node_count < _MAX_NODES:
        run = firsts[trial]
        while run < firsts[trial + 1]:
            end, mixed = run, 0
            stop = min(firsts[trial + 1], run + _MAX_SLOTS)
            while end < stop and channel[end] >> bits == channel[run] >> bits:
                mixed = mixed * 31 + (start[end] - start[run]) * 1009 + length[end]
                end += 1
            lag = delays[trial] + 1 - start[run] - length[run]
            place = ((mixed + channel[run] * 1_000_003) & (1 << 62) - 1) % len(table)
            node, count = table[place], end - run
            while node >= 0 and not (
                nodes[node, 3] - _MAX_SHIFT <= lag <= nodes[node, 2] + _MAX_SHIFT
                and nodes[node, 1] == count
                and _are_alike(channel, start, length, run, example[node], count)
            ):
                place = (place + 1) % len(table)
                node = table[place]
            if node < 0:
                node = table[place] = node_count
                nodes[node, 0], nodes[node, 1], example[node] = slot_count, count, run
                nodes[node, 2] = nodes[node, 3] = lag
                for one in range(run, end):
                    slots[slot_count, 0], slots[slot_count, 2] = channel[one], length[one]
                    slots[slot_count, 1] = start[run] + length[run] - start[one] - length[one]
                    slot_count += 1
                node_count += 1
            nodes[node, 2], nodes[node, 3] = min(nodes[node, 2], lag), max(nodes[node, 3], lag)
            terms[term_count, 0], terms[term_count, 1] = node, lag
            term_count, run = term_count + 1, end
        trial += 1
        trial_terms[trial] = term_count
    return nodes[:node_count], slots[:slot_count], trial_terms[: trial + 1], terms[:term_count]


@part
def _are_alike(
    channel: _Rows, start: _Rows, length: _Rows, one: int, other: int, count: int
) -> bool:
    differs, shift = 0, start[one] - start[other]
    for n in range(count):
        a, b = np.uint64(one + n), np.uint64(other + n)  # unsigned, so that it vectorises
        differs |= channel[a] ^ channel[b] | length[a] ^ length[b] | start[a] - start[b] - shift
    return differs == 0
