"""Driving a virtual board in simulated time, over a link that loses nothing."""

from collections.abc import Iterator
from contextlib import contextmanager

from tardis_boards.sizing.fit import FittedBoard
from tardis_boards.virtual.cables import Cable, cable_for
from tardis_boards.virtual.simulator import Simulator
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import (
    Kind,
    Reply,
    Request,
    decode_reply,
)
from tardis_model.hardware.link.registers import BOARD_REGISTERS

_SLICE_CYCLES = 250
_TIMEOUT_CYCLES = 100_000
_HOST_PORT = 50_000


class BoardBench:
    """The board advances only when it is told to, so results do not depend on the host's speed."""

    def __init__(self, simulator: Simulator, cable: Cable) -> None:
        self.simulator, self.cable = simulator, cable
        self._unsent = b""

    def send(self, packet: bytes) -> None:
        self._unsent += self.cable.wrap(packet, _HOST_PORT)

    def run(self, cycles: int = _SLICE_CYCLES) -> list[bytes]:
        """Simulate `cycles` clock cycles, and return the packets that the board sent."""
        packets, self._unsent = self.cable.unwrap(self.simulator.run(cycles, self._unsent))
        return [packet for packet, _ in packets]

    def ask(self, request: Request) -> Reply:
        self.send(request.encode())
        waited = 0
        while waited < _TIMEOUT_CYCLES:
            for packet in self.run():
                if (reply := decode_reply(packet)) and reply.tag == request.tag:
                    return reply
            if not self.simulator.unsent_bytes:
                waited += _SLICE_CYCLES
        raise TardisError("the virtual board does not answer: please report this with your survey")

    def read(self, name: str) -> int:
        return self.ask(Request(Kind.READ, place=BOARD_REGISTERS[name].address)).value

    def write(self, name: str, value: int) -> None:
        self.ask(Request(Kind.WRITE, value=value, place=BOARD_REGISTERS[name].address))


@contextmanager
def open_bench(fitted: FittedBoard) -> Iterator[BoardBench]:
    with Simulator(fitted) as simulator:
        simulator.start_up()
        yield BoardBench(simulator, cable_for(fitted.board.link))
