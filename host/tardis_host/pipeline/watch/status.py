"""How a live search is going: its metrics, and its warnings of lost data."""

import logging
import time
from collections.abc import Iterable, Sequence

import numpy as np

from tardis_host.candidates.losses import lost_sensitivity
from tardis_host.live.ring import Ring
from tardis_host.live.source import LiveSource
from tardis_host.outputs.live.metrics import Measure
from tardis_host.pipeline.watch.resumable import ResumableSearch
from tardis_model.arrays import Floats
from tardis_model.conditioning.mask_counts import MaskCounts

_WARN_EVERY_S, _MASK_EVERY_S = 10.0, 1.0
_NAMED_BEAMS = 8

log = logging.getLogger(__name__)


class Status:
    """The search's thread calls `update`. Any thread may call `measures`."""

    def __init__(
        self, search: ResumableSearch, ring: Ring, sources: Sequence[LiveSource], warns: bool
    ) -> None:
        self._search, self._ring, self._sources, self._warns = search, ring, sources, warns
        self._warned_at, self._warned_of = time.monotonic(), np.zeros(ring.beams)
        self._masked = np.full(ring.beams, np.nan)
        self._mask_counts: MaskCounts | None = None
        self._mask_read_at = self._mask_starts = 0
        self._followed = 0  # spectra, in all beams
        self.failures = 0  # of the engine or the search

    @property
    def searched_s(self) -> float:
        """The mean over the beams."""
        return float(self._search.tally.searched.mean()) * self._ring.band.sample_s

    @property
    def lost_s(self) -> Floats:
        """For each beam, the data that never came, or that came and could not be searched."""
        return (self._ring.missing + self._search.tally.unsearched) * self._ring.band.sample_s

    def sensitivity_notes(self) -> list[str]:
        """How much sensitivity was lost, for how long and why. The times are summed over beams."""
        counts = {**self._search.counts, "followed_spectra": self._followed}
        spectra = round(self._search.tally.searched.sum())
        return lost_sensitivity(counts, spectra, self._ring.band.sample_s) if spectra else []

    def update(self) -> None:
        if abs(self._ring.taken - self._mask_read_at) * self._ring.band.sample_s >= _MASK_EVERY_S:
            self._read_mask()
        if self._warns and time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warn_of_gaps()

    def measures(self) -> list[Measure]:
        ring, counts = self._ring, self._search.counts

        def of_beams(name: str, meaning: str, values: Iterable[float]) -> Measure:
            return Measure(name, meaning, {str(n): one for n, one in enumerate(values)}, "beam")

        behind_s = time.monotonic() - ring.arrival(self._search.searched_to - 1)
        unreadable = sum(source.unreadable for source in self._sources)
        dropped = counts["dropped_events"]
        reduced_s = {
            "raised_noise": counts["noisy_spectra"] * ring.band.sample_s,
            "moving_common_level": self._followed * ring.band.sample_s,
            "dropped_events": counts["crowded_spectra"] * ring.band.sample_s,
        }
        return [
            Measure("behind_seconds", "Seconds since the last spectrum searched came in", behind_s),
            Measure("searched_seconds_total", "Seconds of data searched", self.searched_s),
            Measure("restarts_total", "Times that the search started again", ring.skips),
            Measure("search_failures_total", "Failures of a board or the search", self.failures),
            Measure("unreadable_total", "Unreadable heaps and connections", unreadable),
            Measure("events_total", "Events", counts["events"]),
            Measure("dropped_events_total", "Weak events dropped in storms", dropped),
            Measure("unfitted_total", "Candidates with no time for a fit", counts["unfitted"]),
            Measure("failed_fits_total", "Candidates whose fit failed", counts["failed_fits"]),
            Measure("less_sensitive_seconds_total", "Less sensitive seconds", reduced_s, "cause"),
            Measure("ring_bytes", "Bytes in the ring", ring.size_bytes),
            of_beams("gaps_total", "Gaps", ring.gaps),
            of_beams("lost_seconds_total", "Seconds lost", self.lost_s),
            of_beams("late_total", "Late pieces", ring.late),
            of_beams("repeated_total", "Repeated pieces", ring.repeated),
            of_beams("early_total", "Early pieces", ring.early),
            of_beams("wrong_clock", "Left out for its clock", ring.clocks.is_wrong.astype(int)),
            of_beams("masked_ratio", "Fraction masked", self._masked),
        ]

    def _read_mask(self) -> None:
        # A chain counts from zero each time that it starts.
        before = self._mask_counts if self._mask_starts == self._search.starts else None
        self._mask_counts = now = self._search.mask_counts()
        self._mask_read_at, self._mask_starts = self._ring.taken, self._search.starts
        if before and now:
            masked = 1 - (change := now.since(before)).searched_fraction.mean(axis=1)
            self._followed += int(change.followed.sum())
            self._masked = np.where(np.isnan(masked), self._masked, masked)

    def _warn_of_gaps(self) -> None:
        lost_s, self._warned_of = self.lost_s - self._warned_of, self.lost_s
        self._warned_at = time.monotonic()
        if len(beams := np.flatnonzero(lost_s)):
            names = ", ".join(map(str, beams[:_NAMED_BEAMS]))
            if len(beams) > _NAMED_BEAMS:
                names += f" and {len(beams) - _NAMED_BEAMS} more"
            log.warning("just lost up to %.3g s in beam %s", lost_s.max(), names)
