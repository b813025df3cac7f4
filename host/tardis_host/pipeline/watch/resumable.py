"""A live search that carries on after a pause in its input, or a failure of its engine.

A chain gives a burst's events only once later spectra have followed its sweep. So during a pause
the chain is given empty spectra, as time passes. If the data then resume where they stopped, those
were a mistake, and a new search starts from earlier in the ring. The same happens after a failure.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tardis_host.candidates.tracks import is_same_burst, tracks_of
from tardis_host.conditioning.lead_in import HEAD_SPECTRA
from tardis_host.live.ring import Ring
from tardis_host.pipeline.stream import Found, Search
from tardis_host.pipeline.watch.tally import Tally
from tardis_host.recordings.blocks import Block
from tardis_model.chain import FLUSH_COLUMNS
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.planning.plan import Plan

PAUSE_S = 1.25  # longer than the wait for each of AMBER's pages, which hold 1.024 s
_JITTER_S = 0.25  # empty spectra stay this far behind the clock, to leave room for late data
_MIN_HEAD_SPECTRA, _HEAD_WAIT_S = 1024, 1.0  # a live search starts once it has both
_SLACK_SPECTRA = 64
_BLOCK_SPECTRA = 1024


class ResumableSearch:
    """Searches the blocks that are taken from the ring. It gives each burst once."""

    def __init__(
        self, new_search: Callable[[], Search], ring: Ring, plan: Plan, is_live: bool
    ) -> None:
        self._new_search, self._ring, self._is_live = new_search, ring, is_live
        self._sweep = int(plan.runs.delays.max()) + 4 * _SLACK_SPECTRA
        self._flush = FLUSH_COLUMNS * plan.runs.tiers[-1].step + _SLACK_SPECTRA
        self._max_rewind = self._sweep + self._flush + HEAD_SPECTRA
        self._search: Search | None = None
        self._started_at = 0.0
        self._data_end = 0  # the search has had the ring's spectra up to here
        self._latest: Sequence[Block] = ()
        self._unfinished: list[Found] = []  # bursts whose sweeps have yet to end
        self._given_to = -math.inf  # earlier searches gave the sweeps that end before this
        self._decided_to = -math.inf  # `_given_to`, once the last search's bursts are given
        self._given: list[Found] = []  # by this search, near its end
        self._given_earlier: list[Found] = []
        self._earlier_counts = Counter[str]()
        self.counts, self.tally = Counter[str](), Tally(ring.beams)
        self.searched_to = self.starts = 0

    def mask_counts(self) -> MaskCounts | None:
        return self._search.mask_counts() if self._search else None

    def push(self, blocks: Sequence[Block]) -> list[Found]:
        """Search the ring's next blocks, and return the bursts that are now due."""
        self.tally.add(blocks)
        first, found = blocks[0].first, []
        padded = (
            max(self._search.pushed.stop - first, 0) if self._search and self._search.pushed else 0
        )
        if any((block.missing[:padded] < 1).any() for block in blocks):
            self._unfinished = [one for one in self._interrupt() if self._has_ended(one)]
            found, padded = self._release(), 0
        search = self._search or self._start(first)
        self._data_end, self._latest = first + len(blocks[0].samples), blocks
        if first + padded < self._data_end:
            search.push([_without_first(block, padded) for block in blocks])
        is_late = self._is_live and time.monotonic() - self._started_at > _HEAD_WAIT_S
        if is_late and search.held_spectra >= _MIN_HEAD_SPECTRA:
            search.start_from_held()
        return found + self._due(search)

    def idle(self) -> list[Found]:
        """Call this when the ring has no blocks."""
        silent_s, sample_s = self._ring.silent_s, self._ring.band.sample_s
        if not self._search or not self._is_live or silent_s < PAUSE_S:
            return []
        if silent_s > self._ring.ahead * sample_s:  # any later data will lie outside the ring
            return self.finish()
        return self._pad(self._search, round((silent_s - _JITTER_S) / sample_s))

    def skip(self, blocks: Sequence[Block]) -> None:
        """Take blocks while there is no engine. The latest can still be searched later."""
        self.tally.add(blocks)
        self.tally.lost_to(self._earliest_start(self._ring.taken))

    def finish(self) -> list[Found]:
        """Search to the end of the data, including the sweeps that the end cuts short."""
        if self._search:
            self._unfinished += self._search.finish()
            self._end_search(self._data_end)
            self.tally.searched_to(self._data_end)
        return self._release(everything=True)

    def finish_quickly(self) -> list[Found]:
        """Leave out the sweeps that the end cuts short, which take as long as the longest sweep."""
        found = self._pad(self._search, self._flush) if self._search else []
        return found + self.abandon()

    def abandon(self) -> list[Found]:
        """End the search without using its engine again."""
        self._unfinished = self._interrupt()
        return self._release(everything=True)

    def forget(self) -> None:
        """The ring is about to move or end, so nothing in it can be searched again."""
        self.tally.lost_to(math.inf)
        self._given_to = self._decided_to = -math.inf
        self._given, self._given_earlier = [], []

    def _earliest_start(self, first: int) -> int:
        return max(first - self._max_rewind, self._ring.span.start)

    def _start(self, first: int) -> Search:
        """A new search, which has had the spectra before `first` that any open sweep needs."""
        wanted = min(self._given_to - self._sweep, first - HEAD_SPECTRA)
        start = int(max(wanted, self._earliest_start(first)))
        self.tally.lost_to(start)
        self._given_earlier = self._recent(self._given_earlier + self._given)
        self._given, self._data_end, self._started_at = [], start, time.monotonic()
        self._search = search = self._new_search()
        self.starts += 1
        for blocks in self._ring.again(start, first, _BLOCK_SPECTRA):
            search.push(blocks)
        return search

    def _pad(self, search: Search, spectra: int) -> list[Found]:
        """Give the chain empty spectra, until it has had so many after the data."""
        search.start_from_held()
        while (count := min(self._data_end + spectra - search.pushed.stop, _BLOCK_SPECTRA)) > 0:
            empty = np.zeros((count, self._ring.band.channels), self._latest[0].samples.dtype)
            first = search.pushed.stop
            search.push([Block.of(one.beam, first, empty, one.header) for one in self._latest])
        return self._due(search)

    def _due(self, search: Search) -> list[Found]:
        search.flush()
        self._unfinished += search.due()
        self.counts = self._earlier_counts + search.counts
        if search.pushed:
            self.searched_to = min(search.searched_to, self._data_end)
            self.tally.searched_to(self.searched_to)
        return self._release()

    def _interrupt(self) -> list[Found]:
        """End the search where its chain is, and return all its bursts that were not yet given."""
        if not (search := self._search):
            return self._unfinished
        decided_to = search.searched_to - self._flush if search.pushed else -math.inf
        try:
            return self._unfinished + search.abandon()
        finally:
            self._end_search(min(decided_to, self._data_end))

    def _end_search(self, decided_to: float) -> None:
        assert self._search
        self.counts = self._earlier_counts = self._earlier_counts + self._search.counts
        self._search, self._decided_to = None, decided_to

    def _release(self, everything: bool = False) -> list[Found]:
        """The bursts whose sweeps have ended, in that order, less any that were given before."""
        ready = [one for one in self._unfinished if everything or self._has_ended(one)]
        self._unfinished = [
            one for one in self._unfinished if not (everything or self._has_ended(one))
        ]
        fresh = sorted(filter(self._is_new, ready), key=self._sweep_end)
        self._given = self._recent(self._given + fresh)
        if not self._search:
            self._given_to = max(self._given_to, self._decided_to)
        return fresh

    def _is_new(self, found: Found) -> bool:
        one, band = found.row.candidate, self._ring.band
        if self._sweep_end(found) + self._tolerance(found) + _SLACK_SPECTRA < self._given_to:
            return False
        # A sweep that was cut short may have been flagged only for that reason.
        given = (earlier.row.candidate for earlier in self._given_earlier)
        earlier = tracks_of([other for other in given if one.flag or not other.flag], band)
        return not is_same_burst(band, tracks_of([one], band)[0], earlier).any()

    def _recent(self, bursts: list[Found]) -> list[Found]:
        earliest = self._earliest_start(self._data_end)
        return [one for one in bursts if self._sweep_end(one) >= earliest]

    def _has_ended(self, found: Found) -> bool:
        return self._sweep_end(found) - self._tolerance(found) <= self._data_end

    def _sweep_end(self, found: Found) -> float:
        one, band = found.row.candidate, self._ring.band
        return (one.time_s + band.sweep_s(one.dm)) / band.sample_s

    def _tolerance(self, found: Found) -> float:
        """By how many spectra noise may move either end of its sweep."""
        one, band = found.row.candidate, self._ring.band
        return 2 + (one.width_s + band.sweep_s(one.dm) / band.channels) / band.sample_s


def _without_first(block: Block, spectra: int) -> Block:
    samples, missing = block.samples[spectra:], block.missing[spectra:]
    return replace(block, first=block.first + spectra, samples=samples, missing=missing)
