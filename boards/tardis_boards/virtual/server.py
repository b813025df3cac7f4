"""Serving a simulated board on a loopback UDP port or a pseudo-terminal."""

import os
import select
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from tardis_boards.links.ethernet import Ethernet
from tardis_boards.sizing.fit import FittedBoard
from tardis_boards.virtual.cables import cable_for
from tardis_boards.virtual.faults import Faults, FaultyLine
from tardis_boards.virtual.simulator import Simulator
from tardis_model.errors import TardisError
from tardis_model.hardware.link import slip

LOOPBACK = "127.0.0.1"
_SLICE_CYCLES = 2000
_IDLE_AFTER_CYCLES = 200_000  # after this long with no packet, pause until the next one
_IDLE_POLL_S = 0.1

Packets = list[tuple[bytes, int]]


class _UdpPort:
    def __init__(self, port: int) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((LOOPBACK, port))
        except OSError as error:
            self._socket.close()
            raise TardisError(
                f"cannot listen on port {port} ({error.strerror}): give another --port, or 0"
            ) from None
        self._socket.setblocking(False)
        self.device = f"udp://{LOOPBACK}:{self._socket.getsockname()[1]}"
        self.fileno, self.close = self._socket.fileno, self._socket.close

    def receive(self) -> Packets:
        packets = []
        with suppress(OSError):
            while True:
                # 1472 bytes is the largest UDP payload in one Ethernet frame.
                packet, (_, port) = self._socket.recvfrom(1472)
                packets.append((packet, port))
        return packets

    def send(self, packet: bytes, port: int) -> None:
        with suppress(OSError):
            self._socket.sendto(packet, (LOOPBACK, port))


class _Terminal:
    def __init__(self) -> None:
        import tty  # Windows has none

        # Keeping the driver's end open too lets drivers disconnect and connect again.
        self._board_end, self._driver_end = os.openpty()
        tty.setraw(self._driver_end)
        os.set_blocking(self._board_end, False)
        self.device, self._deframer = os.ttyname(self._driver_end), slip.Deframer()

    def fileno(self) -> int:
        return self._board_end

    def receive(self) -> Packets:
        packets = []
        with suppress(BlockingIOError):
            while received := os.read(self._board_end, 1 << 16):
                packets += self._deframer.feed(received)
        return [(packet, 0) for packet in packets]

    def send(self, packet: bytes, port: int) -> None:
        with suppress(BlockingIOError):
            os.write(self._board_end, slip.frame(packet))

    def close(self) -> None:
        os.close(self._board_end)
        os.close(self._driver_end)


class VirtualBoard:
    """`device` is the driver's `--device`. Another thread may call `set_faults` and `stop`."""

    def __init__(
        self, fitted: FittedBoard, simulator: Simulator, port: _UdpPort | _Terminal
    ) -> None:
        self._simulator, self._port, self._cable = simulator, port, cable_for(fitted.board.link)
        self._stopping = threading.Event()
        self.device, self.stop = port.device, self._stopping.set
        self.set_faults(Faults())

    def set_faults(self, faults: Faults) -> None:
        self._inward, self._outward = FaultyLine(faults, "in"), FaultyLine(faults, "out")

    def serve(self) -> None:
        simulator, unsent, last_input_cycle = self._simulator, b"", 0
        while not self._stopping.is_set():
            is_idle = simulator.cycle - last_input_cycle > _IDLE_AFTER_CYCLES
            if is_idle and not select.select([self._port], [], [], _IDLE_POLL_S)[0]:
                continue
            for packet, port in self._inward.carry(self._port.receive()):
                unsent += self._cable.wrap(packet, port)
            if unsent or simulator.unsent_bytes:
                last_input_cycle = simulator.cycle
            replies, unsent = self._cable.unwrap(simulator.run(_SLICE_CYCLES, unsent))
            for packet, port in self._outward.carry(replies):
                self._port.send(packet, port)


@contextmanager
def virtual_board(
    fitted: FittedBoard, port: int = 0, faults: Faults | None = None
) -> Iterator[VirtualBoard]:
    """A board that is powered up and ready to `serve`. `port` is its UDP port, if it has one."""
    is_ethernet = isinstance(fitted.board.link, Ethernet)
    with closing(_UdpPort(port) if is_ethernet else _Terminal()) as opened:
        with Simulator(fitted) as simulator:
            simulator.start_up()
            board = VirtualBoard(fitted, simulator, opened)
            board.set_faults(faults or Faults())
            yield board
