"""A mock of a board's end of the link, for timing the driver. It does no searching."""

import select
import socket
import time
import zlib
from collections import Counter, deque
from contextlib import suppress
from multiprocessing.connection import Connection

from tardis_host.support.addresses import LOOPBACK
from tardis_model.hardware.link.packets import (
    CHECKSUM_BYTES,
    HEADER,
    MAGIC,
    MAX_ROOM_BYTES,
    POLL_BITS,
    REPLY_BIT,
    Kind,
    with_checksum,
)
from tardis_model.hardware.link.registers import BOARD_IDENTITY, BOARD_REGISTERS, SIZES, Status
from tardis_model.hardware.tables.framing import closing_beams
from tardis_model.hardware.tables.shape import LATER_SIZES, Shape

DRAIN_BYTES_PER_SECOND = 75e6  # one sample per clock, on the ECPIX-5
_SIZES = {"steps": 16, "frame": 32, "block": 512, "window": 1024} | dict.fromkeys(LATER_SIZES, 0)
_NAMES = {register.address: name for name, register in BOARD_REGISTERS.items()}
_CRC_RESIDUE = 0x2144DF1C  # of any bytes that end with their own CRC
_SOCKET_BYTES = 1 << 20


class StandIn:
    """Takes samples into a buffer as a board does, and empties it at a steady rate.

    It serves one session, and keeps the same counters as a board. A block is finished once its
    samples have arrived, and has no events.
    """

    def __init__(self, channels: int, beams: int, buffer_bytes: int) -> None:
        sizes = dict.fromkeys(SIZES, 1) | _SIZES | {"channels": channels, "beams": beams}
        self.registers, self._shape = Counter(sizes), Shape(history="axi", **sizes)
        self.registers.update(
            identity=BOARD_IDENTITY, detects=1, input_bytes=buffer_bytes, status=Status.MEMORY_READY
        )
        self._buffer_bytes, self._empty_at = buffer_bytes, 0.0
        self._run = self._rounds = self.accepted = 0

    def handle(self, packet: bytes, now: float) -> bytes | None:
        """Handle one packet, and return the reply if it needs one."""
        if zlib.crc32(packet) != _CRC_RESIDUE:
            self.registers["damaged_packets"] += 1
            return None
        _, kind, run, _, value, low, high, tag = HEADER.unpack_from(packet)
        place, busy_s = high << 32 | low, max(self._empty_at - now, 0)
        room = self._buffer_bytes - round(busy_s * DRAIN_BYTES_PER_SECOND)
        if kind <= Kind.POLL:
            if kind == Kind.WRITE and _NAMES[place] == "run":
                self._run = value % 256
            value = self.registers[_NAMES[place]] if kind == Kind.READ else self._blocks()
            state = self.accepted % (1 << 32), min(room, MAX_ROOM_BYTES)
            return with_checksum(
                HEADER.pack(MAGIC, kind | REPLY_BIT, self._run, 0, value, *state, tag)
            )
        is_in_turn = place >= self.accepted if kind == Kind.LIVE else place == self.accepted
        if run != self._run or not is_in_turn:
            self.registers["misplaced_packets"] += 1
        elif len(packet) > room:
            self.registers["overflowed_packets"] += 1
        else:
            self.registers["filled_samples"] += place - self.accepted
            self.accepted = place + value
            self._empty_at = now + busy_s + (len(packet) - CHECKSUM_BYTES) / DRAIN_BYTES_PER_SECOND
        return None

    def _blocks(self) -> int:
        shape = self._shape
        while self._rounds < self.accepted // (shape.frame * shape.beams * shape.channels):
            self.registers["blocks"] += len(closing_beams(shape, self._rounds))
            self._rounds += 1
        return self.registers["blocks"] % (1 << POLL_BITS)


def serve(stand_in: StandIn, delay_s: float, parent: Connection) -> None:
    """Serve on a loopback port, sent to `parent`, until it closes. Delay replies by `delay_s`."""
    due = deque[tuple[float, bytes, tuple[str, int]]]()
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BYTES)
        port.bind((LOOPBACK, 0))
        port.setblocking(False)
        parent.send(port.getsockname()[1])
        while True:
            wait_s = max(due[0][0] - time.monotonic(), 0) if due else None
            ready = select.select([port.fileno(), parent.fileno()], [], [], wait_s)[0]
            if parent.fileno() in ready:
                return
            with suppress(BlockingIOError):
                while not due or due[0][0] > time.monotonic():
                    packet, sender = port.recvfrom(1 << 11)
                    if reply := stand_in.handle(packet, now := time.monotonic()):
                        due.append((now + delay_s, reply, sender))
            while due and due[0][0] <= time.monotonic():
                port.sendto(*due.popleft()[1:])
