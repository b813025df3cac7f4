"""Matching a board's replies to outstanding requests, with retries and a timeout."""

import math
import random
import time
from typing import Any, NamedTuple

from tardis_host.engines.board.transports import Transport
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import Kind, Reply, Request, decode_reply

_MIN_RETRY_S, _MAX_RETRY_S = 0.02, 1.0
_BACKOFF_FACTOR = 1.5


class MatchedReply(NamedTuple):
    reply: Reply
    note: Any  # the caller's data, stored when the request was sent


class PendingRequests:
    """Tracks the requests that await a reply.

    A board replies in order or not at all, so a reply also closes every earlier request. It is an
    error to get no reply for `timeout_s`; only time spent waiting counts towards that.
    """

    def __init__(self, transport: Transport, timeout_s: float) -> None:
        self._transport, self.timeout_s = transport, timeout_s
        # Random, as replies to an earlier program may still arrive.
        self._tag = random.getrandbits(16)
        self._round_trip_s = 0.0
        self.begin(1)

    def begin(self, max_outstanding: int) -> None:
        """Forget all outstanding requests, and set how many may be outstanding at once."""
        self._outstanding: dict[int, tuple[float, Any]] = {}  # by tag: the time sent, and the note
        self._max_outstanding, self._last_sent, self._silent_s = max_outstanding, -math.inf, 0.0

    @property
    def has_room(self) -> bool:
        return len(self._outstanding) < self._max_outstanding

    def step(
        self, kind: Kind, run: int, value: int, place: int, note: Any = None, interval_s: float = 0
    ) -> list[MatchedReply]:
        """Send a request if one is due, then wait for a reply or until the next is due.

        A request is due `interval_s` after the previous one. If the maximum number is already
        outstanding, it is due only after the retry timeout.
        """
        if (now := time.monotonic()) >= self._due(interval_s):
            self._tag = (self._tag + 1) % (1 << 16)
            self._transport.send(Request(kind, run, 0, value, place, self._tag).encode())
            self._last_sent = now = time.monotonic()
            self._outstanding[self._tag] = now, note
        wait_s = max(self._due(interval_s) - now, 0)
        if not self._outstanding:
            time.sleep(wait_s)
            return []
        replies = filter(None, map(decode_reply, self._transport.receive(wait_s)))
        matched = [self._close(reply) for reply in replies if reply.tag in self._outstanding]
        self._silent_s = 0 if matched else self._silent_s + time.monotonic() - now
        if self._silent_s > self.timeout_s:
            raise TardisError(
                f"no board answers at {self._transport.name} after {self.timeout_s:g} s: "
                f"{self._transport.advice}"
            )
        return matched

    def _due(self, interval_s: float) -> float:
        if (retries := len(self._outstanding) - self._max_outstanding) < 0:
            return self._last_sent + interval_s
        retry_s = (_MIN_RETRY_S + 3 * self._round_trip_s) * _BACKOFF_FACTOR**retries
        return self._last_sent + min(retry_s, _MAX_RETRY_S)

    def _close(self, reply: Reply) -> MatchedReply:
        sent_at, note = self._outstanding[reply.tag]
        self._round_trip_s += (time.monotonic() - sent_at - self._round_trip_s) / 4
        if len(self._outstanding) > self._max_outstanding:
            # The board was only slow, and may drop the retries.
            self._outstanding.clear()
        while reply.tag in self._outstanding:
            del self._outstanding[next(iter(self._outstanding))]
        return MatchedReply(reply, note)
