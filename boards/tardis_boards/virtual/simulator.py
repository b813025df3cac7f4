"""A board's top level in a Verilated process of its own."""

import json
import struct
from importlib.resources import files
from pathlib import Path

from tardis_boards.links.ethernet import WIRE_HZ, Ethernet
from tardis_boards.links.serial import SIMULATED_BIT_CYCLES
from tardis_boards.sizing.fit import FittedBoard
from tardis_boards.top import BoardTop
from tardis_hw.node.lights import LIGHTS
from tardis_model.fingerprint import source_digest
from tardis_model.hardware.link.table_image import image_hash
from tardis_sim.export.verilog import to_verilog
from tardis_sim.verilator.build import build_simulator
from tardis_sim.verilator.cache import cached_verilog
from tardis_sim.verilator.process import PipedSimulator
from tardis_sim.verilator.wrapper import WRAPPER, with_registered_reset

_TOP = "tardis_board"
_ANSWER = struct.Struct("3I")
_START_CYCLES = 2_000_000  # far more than any memory's power-up and training


def _executable(fitted: FittedBoard) -> Path:
    """Build the board's simulator, or find it in the cache."""
    board = fitted.board

    def generate() -> str:
        top = BoardTop(board, fitted.node())
        return json.dumps({"top.v": to_verilog(top, _TOP, image_prefix=None)} | top.sources)

    facts = (board.name, board.memory, board.link, board.buffers, board.clock_hz, fitted.settings)
    description = f"{facts} {image_hash(fitted.image)} {source_digest('tardis_boards')}"
    sources = json.loads(cached_verilog(description, generate))
    sources["top.v"] = with_registered_reset(sources["top.v"], _TOP)
    link = {"BIT_CYCLES": SIMULATED_BIT_CYCLES}
    if isinstance(board.link, Ethernet):
        link = {"WIRE_HZ": WIRE_HZ, "CLOCK_HZ": board.clock_hz}
    sources["link.h"] = "".join(f"#define {name} {value}\n" for name, value in link.items())
    sources["board.cpp"] = (files(__package__) / "board.cpp").read_text()
    return build_simulator(WRAPPER, sources)


class Simulator(PipedSimulator):
    """Time passes only in `run`. `cycle` counts from reset."""

    def __init__(self, fitted: FittedBoard) -> None:
        super().__init__("the virtual board", [_executable(fitted)])
        self.cycle = self.unsent_bytes = 0
        self.lights: set[str] = set()

    def start_up(self) -> None:
        """Run until the memory is ready, or until it should have been."""
        while "ready" not in self.lights and self.cycle < _START_CYCLES:
            self.run(10_000)

    def run(self, cycles: int, for_board: bytes = b"") -> bytes:
        """Queue bytes on the wire, simulate `cycles`, and return what the board sent meanwhile."""
        request = struct.pack("2I", cycles, len(for_board)) + for_board
        lights, self.unsent_bytes, count = self._ask(request, _ANSWER)
        self.lights = {name for bit, name in enumerate(LIGHTS) if lights >> bit & 1}
        self.cycle += cycles
        return self._read(count)
