"""A board's top level."""

from typing import Any

from amaranth import Module
from amaranth.lib import io, wiring
from amaranth.lib.wiring import Out

from tardis_boards.board import Board, VerilogFiles
from tardis_hw.node.lights import LIGHTS
from tardis_hw.node.node import Node


class BoardTop(wiring.Component):
    """`node` with the board's memory, link and LEDs.

    On a platform it drives the pins. Without one, the PLL and the I/O primitives are left out, the
    memory chip is a model, and the ports stand for the pins. `sources` holds the Verilog that it
    instantiates, once it is elaborated.
    """

    def __init__(self, board: Board, node: Node) -> None:
        self._board, self._node = board, node
        self.sources: VerilogFiles = {}
        super().__init__(board.link.wires | {"lights": Out(len(LIGHTS))})

    def elaborate(self, platform: Any) -> Module:
        m, board = Module(), self._board
        m.submodules.node = node = self._node
        self.sources |= board.memory.add(
            m, platform, node.memory, node.memory_words, board.clock_hz
        )
        self.sources |= board.link.add(m, platform, node, self, board.clock_hz)
        m.d.comb += self.lights.eq(node.lights)
        if platform:
            outputs = list(zip(board.leds(platform), self.lights, strict=False))
            for port, level in outputs + [(port, 1) for port in board.held_high(platform)]:
                m.submodules += (pin := io.Buffer("o", port))
                m.d.comb += pin.o.eq(level)
        return m
