"""What describes a board."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from amaranth import Module
from amaranth.lib import wiring

from tardis_boards.cell_estimate import CellEstimate
from tardis_hw.node.link.buffers import Buffers
from tardis_model.hardware.sizing.cost import Chip

VerilogFiles = dict[str, str]  # generated Verilog, by file name


class BoardMemory(Protocol):
    @property
    def word_bytes(self) -> int: ...

    def add(self, m: Module, platform: Any, user: Any, words: int, clock_hz: int) -> VerilogFiles:
        """Serve `user`, a `memory_signature`. With a `platform`, also make the `sync` domain."""
        ...


class Link(Protocol):
    def bytes_per_second(self, buffer_bytes: int) -> float:
        """Of payload that a host can count on, if the board has this input buffer."""
        ...

    @property
    def wires(self) -> dict[str, wiring.Member]:
        """What stands for the pins in a simulation."""
        ...

    def add(self, m: Module, platform: Any, node: Any, wires: Any, clock_hz: int) -> VerilogFiles:
        """Carry `node`'s requests and replies: on `platform`'s pins, or else on `wires`."""
        ...


@dataclass(frozen=True)
class Board:
    """`chip.kept_block_rams` is for all that the board adds to the search and its buffers."""

    name: str
    platform: Callable[[], Any]  # from amaranth-boards
    chip: Chip
    memory: BoardMemory
    link: Link
    buffers: Buffers
    detects: bool
    leds: Callable[[Any], list[Any]]  # requests them, in the order of `LIGHTS`
    loader_options: dict[str, str]  # openFPGALoader's, by the board's revision; tried in order
    logic: CellEstimate | None = None
    queue_block_rams: int = 0  # for the core's short queues, on a chip with no RAM in its logic
    held_high: Callable[[Any], list[Any]] = lambda platform: []

    @property
    def clock_hz(self) -> int:
        return round(self.chip.clock_mhz * 1e6)
