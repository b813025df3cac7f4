"""Flow control and retransmission for the data packets sent to a board."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from tardis_host.engines.board.connection import Connection
from tardis_host.engines.board.pending import MatchedReply
from tardis_model.hardware.link.packets import (
    CHECKSUM_BYTES,
    HEADER_BYTES,
    MAX_PAYLOAD_BYTES,
    Kind,
    Reply,
    Request,
)
from tardis_model.hardware.link.udp import POLL_S

_IDLE_POLL_S = 0.001  # the longest interval between polls
_IDLE_FRACTION = 1 / 16  # the poll interval, as a fraction of the time since the last progress


class DataStream(NamedTuple):
    task: str  # what the board does with the data, for error messages
    accepted: Callable[[Reply], int]  # reads from a reply the stream position accepted so far
    count_bits: int  # width of that position counter, which wraps


class _Packet(NamedTuple):
    end_place: int
    end_byte: int  # cumulative size of the stream's packets, including this one
    encoded: bytes


class Outbox:
    """A sliding-window sender for `stream`, starting at stream position `place`.

    Each reply gives the position that the board has accepted, and its free buffer space beyond
    that. The board accepts each position only once, so data sent up to that limit always fits, even
    if the reply is stale or packets are duplicated.

    Requests travel in order with the data. So data sent before a request, but not acknowledged by
    its reply, was lost, and is sent again from that position (go-back-N).
    """

    def __init__(self, board: Connection, stream: DataStream, place: int = 0) -> None:
        self._board, self._stream, self._modulus = board, stream, 1 << stream.count_bits
        self._source: Iterator[Request] = iter(())
        self._in_flight, self._waiting = deque[_Packet](), deque[_Packet]()
        self._accepted = _Packet(place, 0, b"")
        self._encoded = self._sent = self._furthest = self._limit = (
            0  # byte offsets, like `end_byte`
        )
        self._rewinds = self.resent = 0
        # Half the buffer, so that one packet can arrive while another is used.
        halved = board.input_bytes // 2 - HEADER_BYTES - CHECKSUM_BYTES
        self.max_payload_bytes = min(MAX_PAYLOAD_BYTES, halved)
        self.note_progress()

    def __bool__(self) -> bool:
        """Whether any packet is still unacknowledged."""
        return bool(self._in_flight or self._waiting)

    def load(self, requests: Iterable[Request]) -> None:
        """Queue packets in an empty outbox. Each is encoded only just before it is sent."""
        self._source = iter(requests)
        self._encode_next()
        self._board.pending.begin(self._board.transport.max_requests)
        self.note_progress()

    def note_progress(self) -> None:
        self._last_progress = time.monotonic()

    def step(self, kind: Kind, value: int = 0, place: int = 0) -> list[MatchedReply]:
        """Send the data that fits, poll with this request, and return any replies.

        Each reply's note is the `value` of the request that it answers.
        """
        board, matched = self._board, []
        if board.pending.has_room:
            self._send()
        board.check_stall(idle_s := time.monotonic() - self._last_progress, self._stream.task)
        interval_s = min(max(_IDLE_FRACTION * idle_s, POLL_S), _IDLE_POLL_S)
        note = value, self._rewinds, self._sent
        for reply, (asked, rewinds, sent) in board.pending.step(
            kind, board.run, value, place, note, interval_s
        ):
            board.check_session_number(reply)
            self._acknowledge(self._stream.accepted(reply), reply.room)
            # One loss shows in the reply to every request then outstanding; rewind only once.
            if rewinds == self._rewinds and self._accepted.end_byte < sent:
                self._rewind()
            matched.append(MatchedReply(reply, asked))
        return matched

    def _encode_next(self) -> None:
        if request := next(self._source, None):
            self._encoded += len(encoded := request.encode())
            self._waiting.append(_Packet(request.place + request.value, self._encoded, encoded))

    def _send(self) -> None:
        transport, waiting = self._board.transport, self._waiting
        limit = min(self._limit, self._accepted.end_byte + transport.max_in_flight_bytes)
        while waiting and waiting[0].end_byte <= limit:
            self._in_flight.append(packet := waiting.popleft())
            transport.send(packet.encoded)
            self._sent = packet.end_byte
            self.resent += self._sent <= self._furthest
            if not waiting:
                self._encode_next()
        self._furthest = max(self._furthest, self._sent)

    def _acknowledge(self, accepted: int, room: int) -> None:
        def has_reached(packet: _Packet) -> bool:
            return (accepted - packet.end_place) % self._modulus < self._modulus // 2

        for packets in (self._in_flight, self._waiting):  # a packet thought lost may have been late
            while packets and has_reached(packets[0]):
                self._accepted = packets.popleft()
        if not self._waiting:
            self._encode_next()
        # Ignore a reply that arrives out of order: its free space refers to an earlier position.
        if has_reached(self._accepted) and self._limit != self._accepted.end_byte + room:
            self._limit = self._accepted.end_byte + room
            self.note_progress()

    def _rewind(self) -> None:
        self._waiting.extendleft(reversed(self._in_flight))
        self._in_flight.clear()
        self._rewinds, self._sent = self._rewinds + 1, self._accepted.end_byte
