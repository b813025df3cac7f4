"""A Verilated top in a process of its own, with a memory model on its AXI4 ports."""

import re
import struct
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from enum import IntEnum
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_model.hardware.sizing.memory import Ddr3
from tardis_sim.verilator.build import build_simulator
from tardis_sim.verilator.cache import cached_verilog
from tardis_sim.verilator.process import PipedSimulator
from tardis_sim.verilator.wrapper import WRAPPER, with_registered_reset

# One word from m_axis, and the cycle in which it was taken.
OUTPUT = np.dtype(
    [
        ("data", "u8"),
        ("data_high", "u8"),
        ("cycle", "u8"),
        ("user", "u4"),
        ("id", "u2"),
        ("last", "u2"),
    ]
)
_REPLY = struct.Struct("5Q")


class _Opcode(IntEnum):
    FEED = 0
    COLLECT = 1
    IDLE = 2
    READ_REGISTER = 3
    WRITE_REGISTER = 4


@dataclass(frozen=True)
class Surroundings:
    """The simulated memory and the input rate.

    The default is an ideal memory, and input that is always available.
    """

    latency: int = 20  # of the ideal memory, in cycles from request to first word or response
    clock_mhz: float | None = None  # the top's clock; setting it selects `ddr3`
    ddr3: Ddr3 = field(default_factory=Ddr3)
    round_words: int = 0  # if not 0, this many input words arrive every `round_cycles` cycles
    round_cycles: float = 0.0


def build_harness(description: str, top: str, verilog: Callable[[], str]) -> Path:
    """Build the simulator of module `top`. `description` is the key for `cached_verilog`."""
    text = cached_verilog(f"{top} {description}", verilog)
    header = re.search(rf"^module {top}\(.*?\);", text, re.MULTILINE | re.DOTALL)
    assert header is not None
    ports = " ".join(f"X({axi})" for axi in re.findall(r"(\w+)_arlen\b", header[0]))
    sources = {path.name: path.read_text() for path in (files(__package__) / "cpp").iterdir()}
    sources["top.v"] = with_registered_reset(text, top)
    sources["ports.h"] = f"#define MEMORY_PORTS(X) {ports}\n"
    return build_simulator(WRAPPER, sources)


class Harness(PipedSimulator):
    """One simulation, starting from reset. Its output is never stalled.

    `directory` holds the table images. `patience` is how many cycles without progress count as a
    hang. Cycle 0 is the first after reset.
    """

    def __init__(
        self, simulator: Path, directory: Path, surroundings: Surroundings, patience: int
    ) -> None:
        ddr3_mhz, *ddr3 = astuple(surroundings.ddr3)
        arguments = (
            *(patience, surroundings.latency, surroundings.round_words, surroundings.round_cycles),
            *((surroundings.clock_mhz or 0) / ddr3_mhz, *ddr3),
        )
        super().__init__("the RTL simulator", [simulator, *arguments], directory)
        self._outputs = bytearray()
        self.cycle = self.bytes_read = self.bytes_written = 0

    def feed(self, words: NDArray[Any]) -> None:
        """Run until s_axis has taken all of `words`, whose items are as wide as its tdata."""
        self._command(_Opcode.FEED, words.size, payload=words.tobytes())

    def collect(self, total: int) -> None:
        """Run until m_axis has given `total` words since reset."""
        self._command(_Opcode.COLLECT, total)

    def idle(self, cycles: int) -> None:
        self._command(_Opcode.IDLE, cycles)

    def read_register(self, address: int) -> int:
        return self._command(_Opcode.READ_REGISTER, address)

    def write_register(self, address: int, value: int) -> None:
        self._command(_Opcode.WRITE_REGISTER, address, value)

    def take_outputs(self, unit: int = 1) -> NDArray[np.void]:
        """Remove and return the `OUTPUT` words so far, rounded down to a multiple of `unit`."""
        size = len(self._outputs) - len(self._outputs) % (unit * OUTPUT.itemsize)
        outputs = self._outputs[:size]
        del self._outputs[:size]
        return np.frombuffer(outputs, OUTPUT)

    def _command(self, opcode: _Opcode, count: int, value: int = 0, payload: bytes = b"") -> int:
        reply = self._ask(struct.pack("3Q", opcode, count, value) + payload, _REPLY)
        outputs, result, self.cycle, self.bytes_read, self.bytes_written = reply
        self._outputs += self._read(outputs * OUTPUT.itemsize)
        return int(result)
