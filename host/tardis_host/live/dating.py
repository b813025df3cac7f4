"""Deciding whether a beam's timestamps can still be believed after they jump."""

import math
import time

_JUMP_S = 0.5  # a smaller step is a lost or reordered piece
_STRAY_S = 1.0  # less data than this at some time is a stray, and sets no expectation


class Dating:
    """Follows one beam's timestamps, in Unix seconds.

    A jump forwards is a gap. But data cannot come from before what has already come, or from the
    future. After such a jump the time is unknown, until another jump restores it.
    """

    def __init__(self) -> None:
        self.is_known = True
        self._end, self._began = math.nan, math.nan  # of the latest piece, and of its observation
        self._known_s = self._unknown_s = 0.0  # seconds of data
        self._known_end = -math.inf
        self._lead_s = 0.0  # by how much the last known timestamp was ahead of this computer's
        self._earlier_lead_s = math.nan  # the same, before a jump that outran this computer's clock

    def follow(self, began: float, start: float, length_s: float) -> bool:
        """Whether a piece's time is known. `began` is the start of its observation."""
        now = time.time()
        if abs(start - self._end) > _JUMP_S + length_s and self._known_s >= _STRAY_S:
            self._judge_jump(began, start, lead_s=start + length_s - now)
        self._end, self._began = start + length_s, began
        if self.is_known:
            self._known_s, self._unknown_s = self._known_s + length_s, 0.0
            self._known_end, self._lead_s = self._end, self._end - now
        else:
            self._unknown_s += length_s
        return self.is_known

    def _judge_jump(self, began: float, start: float, lead_s: float) -> None:
        if abs(lead_s - self._earlier_lead_s) < _JUMP_S and start < self._end:
            self.is_known, self._earlier_lead_s = True, math.nan  # it undoes that jump
            return
        is_future = lead_s > max(self._lead_s, 0) + _JUMP_S
        is_restored = began != self._began or lead_s > self._lead_s - _JUMP_S
        is_credible = self._unknown_s < _STRAY_S or is_restored
        self.is_known = is_credible and not is_future and start > self._known_end - _JUMP_S
        if self.is_known and lead_s > self._lead_s + _JUMP_S:
            self._earlier_lead_s = self._lead_s
