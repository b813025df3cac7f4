"""Finding a beam whose timestamps disagree with those of the other beams."""

import math

import numpy as np

from tardis_model.arrays import Bools, Floats


class BeamClocks:
    """Compares the beams that are being sent at the same moment. Positions are in spectra.

    A beam is confirmed once it has agreed with another, and until its timestamps next jump. So a
    beam that is only delayed stays confirmed. An unconfirmed beam that disagrees with the others
    for longer than the patience is wrong, until it agrees with them again.
    """

    def __init__(self, patience_s: Floats, sample_s: float) -> None:
        self._is_live, beams = np.isfinite(patience_s), len(patience_s)  # a file has no clock
        self._window_s = float(patience_s[self._is_live].max(initial=0))
        self._patience, self._longest_piece = self._window_s / sample_s, 0
        self._position = np.full(beams, np.nan)  # the end of each beam's latest piece
        self._heard, self._held_up = np.full((2, beams), -math.inf)
        self._differs_since = np.full(beams, np.nan)
        self._is_confirmed, self.is_wrong = np.zeros((2, beams), np.bool_)
        self.confirmed_to = np.full(beams, -math.inf)  # the position before its latest jump

    @property
    def is_doubted(self) -> Bools:
        return np.asarray(self.is_wrong | np.isfinite(self._differs_since))

    def note(self, beam: int, start: int, end: int, now: float) -> bool:
        """Take the timestamps of a piece. Returns whether they are the first, or have jumped."""
        self._longest_piece = max(self._longest_piece, end - start)
        has_jumped = not abs(start - self._position[beam]) <= self._patience + self._longest_piece
        if has_jumped and self._is_confirmed[beam]:
            self._is_confirmed[beam], self.confirmed_to[beam] = False, self._position[beam]
        self._position[beam], self._heard[beam] = end, now
        return has_jumped

    def note_held_up(self, beam: int, now: float) -> None:
        """The beam's sender is being kept waiting, so its position says little about its clock."""
        self._heard[beam] = self._held_up[beam] = now

    def compare(self, now: float, position_now: float) -> Bools:
        """Returns the beams that have just been found wrong.

        `position_now` is this computer's time, which decides between groups of equal size.
        """
        is_sending = self._is_live & (now - self._heard < self._window_s)
        differs = np.zeros_like(is_sending)
        if (is_sending & ~self._is_confirmed).any():
            tolerance = self._patience + self._longest_piece
            best = self._reference(is_sending, tolerance, position_now)
            agrees = is_sending & (np.abs(self._position - self._position[best]) <= tolerance)
            if agrees.sum() > 1 and not self.is_wrong[agrees].all():
                self._is_confirmed |= agrees
                self.is_wrong &= ~agrees
            if now - self._held_up[best] > self._window_s and not self.is_wrong[best]:
                differs = is_sending & ~agrees & ~self._is_confirmed
        self._differs_since = np.where(differs, np.fmin(self._differs_since, now), np.nan)
        is_found = (now - self._differs_since > self._window_s) & ~self.is_wrong
        self.is_wrong |= is_found
        return np.asarray(is_found)

    def _reference(self, is_sending: Bools, tolerance: float, position_now: float) -> int:
        """The beam to believe: a confirmed one, or else the one that most others agree with."""
        beams = np.flatnonzero(is_sending)
        positions = self._position[beams]
        ordered = np.sort(positions)
        agreeing = np.searchsorted(ordered, positions + tolerance, "right")
        agreeing -= np.searchsorted(ordered, positions - tolerance)
        nearness = -np.abs(positions - position_now)
        ranks = nearness, agreeing, ~self.is_wrong[beams], self._is_confirmed[beams]
        return int(beams[np.lexsort(ranks)[-1]])
