"""Register access and session control on a board. Requests are retried until it replies."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from tardis_host.engines.board.pending import PendingRequests
from tardis_host.engines.board.transports import Transport, open_transport
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import Kind, Reply
from tardis_model.hardware.link.registers import (
    BEAMS_SHIFT,
    BOARD_IDENTITY,
    BOARD_REGISTERS,
    SIZES,
    Status,
)
from tardis_model.hardware.link.udp import DEFAULT_DEVICE
from tardis_model.hardware.tables.shape import Shape

CONNECT_TIMEOUT_S, REPLY_TIMEOUT_S = 3.0, 8.0  # reply timeouts: on connecting, and afterwards
STALL_TIMEOUT_S = (
    60.0  # timeout for a board that replies but makes no progress; a virtual board is slow
)
_POLL_INTERVAL_S = 0.001


class Connection:
    """A connection to one board.

    `shape` holds the sizes that the board was built with. `run` is the current session's number,
    which every packet carries.
    """

    def __init__(self, transport: Transport) -> None:
        self.transport, self.name = transport, transport.name
        self.pending, self.run = PendingRequests(transport, CONNECT_TIMEOUT_S), 0
        greeting = self.ask(
            Kind.READ, place=BOARD_REGISTERS["identity"].address, check_session=False
        )
        if greeting.value != BOARD_IDENTITY:
            raise TardisError(f"{self.name} is not a tardis-fpga board: check --device")
        self.run, self.pending.timeout_s = greeting.run, REPLY_TIMEOUT_S
        sizes = {name: self.read(name) for name in SIZES}
        self.shape = Shape(history="axi", sample_bits=8 >> sizes["packed"], **sizes)
        self.detects, self.input_bytes = bool(self.read("detects")), self.read("input_bytes")

    def ask(self, kind: Kind, value: int = 0, place: int = 0, check_session: bool = True) -> Reply:
        """Send a request and return its reply, retrying if need be: every request is idempotent.

        With `check_session`, raise an error if the board is no longer in this connection's session.
        """
        self.pending.begin(max_outstanding=1)
        while not (answers := self.pending.step(kind, self.run, value, place)):
            pass
        if check_session:
            self.check_session_number(answers[0].reply)
        return answers[0].reply

    def check_session_number(self, reply: Reply) -> None:
        if reply.run != self.run:
            raise TardisError(
                f"{self.name} was reset, or another program has started a session on it: "
                "let one program use it at a time"
            )

    def read(self, name: str, offset: int = 0) -> int:
        return self.ask(Kind.READ, place=BOARD_REGISTERS[name].address + offset).value

    def write(self, name: str, value: int, offset: int = 0) -> None:
        self.ask(Kind.WRITE, value, BOARD_REGISTERS[name].address + offset)

    def start_session(self, beams: int) -> None:
        """Start a session: discard all input and results, and reset all settings but the tables."""
        if not 1 <= beams <= self.shape.beams:
            raise TardisError(
                f"{self.name} holds 1 to {self.shape.beams} beams, not {beams}: "
                "build it for more, or split the beams over boards"
            )
        number = self.run % 255 + 1  # never 0, which marks a board that has just powered up
        address = BOARD_REGISTERS["run"].address
        self.ask(Kind.WRITE, number | beams << BEAMS_SHIFT, address, check_session=False)
        self.run = number
        self.wait_until(self._is_ready, "restart")

    def _is_ready(self) -> bool:
        status = Status(self.read("status"))
        if Status.MEMORY_FAILED in status:
            raise TardisError(
                f"the memory of {self.name} failed its test: run `tardis-fpga status`, "
                "and see the manual's page on bring-up"
            )
        return status == Status.MEMORY_READY

    def wait_until(self, is_done: Callable[[], bool], task: str) -> None:
        began = time.monotonic()
        while not is_done():
            self.check_stall(time.monotonic() - began, task)
            time.sleep(_POLL_INTERVAL_S)

    def check_stall(self, idle_s: float, task: str) -> None:
        """Raise an error if `task` has made no progress for longer than STALL_TIMEOUT_S."""
        if idle_s > STALL_TIMEOUT_S:
            raise TardisError(
                f"{self.name} answers but does not {task}: flash it again, and run "
                "`tardis-fpga selftest`"
            )


@contextmanager
def connect(device: str | None) -> Iterator[Connection]:
    with closing(open_transport(device or DEFAULT_DEVICE)) as transport:
        yield Connection(transport)
