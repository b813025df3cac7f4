"""Every beam's raw spectra on one timeline: those to be searched next, and those just searched.

Sources put spectra where their times say, from any thread and in any order. The search takes them
block by block, and what has not come by then is a gap.
"""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tardis_host.live.beam_clocks import BeamClocks
from tardis_host.live.observations import Observations
from tardis_host.live.outside import Outside, Piece
from tardis_host.recordings import Recording
from tardis_host.recordings.blocks import Block, RawSpectra
from tardis_model.arrays import Ints, Raw
from tardis_model.survey.band import Band

_POLL_S, _IDLE_S = 0.004, 0.1
_PART_BLOCK_S = 0.5  # after this long with no input, an unfinished block is given as it is
_STRAY_S = 0.5  # a night has not begun until it has had more data than this

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DeliveryPolicy:
    """How a beam's spectra come."""

    patience_s: float  # how long it is waited for, once another beam has the same spectra
    is_ordered: bool = True  # they come in order, and their sender can be kept waiting
    channels: int = 0  # in each piece; 0 means the whole band


class Ring(RawSpectra):
    """Holds `capacity` spectra, of which `ahead` are room for those not yet `taken`.

    Spectrum 0 is at `origin`, in Unix seconds. `missing` is in spectra, and the other counts are of
    gaps or of pieces; all are by beam. `headers` stand for the beams until their own have come.
    """

    def __init__(
        self,
        band: Band,
        policies: Sequence[DeliveryPolicy],
        headers: Sequence[Recording],
        capacity: int,
        ahead: int,
    ) -> None:
        self.band, self.beams, self.ahead, self.capacity = band, len(policies), ahead, capacity
        self.bits = max(header.bits for header in headers)
        self._patience_s = np.array([one.patience_s for one in policies], float)
        self._is_ordered = np.array([one.is_ordered for one in policies])
        self._part = math.gcd(band.channels, *(one.channels for one in policies))
        # Filled now, so that a lack of memory shows at the start.
        dtype = np.uint8 if self.bits <= 8 else np.uint16
        self._samples: Raw = np.full((self.beams, capacity, band.channels), 0, dtype)
        self._present = np.zeros((self.beams, ahead, band.channels // self._part), np.bool_)
        self._came = np.full((self.beams, ahead), np.nan)  # when each untaken spectrum came
        self._arrived = np.full(capacity, np.nan)  # when each taken one first came in any beam
        # The end of each beam's latest piece in the ring, and where its next piece starts.
        self._reach, self._next = np.zeros((2, self.beams), np.int64)
        flags = np.zeros((4, self.beams), np.bool_)
        # A beam "has jumped" from a jump in its timestamps until a piece of it fits again.
        self._has_ended, self._is_stalled, self._in_gap, self._has_jumped = flags
        self.clocks = BeamClocks(self._patience_s, band.sample_s)
        self._observations = Observations(headers)
        self._outside = Outside(self.beams * band.channels * ahead // 4)
        self._lock, self._is_stopped = threading.Condition(), False
        self._pieces, self._last_piece_came = 0, math.nan  # of those that fitted
        self.origin = math.nan
        self.taken = self._floor = 0
        self._recorded = 0  # taken spectra that came in any beam
        self.max_spectra: float = math.inf  # it ends when so many have been recorded
        self.missing = np.zeros(self.beams)
        self.gaps, self.late, self.repeated, self.early = np.zeros((4, self.beams), np.int64)
        self.skips = 0

    @property
    def size_bytes(self) -> int:
        return self._samples.nbytes

    @property
    def span(self) -> range:
        """The spectra that can be read."""
        return range(max(self._floor, self.taken + self.ahead - self.capacity), self.taken)

    @property
    def has_had_enough(self) -> bool:
        return self._recorded >= self.max_spectra

    @property
    def silent_s(self) -> float:
        """For how long no input has come, or 0 if some is still waiting to be taken."""
        with self._lock:
            is_waiting = self._furthest() > self.taken or not self._pieces
            return 0.0 if is_waiting else time.monotonic() - self._last_piece_came

    def place(self, start: float | None, first: int = 0) -> int:
        """The ring's number for spectrum `first` of a source that began at Unix time `start`.

        The first call sets `origin`. A source with no date is taken to have begun then.
        """
        with self._lock:
            if math.isnan(self.origin):
                self.origin = time.time() - first * self.band.sample_s if start is None else start
                self._start_at(first)
            since_s = 0.0 if start is None else start - self.origin
            return first + round(since_s / self.band.sample_s)

    def put(
        self, beam: int, start: int, spectra: Raw, header: Recording, first_channel: int = 0
    ) -> bool:
        """False once no more are wanted. An ordered beam waits here for room."""
        for at in range(0, len(spectra), step := max(1, self.ahead // 4)):
            with self._lock:
                part, now = spectra[at : at + step], time.monotonic()
                piece = Piece(beam, start + at, part, header, first_channel, now)
                self._has_jumped[beam] |= self.clocks.note(beam, piece.start, piece.end, now)
                if self._is_ordered[beam]:
                    self._wait_for_room(piece)
                if not self._is_stopped:
                    self._put(piece)
        return not self._is_stopped

    def end(self, beams: Iterable[int]) -> None:
        with self._lock:
            self._has_ended[list(beams)] = True

    def stop(self) -> None:
        """Accept no more. What has come can still be taken. Safe in a signal's handler."""
        self._is_stopped = True

    def take(self, block: int, max_blocks: int = 1) -> list[Block] | None:
        """The next block of each beam, or an empty list if none is ready for a moment.

        None at the end, or when the input's timestamps have left the ring: see `follow`.
        """
        give_up = time.monotonic() + _IDLE_S
        while True:
            with self._lock:
                self._drop_wrong_clocks()
                end, furthest = self.taken, self._furthest()
                while end < self.taken + max_blocks * block and self._is_ready(end, end + block):
                    end += block
                is_over = self._is_stopped or self._has_ended.all() or self._target() is not None
                if end == self.taken < furthest:
                    part_end = min(furthest, end + block)
                    if is_over or (self._has_paused() and self._is_ready(end, part_end)):
                        end = part_end
                last = self.taken + self.max_spectra - self._recorded
                end = int(min(end, last, self._observations.next_change(self.taken)))
                if end > self.taken:
                    return self._release(end)
                if is_over or self.has_had_enough:
                    return None
            if time.monotonic() > give_up:
                return []
            time.sleep(_POLL_S)

    def follow(self) -> bool:
        """After `take` has given None, move to where the sources are. False if it is the end."""
        with self._lock:
            if self._is_stopped or self._has_ended.all() or self.has_had_enough:
                return False
            if (target := self._target()) is not None:
                if self._recorded * self.band.sample_s > _STRAY_S:
                    self.missing += self._skipped_to(target)
                    self.gaps += ~self._in_gap
                self.skips += 1
                self._start_at(target.start)
                for piece in self._outside.clear():
                    self._put(piece)
            return True

    def again(self, first: int, end: int, size: int) -> Iterator[list[Block]]:
        """Each beam's blocks, of up to `size` spectra, for a part of `span` that was taken."""
        while first < end:
            with self._lock:
                headers = self._observations.at(first)
                stop = int(min(first + size, end, self._observations.next_change(first)))
            yield [
                Block.of(beam, first, self.read(beam, first, stop), header)
                for beam, header in enumerate(headers)
            ]
            first = stop

    def read(self, beam: int, first: int, end: int) -> Raw:
        """(time, channel). Spectra outside `span` are zero, like any that were never recorded."""
        places, span = np.arange(first, end), self.span
        spectra: Raw = self._samples[beam].take(places % self.capacity, axis=0)
        spectra[(places < span.start) | (places >= span.stop)] = 0
        return spectra

    def rewrite(self, beam: int, first: int, spectra: Raw) -> None:
        """Replace spectra within `span`. Only the search's thread may, as only it reads them."""
        self._samples[beam, np.arange(first, first + len(spectra)) % self.capacity] = spectra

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
        self._present[:], self._came[:], self._is_stalled[:] = False, np.nan, False
        self._observations.forget_before(math.inf)
        self._lock.notify_all()

    def _wait_for_room(self, piece: Piece) -> None:
        """After a jump backwards it waits too, since the ring may follow it there."""
        beam, pieces = piece.beam, self._pieces
        while not self._is_stopped and not self.clocks.is_wrong[beam]:
            is_filled = self._present[beam, (piece.end - 1) % self.ahead].any()
            if piece.end > self.taken + self.ahead:
                self._next[beam] = piece.start
            elif (piece.end > self.taken and not is_filled) or not self._has_jumped[beam]:
                return
            elif self._pieces > pieces:  # other beams are going on, so the ring will stay
                self._has_jumped[beam] = False
                return
            self.clocks.note_held_up(beam, now := time.monotonic())
            if piece.start != self._reach[beam]:  # otherwise it only waits for the search
                self._outside.note(piece, now)
            self._lock.wait(_IDLE_S)

    def _put(self, piece: Piece) -> None:
        beam, is_late = piece.beam, piece.start < self.taken
        if is_late and piece.end - 1 in self.span:
            # If it would have been in time, the beam is waited for again.
            is_near = piece.came - self.arrival(piece.end - 1) < self._patience_s[beam]
            self._is_stalled[beam] &= not is_near
        if self.clocks.is_wrong[beam]:
            self._count_left_out([piece])
        elif self.taken < piece.end <= self.taken + self.ahead:
            self.late[beam] += is_late
            self._store(piece)
        elif is_late and not self._has_jumped[beam]:
            self._count_left_out([piece])
        else:
            self._outside.note(piece, piece.came)
            self._count_left_out(self._outside.keep(piece))

    def _store(self, piece: Piece) -> None:
        beam, start = piece.beam, max(piece.start, self.taken)
        places, spectra = np.arange(start, piece.end), piece.spectra[start - piece.start :]
        channels = slice(piece.first_channel, piece.first_channel + spectra.shape[1])
        parts = slice(channels.start // self._part, channels.stop // self._part)
        is_new = ~self._present[beam, places % self.ahead, parts.start]
        if not is_new.all():
            self.repeated[beam] += 1
            places, spectra = places[is_new], spectra[is_new]
        if len(places):
            self._observations.note(beam, int(places[0]), piece.header)
        self._samples[beam, places % self.capacity, channels] = spectra
        self._present[beam, slots := places % self.ahead, parts] = True
        self._came[beam, slots] = np.fmin(self._came[beam, slots], piece.came)
        # Not the furthest so far, or one wrong time would drag the other beams along.
        self._reach[beam] = self._next[beam] = piece.end
        self._is_stalled[beam] = self._has_jumped[beam] = False
        self._pieces, self._last_piece_came = self._pieces + 1, time.monotonic()
        if self._outside:
            self._count_left_out(self._outside.clear())

    def _count_left_out(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            (self.late if piece.start < self.taken else self.early)[piece.beam] += 1

    def _drop_wrong_clocks(self) -> None:
        position_now = (time.time() - self.origin) / self.band.sample_s
        for beam in np.flatnonzero(self.clocks.compare(time.monotonic(), position_now)).tolist():
            log.warning(
                "beam %d's timestamps disagree with the other beams': it is left out until they "
                "agree again",
                beam,
            )
            first = int(max(self.clocks.confirmed_to[beam], self.taken))
            slots = np.arange(first, self.taken + self.ahead) % self.ahead
            self._present[beam, slots], self._came[beam, slots] = False, np.nan
            self._reach[beam] = self._next[beam] = min(first, int(self._reach[beam]))

    def _target(self) -> Piece | None:
        return self._outside.target(self.taken, self.ahead // 2)

    def _skipped_to(self, target: Piece) -> float:
        """The spectra lost in a break: by the timestamps if they are known, or else the clock."""
        headers = (target.header, self._observations.at(self.taken)[target.beam])
        if target.start > self.taken and all(header.start_mjd for header in headers):
            return target.start - self.taken
        break_s = self._outside.since - self._last_piece_came
        return max(round(break_s / self.band.sample_s) - len(target.spectra), 0)

    def _furthest(self) -> int:
        return int(self._reach[~self.clocks.is_doubted].max(initial=self.taken))

    def _has_paused(self) -> bool:
        is_live = bool(np.isfinite(self._patience_s).any())
        return is_live and time.monotonic() - self._last_piece_came > _PART_BLOCK_S

    def _is_ready(self, first: int, end: int) -> bool:
        if (furthest := self._furthest()) < end:
            return False
        is_whole = self._present[:, np.arange(first, end) % self.ahead].all(axis=(1, 2))
        has_passed = self._is_ordered & (self._next >= end)
        is_absent = self._has_ended | self._is_stalled | self.clocks.is_wrong
        if not (awaited := ~(is_whole | has_passed | is_absent)).any():
            return True
        came = self._came[:, np.arange(end - 1, furthest) % self.ahead][~self.clocks.is_doubted]
        waited_s = time.monotonic() - np.fmin.reduce(came, axis=None)
        return bool(waited_s > self._patience_s[awaited].max())

    def _release(self, end: int) -> list[Block]:
        first, places = self.taken, np.arange(self.taken, end)
        slots, untaken = places % self.capacity, places % self.ahead
        present = self._present[:, untaken]
        is_lacking = np.asarray(~present.all(axis=2))
        for beam in np.flatnonzero(is_lacking.any(axis=1)).tolist():
            self._fill(beam, slots, present[beam])
        missing = (~present).mean(axis=2)
        self.missing += missing.sum(axis=1)
        self._recorded += int(present.any(axis=(0, 2)).sum())
        self.gaps += (np.diff(np.c_[self._in_gap, is_lacking].astype(np.int8)) > 0).sum(axis=1)
        self._in_gap = is_lacking[:, -1]
        self._is_stalled = ~present[:, -1].any(axis=1) & (self._reach <= self.taken)
        self._is_stalled &= np.isfinite(self._patience_s)
        self._arrived[slots] = np.fmin.reduce(self._came[:, untaken], initial=time.monotonic())
        self._present[:, untaken], self._came[:, untaken] = False, np.nan
        self.taken = end
        self._observations.forget_before(self.span.start)
        self._lock.notify_all()
        return [
            Block(beam, first, self._samples[beam].take(slots, axis=0), missing[beam], header)
            for beam, header in enumerate(self._observations.at(first))
        ]

    def _fill(self, beam: int, slots: Ints, present: NDArray[np.bool_]) -> None:
        """Zero each lost spectrum. A lost sub-band gets its recent level, as zero is a dip."""
        spectra, has_some = self._samples[beam, slots], present.any(axis=1, keepdims=True)
        known = present.repeat(self._part, axis=1)
        spectra *= known
        if (holes := has_some & ~known).any():
            recent = np.concatenate([self.read(beam, self.taken - len(slots), self.taken), spectra])
            counts = np.count_nonzero(recent, axis=0)
            np.copyto(spectra, np.rint(recent.sum(axis=0) / np.maximum(counts, 1)), "unsafe", holes)
        self._samples[beam, slots] = spectra
