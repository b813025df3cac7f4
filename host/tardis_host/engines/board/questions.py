"""Matching a board's replies to outstanding requests, with retries and a timeout."""

import math
import random
import time
from typing import Any, NamedTuple

from tardis_host.engines.board.transports import Transport
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import Kind, Reply, Request, decode_reply

_MIN_RETRY_S, _MAX_RETRY_S = 0.02, 1.0
_BACKING_OFF = 1.5


class Answer(NamedTuple):
    reply: Reply
    note: Any  # the caller's data, stored when the request was sent


class Questions:
    """Tracks the requests that await a reply.

    A board replies in order or not at all, so a reply also closes every earlier request. It is an
    error to get no reply for `patience_s`; only time spent waiting counts towards that.
    """

    def __init__(self, transport: Transport, patience_s: float) -> None:
        self._transport, self.patience_s = transport, patience_s
        # Random, as replies to an earlier program may still arrive.
        self._tag = random.getrandbits(16)
        self._reply_s = 0.0
        self.begin(1)

    def begin(self, max_open: int) -> None:
        """Forget all outstanding requests, and allow up to `max_open` at a time from now on."""
        self._open: dict[int, tuple[float, Any]] = {}  # by tag: the time sent, and the note
        self._max_open, self._asked, self._silent_s = max_open, -math.inf, 0.0

    @property
    def has_room(self) -> bool:
        return len(self._open) < self._max_open

    def step(
        self, kind: Kind, run: int, value: int, place: int, note: Any = None, apart_s: float = 0
    ) -> list[Answer]:
        """Send a request if one is due, then wait for a reply or until the next is due.

        A request is due `apart_s` after the previous one. If the maximum number is already
        outstanding, it is due only after the retry timeout.
        """
        if (now := time.monotonic()) >= self._due(apart_s):
            self._tag = (self._tag + 1) % (1 << 16)
            self._transport.send(Request(kind, run, 0, value, place, self._tag).encode())
            self._asked = now = time.monotonic()
            self._open[self._tag] = now, note
        wait_s = max(self._due(apart_s) - now, 0)
        if not self._open:
            time.sleep(wait_s)
            return []
        replies = filter(None, map(decode_reply, self._transport.receive(wait_s)))
        answers = [self._close(reply) for reply in replies if reply.tag in self._open]
        self._silent_s = 0 if answers else self._silent_s + time.monotonic() - now
        if self._silent_s > self.patience_s:
            raise TardisError(
                f"no board answers at {self._transport.name} after {self.patience_s:g} s: "
                f"{self._transport.advice}"
            )
        return answers

    def _due(self, apart_s: float) -> float:
        if (retries := len(self._open) - self._max_open) < 0:
            return self._asked + apart_s
        retry_s = (_MIN_RETRY_S + 3 * self._reply_s) * _BACKING_OFF**retries
        return self._asked + min(retry_s, _MAX_RETRY_S)

    def _close(self, reply: Reply) -> Answer:
        asked, note = self._open[reply.tag]
        self._reply_s += (time.monotonic() - asked - self._reply_s) / 4
        if len(self._open) > self._max_open:  # the board was only slow, and may drop the retries
            self._open.clear()
        while reply.tag in self._open:
            del self._open[next(iter(self._open))]
        return Answer(reply, note)
