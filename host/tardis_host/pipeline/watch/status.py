"""How a live search is going: its metrics, and its warnings of lost data."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from tardis_host.live.ring import Ring
from tardis_host.live.source import LiveSource
from tardis_host.outputs.live.metrics import Measure
from tardis_host.pipeline.stream import Search
from tardis_model.conditioning.mask_counts import MaskCounts

_WARN_EVERY_S, _MASK_EVERY_S = 10.0, 1.0
_NAMED_BEAMS = 8

log = logging.getLogger(__name__)


class Status:
    """The search's thread calls `update`. Any thread may call `measures`."""

    def __init__(self, ring: Ring, sources: Sequence[LiveSource], warns: bool) -> None:
        self._ring, self._sources, self._warns = ring, sources, warns
        self._warned_at, self._warned_of = time.monotonic(), np.zeros(ring.beams)
        self._masked = np.full(ring.beams, np.nan)
        self._mask_counts: MaskCounts | None = None
        self._mask_read_at = self._searched_to = 0
        self._counts, self._earlier_counts = Counter[str](), Counter[str]()
        self.searched = self._searched_earlier = 0  # spectra

    def update(self, search: Search) -> None:
        if search.pushed:
            self._searched_to = search.searched_to
            self.searched = self._searched_earlier + search.searched_to - search.pushed.start
        self._counts = self._earlier_counts + search.counts
        if (search.pushed.stop - self._mask_read_at) * self._ring.band.sample_s >= _MASK_EVERY_S:
            self._read_mask(search)
        if self._warns and time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warn_of_gaps()

    def end_search(self, search: Search) -> None:
        """Keep a finished search's totals, since the next one counts from zero."""
        self.update(search)
        self._earlier_counts, self._searched_earlier = self._counts, self.searched
        self._mask_counts = None

    def measures(self) -> list[Measure]:
        ring, sample_s, counts = self._ring, self._ring.band.sample_s, self._counts

        def of_beams(name: str, meaning: str, values: Iterable[float]) -> Measure:
            return Measure(name, meaning, {str(n): one for n, one in enumerate(values)}, "beam")

        behind_s = time.monotonic() - ring.arrival(self._searched_to - 1)
        unreadable = sum(source.unreadable for source in self._sources)
        dropped = counts["dropped_events"]
        return [
            Measure("behind_seconds", "Seconds since the last spectrum searched came in", behind_s),
            Measure("searched_seconds_total", "Seconds of data searched", self.searched * sample_s),
            Measure("restarts_total", "Times that the search started again", ring.skips),
            Measure("unreadable_total", "Unreadable heaps and connections", unreadable),
            Measure("events_total", "Events", counts["events"]),
            Measure("dropped_events_total", "Weak events dropped in storms", dropped),
            Measure("unfitted_total", "Candidates with no time for a fit", counts["unfitted"]),
            Measure("ring_bytes", "Bytes in the ring", ring.size_bytes),
            of_beams("gaps_total", "Gaps", ring.gaps),
            of_beams("lost_seconds_total", "Seconds lost", ring.missing * sample_s),
            of_beams("late_total", "Late pieces", ring.late),
            of_beams("repeated_total", "Repeated pieces", ring.repeated),
            of_beams("early_total", "Pieces with no room", ring.early),
            of_beams("masked_ratio", "Fraction masked", self._masked),
        ]

    def _read_mask(self, search: Search) -> None:
        before, now = self._mask_counts, search.mask_counts()
        self._mask_counts, self._mask_read_at = now, search.pushed.stop
        if before and now:
            masked = 1 - now.since(before).searched_fraction.mean(axis=1)
            self._masked = np.where(np.isnan(masked), self._masked, masked)

    def _warn_of_gaps(self) -> None:
        ring = self._ring
        lost, self._warned_of = ring.missing - self._warned_of, ring.missing.copy()
        self._warned_at = time.monotonic()
        if len(beams := np.flatnonzero(lost)):
            names = ", ".join(map(str, beams[:_NAMED_BEAMS]))
            if len(beams) > _NAMED_BEAMS:
                names += f" and {len(beams) - _NAMED_BEAMS} more"
            log.warning("just lost up to %.3g s in beam %s", lost.max() * ring.band.sample_s, names)
