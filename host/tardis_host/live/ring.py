"""Every beam's raw spectra on one timeline: those to be searched next, and those just searched.

Sources put spectra where their times say, from any thread and in any order. The search takes them
block by block, and what has not come by then is a gap.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tardis_host.recordings import Recording
from tardis_host.recordings.blocks import Block, RawSpectra
from tardis_model.arrays import Ints, Raw
from tardis_model.survey.band import Band

_POLL_S, _IDLE_S = 0.004, 0.1
_ASTRAY_S = 0.5  # the ring follows sources that have all been outside it for so long


@dataclass(frozen=True)
class DeliveryPolicy:
    """How a beam's spectra come."""

    patience_s: float  # how long it is waited for, once another beam has the same spectra
    is_ordered: bool = True  # they come in order, and their sender can be kept waiting
    channels: int = 0  # at a time; 0 is all


class Ring(RawSpectra):
    """Holds `capacity` spectra, of which `ahead` are room for those not yet `taken`.

    Spectrum 0 is at `origin`, in Unix seconds. `missing` is in spectra, and the other counts are of
    gaps or of pieces; all are by beam.
    """

    def __init__(
        self, band: Band, policies: Sequence[DeliveryPolicy], bits: int, capacity: int, ahead: int
    ) -> None:
        self.band, self.beams, self._ahead, self.capacity = band, len(policies), ahead, capacity
        self._patience_s = np.array([one.patience_s for one in policies])
        self._is_ordered = np.array([one.is_ordered for one in policies])
        self._part = math.gcd(band.channels, *(one.channels for one in policies))
        # Filled now, so that a lack of memory shows at the start.
        shape, dtype = (self.beams, capacity, band.channels), np.uint8 if bits <= 8 else np.uint16
        self._samples: Raw = np.full(shape, 0, dtype)
        self.bits = bits
        # For each beam, the spectrum at which each observation that is still ahead starts.
        self._headers = [deque[tuple[float, Recording]]() for _ in policies]
        self._present = np.zeros((self.beams, ahead, band.channels // self._part), np.bool_)
        self._arrived = np.full(capacity, np.nan)
        self._reach, self._next = np.zeros((2, self.beams), np.int64)
        self._has_ended, self._is_stalled, self._in_gap = np.zeros((3, self.beams), np.bool_)
        self._astray: dict[int, int] = {}  # where beams are, since anything last fitted
        self._astray_s = (0.0, 0.0)
        self._lock, self._is_stopped = threading.Condition(), False
        self.origin, self.is_dated = math.nan, True
        self.taken = self._floor = 0
        self._last: float = math.inf
        self.max_spectra: float = math.inf  # after so many, it ends
        self.missing = np.zeros(self.beams)
        self.gaps, self.late, self.repeated, self.early = np.zeros((4, self.beams), np.int64)
        self.skips = 0

    @property
    def size_bytes(self) -> int:
        return self._samples.nbytes

    @property
    def span(self) -> range:
        """The spectra that can be read."""
        return range(max(self._floor, self.taken + self._ahead - self.capacity), self.taken)

    def place(self, start: float | None, first: int = 0) -> int:
        """Of a source's spectrum `first`. The first to ask sets `origin`; no date means that."""
        with self._lock:
            if math.isnan(self.origin):
                self.is_dated = start is not None
                self.origin = time.time() - first * self.band.sample_s if start is None else start
                self._last = first + self.max_spectra
                self._start_at(first)
            since_s = 0.0 if start is None else start - self.origin
            return first + round(since_s / self.band.sample_s)

    def begin_observation(self, beam: int, start: float, header: Recording) -> None:
        """The beam's spectra from `start` on belong to this header."""
        with self._lock:
            self._headers[beam].append((start, header))

    def put(self, beam: int, start: int, spectra: Raw, first_channel: int = 0) -> bool:
        """False once no more are wanted. An ordered beam waits here for room."""
        channels = slice(first_channel, first_channel + spectra.shape[1])
        for at in range(0, len(spectra), step := max(1, self._ahead // 4)):
            with self._lock:
                self._put(beam, start + at, spectra[at : at + step], channels)
        return not self._is_stopped

    def end(self, beams: Iterable[int]) -> None:
        with self._lock:
            self._has_ended[list(beams)] = True

    def stop(self) -> None:
        """Want no more. What has come can still be taken. Safe in a signal's handler."""
        self._is_stopped = True

    def take(self, block: int, max_blocks: int = 1) -> list[Block] | None:
        """The next block of each beam, or an empty list if none is ready for a moment.

        None at the end, or where the sources have left the ring: see `follow`.
        """
        give_up = time.monotonic() + _IDLE_S
        while True:
            with self._lock:
                end = self.taken
                while end < self.taken + max_blocks * block and self._is_ready(end, end + block):
                    end += block
                is_over = self._is_stopped or self._has_ended.all() or self._target() is not None
                if end == self.taken and is_over:
                    end = max(end, min(int(self._reach.max()), end + block))
                if (end := int(min(end, self._last, self._next_observation()))) > self.taken:
                    return self._release(end)
                if is_over or end == self._last:
                    return None
            if time.monotonic() > give_up:
                return []
            time.sleep(_POLL_S)

    def follow(self) -> bool:
        """After `take` has given None, move to where the sources are. False if it is the end."""
        with self._lock:
            if self._is_stopped or self._has_ended.all() or self.taken >= self._last:
                return False
            if (target := self._target()) is not None:
                self.missing += max(min(target, self._last) - self.taken, 0)
                self.gaps += ~self._in_gap
                self.skips += 1
                self._start_at(target)
            return self.taken < self._last

    def read(self, beam: int, first: int, end: int) -> Raw:
        """(time, channel). Spectra outside `span` are zero, like any that were never recorded."""
        places, span = np.arange(first, end), self.span
        spectra: Raw = self._samples[beam].take(places % self.capacity, axis=0)
        spectra[(places < span.start) | (places >= span.stop)] = 0
        return spectra

    def along(self, starts: Ints, count: int) -> Iterator[Raw]:
        """For each beam, as `read`, but with each channel from its own start."""
        places, span = starts + np.arange(count)[:, None], self.span
        cells = places % self.capacity * len(starts) + np.arange(len(starts))
        is_held = (places >= span.start) & (places < span.stop)
        return (samples.take(cells) * is_held for samples in self._samples)

    def arrival(self, spectrum: int) -> float:
        """When it first came in any beam, by `time.monotonic`."""
        if not (span := self.span):
            return time.monotonic()
        return float(self._arrived[min(max(spectrum, span[0]), span[-1]) % self.capacity])

    def _start_at(self, first: int) -> None:
        self.taken = self._floor = first
        self._reach[:] = self._next[:] = first
        self._present[:], self._arrived[:], self._is_stalled[:] = False, np.nan, False
        self._astray.clear()
        self._lock.notify_all()

    def _put(self, beam: int, start: int, spectra: Raw, channels: slice) -> None:
        end = start + len(spectra)
        while end > self.taken + self._ahead and not self._is_stopped:
            self._note_astray(beam, start)
            if not self._is_ordered[beam]:
                self.early[beam] += 1
                return
            self._next[beam] = start
            self._lock.wait(_IDLE_S)
        if self._is_stopped:
            return
        now = time.monotonic()
        if start < self.taken:
            self.late[beam] += 1
            if end - 1 in self.span and now - self.arrival(end - 1) < self._patience_s[beam]:
                self._is_stalled[beam] = False  # it would have been in time
            if end <= self.taken:
                return self._note_astray(beam, start)
            start, spectra = self.taken, spectra[self.taken - start :]
        places = np.arange(start, end)
        parts = slice(channels.start // self._part, channels.stop // self._part)
        is_new = ~self._present[beam, places % self._ahead, parts.start]
        if not is_new.all():
            self.repeated[beam] += 1
            places, spectra = places[is_new], spectra[is_new]
        slots = places % self.capacity
        self._samples[beam, slots, channels] = spectra
        self._present[beam, places % self._ahead, parts] = True
        self._arrived[slots] = np.fmin(self._arrived[slots], now)
        # Not the furthest so far, or one wrong time would drag the other beams along.
        self._reach[beam] = self._next[beam] = end
        self._is_stalled[beam] = False
        self._astray.clear()

    def _note_astray(self, beam: int, start: int) -> None:
        now = time.monotonic()
        self._astray_s = self._astray_s[0] if self._astray else now, now
        self._astray[beam] = start

    def _target(self) -> int | None:
        if self._astray_s[1] - self._astray_s[0] < _ASTRAY_S:
            return None
        later = [at for at in self._astray.values() if at > self.taken + self._ahead // 2]
        return min(later or [at for at in self._astray.values() if at < self.taken], default=None)

    def _is_ready(self, first: int, end: int) -> bool:
        if self._reach.max() < end:
            return False
        is_whole = self._present[:, np.arange(first, end) % self._ahead].all(axis=(1, 2))
        has_passed = self._is_ordered & (self._next >= end)
        if not (awaited := ~(is_whole | has_passed | self._has_ended | self._is_stalled)).any():
            return True
        times = self._arrived[np.arange(end - 1, self._reach.max()) % self.capacity]
        waited_s = time.monotonic() - times[np.isfinite(times).argmax()]
        return bool(waited_s > self._patience_s[awaited].max())

    def _next_observation(self) -> float:
        """Drop the headers of observations that have ended. A block may not cross into another."""
        for headers in self._headers:
            while len(headers) > 1 and headers[1][0] <= self.taken:
                headers.popleft()
        return min(
            (headers[1][0] for headers in self._headers if len(headers) > 1), default=math.inf
        )

    def _release(self, end: int) -> list[Block]:
        first, places = self.taken, np.arange(self.taken, end)
        slots, present = places % self.capacity, self._present[:, places % self._ahead]
        is_lacking = np.asarray(~present.all(axis=2))
        for beam in np.flatnonzero(is_lacking.any(axis=1)).tolist():
            self._fill(beam, slots, present[beam])
        missing = (~present).mean(axis=2)
        self.missing += missing.sum(axis=1)
        self.gaps += (np.diff(np.c_[self._in_gap, is_lacking].astype(np.int8)) > 0).sum(axis=1)
        self._in_gap = is_lacking[:, -1]
        self._is_stalled = ~present[:, -1].any(axis=1) & (self._reach <= self.taken)
        self._is_stalled &= np.isfinite(self._patience_s)
        self._present[:, places % self._ahead] = False
        self._arrived[slots] = np.fmin(self._arrived[slots], time.monotonic())
        self._arrived[(places + self._ahead) % self.capacity] = np.nan
        self.taken = end
        self._lock.notify_all()
        return [
            Block(
                beam, first, self._samples[beam].take(slots, axis=0), missing[beam], headers[0][1]
            )
            for beam, headers in enumerate(self._headers)
        ]

    def _fill(self, beam: int, slots: Ints, present: NDArray[np.bool_]) -> None:
        """A lost spectrum is zero. Where only a part is lost, that would be a dip: it is level."""
        spectra, has_some = self._samples[beam, slots], present.any(axis=1, keepdims=True)
        known = present.repeat(self._part, axis=1)
        spectra *= known
        if (holes := has_some & ~known).any():
            recent = np.concatenate([self.read(beam, self.taken - len(slots), self.taken), spectra])
            counts = np.count_nonzero(recent, axis=0)
            np.copyto(spectra, np.rint(recent.sum(axis=0) / np.maximum(counts, 1)), "unsafe", holes)
        self._samples[beam, slots] = spectra
