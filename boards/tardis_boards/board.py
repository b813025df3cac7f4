"""The description of a board, and the interfaces of its memory and its link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from amaranth import Module
from amaranth.lib import wiring

from tardis_boards.logic import CellEstimate
from tardis_hw.node.link.buffers import Buffers
from tardis_model.hardware.sizing.cost import Chip

VerilogFiles = dict[str, str]  # generated Verilog, by file name


class BoardMemory(Protocol):
    @property
    def word_bytes(self) -> int: ...

    def check(self, platform: Any, clock_hz: int) -> None:
        """Request the pins that `add` would, and raise an error if it would fail."""
        ...

    def add(self, m: Module, platform: Any, user: Any, words: int, clock_hz: int) -> VerilogFiles:
        """Add this memory to `m`, connected to `user`, a port with a `memory_signature`.

        With a `platform`, also create the `sync` clock domain.
        """
        ...


class Link(Protocol):
    def bytes_per_second(self, buffer_bytes: int) -> float:
        """The payload rate that a host can sustain, with an input buffer of this size."""
        ...

    @property
    def wires(self) -> dict[str, wiring.Member]:
        """The ports that replace the pins in a simulation."""
        ...

    def check(self, platform: Any, clock_hz: int) -> None:
        """As for a memory."""
        ...

    def add(self, m: Module, platform: Any, node: Any, wires: Any, clock_hz: int) -> VerilogFiles:
        """Connect `node`'s requests and replies to `platform`'s pins, or else to `wires`."""
        ...


@dataclass(frozen=True)
class Board:
    """One kind of board.

    `chip.kept_block_rams` reserves block RAM for everything but the search and its buffers.
    """

    name: str
    platform: Callable[[], Any]  # from amaranth-boards
    chip: Chip
    memory: BoardMemory
    link: Link
    buffers: Buffers
    detects: bool  # whether it has the conditioner and the detector, or only the dedisperser
    leds: Callable[[Any], list[Any]]  # requests the LED pins, in the order of `LIGHTS`
    loader_options: dict[str, str]  # for openFPGALoader, by board revision; tried in order
    logic: CellEstimate | None = None
    queue_block_rams: int = 0  # for the core's short queues, on a chip with no distributed RAM
    held_high: Callable[[Any], list[Any]] = lambda platform: []  # requests pins to be driven high

    @property
    def clock_hz(self) -> int:
        return round(self.chip.clock_mhz * 1e6)
