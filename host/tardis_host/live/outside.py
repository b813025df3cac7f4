"""Spectra whose timestamps lie outside the ring, kept in case the ring has to move to them."""

import math
from collections import deque
from typing import NamedTuple

from tardis_host.recordings import Recording
from tardis_model.arrays import Raw

_FOLLOW_AFTER_S = 0.5  # the ring moves once pieces have come for so long, and none has fitted


class Piece(NamedTuple):
    beam: int
    start: int
    spectra: Raw
    header: Recording
    first_channel: int
    came: float  # by `time.monotonic`

    @property
    def end(self) -> int:
        return self.start + len(self.spectra)


class Outside:
    """What has come since a piece last fitted in the ring. It keeps up to `max_values` samples."""

    def __init__(self, max_values: int) -> None:
        self._max_values = max_values
        self._kept, self._values = deque[Piece](), 0
        self._latest: dict[int, Piece] = {}  # by beam
        self.since = self._until = math.nan

    def __bool__(self) -> bool:
        return bool(self._latest)

    def note(self, piece: Piece, now: float) -> None:
        self.since, self._until = self.since if self._latest else now, now
        self._latest[piece.beam] = piece

    def keep(self, piece: Piece) -> list[Piece]:
        """Returns the oldest pieces, if there is no longer room for them."""
        self._kept.append(piece)
        self._values += piece.spectra.size
        dropped = []
        while self._values > self._max_values:
            dropped.append(self._kept.popleft())
            self._values -= dropped[-1].spectra.size
        return dropped

    def clear(self) -> list[Piece]:
        """Returns the pieces that were kept."""
        kept, self._kept, self._values, self._latest = list(self._kept), deque(), 0, {}
        return kept

    def target(self, taken: int, reach: int) -> Piece | None:
        """The piece at which the ring should start again, if it should.

        A piece that is under `reach` spectra ahead of `taken` is only waiting for room.
        """
        if not self._latest or self._until - self.since < _FOLLOW_AFTER_S:
            return None
        later = [one for one in self._latest.values() if one.start > taken + reach]
        earlier = [one for one in self._latest.values() if one.start < taken]
        if not later and not earlier:
            return None
        chosen = min(later or earlier, key=lambda one: one.start)
        just_before = (one for one in self._kept if 0 < chosen.start - one.start < reach)
        return min(just_before, key=lambda one: one.start, default=chosen)
