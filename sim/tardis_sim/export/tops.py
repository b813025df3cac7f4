"""The two AXI top levels with their tables, for export, simulation and synthesis."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from amaranth.lib import wiring
from numpy.typing import NDArray

from tardis_hw.axi_tops.chain import AxiChain
from tardis_hw.axi_tops.core import AxiDedisperser
from tardis_hw.axi_tops.memories import Master, masters
from tardis_hw.axi_tops.registers import SEARCH_REGISTERS
from tardis_hw.chain import store_words
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.detection.calibration import calibrate
from tardis_model.detection.detector import Calibration
from tardis_model.hardware.link.table_image import table_words
from tardis_model.hardware.tables.framing import job_sums
from tardis_model.hardware.tables.images import write_images
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.rom_hash import rom_hash
from tardis_model.hardware.tables.search_images import write_search_images
from tardis_model.planning.runs import RunTable
from tardis_model.survey.port_options import PortOptions
from tardis_sim.export.portable import portable
from tardis_sim.export.verilog import to_verilog
from tardis_sim.verilator.harness import Harness, Surroundings, build_harness


@dataclass(frozen=True)
class Top(ABC):
    """An AXI top level. Its Verilog has empty ROMs, which load the files from `write_images`.

    A `name` replaces `module`, and prefixes the images' file names. The Verilator harness drives
    only the default streams, so for simulation `ports` may change only the memory ports.
    """

    runs: RunTable
    tables: Tables
    ports: PortOptions = field(default_factory=PortOptions, kw_only=True)
    name: str | None = field(default=None, kw_only=True)
    module: ClassVar[str]

    @property
    def top_module(self) -> str:
        return self.name or self.module

    @property
    def image_prefix(self) -> str:
        return f"{self.name}_" if self.name else ""

    @property
    def roms(self) -> dict[str, list[int]]:
        """The contents of each ROM. `tables_hash` is computed from these."""
        return table_words(self.tables, None)

    @property
    def tables_hash(self) -> int:
        return rom_hash(self.roms.values())

    @property
    def masters(self) -> dict[str, Master]:
        return masters(self.tables.shape, self._store_words, self.ports)

    @property
    def _store_words(self) -> dict[str, int]:
        return store_words(self.tables.shape, False)

    @abstractmethod
    def component(self) -> wiring.Component: ...

    @abstractmethod
    def noise(self, rng: np.random.Generator, count: int) -> NDArray[Any]:
        """Random samples of the type that its input takes."""

    @abstractmethod
    def job_ends(self, harness: Harness) -> Iterator[list[int]]:
        """Each item lists the cycles at which blocks were finished since the previous item."""

    @property
    def patience(self) -> int:
        """A timeout in cycles: working hardware never goes this long without input or output."""
        shape = self.tables.shape
        windows = shape.code_count + shape.fetch_count + shape.channels
        return 1_000_000 + 100 * windows * shape.window_words

    @property
    def description(self) -> str:
        """The simulator's cache key: all that the Verilog depends on, except reset values."""
        return repr((self.tables.shape, self.ports, self.name))

    def verilog(self) -> str:
        verilog = to_verilog(self.component(), self.top_module, self.image_prefix)
        return portable(verilog, self.top_module)

    def write_images(self, directory: Path) -> None:
        write_images(directory, self.tables, self.runs.delays, self.image_prefix)

    def simulator(self) -> Path:
        """Build the simulator, or find it in the cache. It serves any tables of this shape."""
        return build_harness(self.description, self.top_module, self.verilog)

    @contextmanager
    def running(self, surroundings: Surroundings) -> Iterator[Harness]:
        """Start a Verilator simulation, just out of reset."""
        simulator = self.simulator()
        with tempfile.TemporaryDirectory(prefix="tardis-fpga-") as name:
            self.write_images(Path(name))
            with Harness(simulator, Path(name), surroundings, self.patience) as harness:
                yield harness


class CoreTop(Top):
    """Samples in, sums out."""

    module = "tardis_core"

    def component(self) -> wiring.Component:
        return AxiDedisperser(_with_empty_roms(self.tables), self.ports)

    def noise(self, rng: np.random.Generator, count: int) -> NDArray[Any]:
        return rng.integers(0, 1 << self.tables.shape.sample_bits, count, np.uint8)

    def job_ends(self, harness: Harness) -> Iterator[list[int]]:
        job_words, words = job_sums(self.tables.shape, self.runs), 0
        while True:
            cycles = harness.take_outputs()["cycle"]
            yield cycles[(-1 - words) % job_words :: job_words].tolist()
            words += len(cycles)


@dataclass(frozen=True)
class ChainTop(Top):
    """The core between the conditioner and the detector: raw samples in, events out."""

    settings: Conditioning
    module = "tardis_chain"

    @cached_property
    def _calibration(self) -> Calibration:
        return calibrate(self.runs, self.settings)

    def component(self) -> wiring.Component:
        return AxiChain(_with_empty_roms(self.tables), self.settings, ports=self.ports)

    @property
    def roms(self) -> dict[str, list[int]]:
        return table_words(self.tables, self._calibration)

    @property
    def _store_words(self) -> dict[str, int]:
        return store_words(self.tables.shape, True)

    def noise(self, rng: np.random.Generator, count: int) -> NDArray[Any]:
        return rng.normal(20_000, 500, count).astype(np.uint16)

    def job_ends(self, harness: Harness) -> Iterator[list[int]]:
        """Noise gives no output, so a block's end is seen only by polling the packet counter."""
        jobs = 0
        while True:
            harness.take_outputs()
            now = harness.read_register(SEARCH_REGISTERS["packets"]) // self.tables.shape.trials
            yield [harness.cycle] * (now - jobs)
            jobs = now

    @property
    def patience(self) -> int:
        # On noise the detector outputs nothing, so add its time for a block of every beam.
        shape = self.tables.shape
        return super().patience + 8 * shape.beams * shape.trials * (shape.block + 100)

    @property
    def description(self) -> str:
        return f"{super().description} slowness {self.settings.slowness}"

    def write_images(self, directory: Path) -> None:
        super().write_images(directory)
        write_search_images(
            directory, self.settings, self._calibration, self.tables.shape, self.image_prefix
        )

    @contextmanager
    def running(self, surroundings: Surroundings) -> Iterator[Harness]:
        with super().running(surroundings) as harness:
            # The cached simulator may have been built with other reset values.
            for name in ("clip_spectra", "zero_dm"):
                harness.write_register(SEARCH_REGISTERS[name], getattr(self.settings, name))
            yield harness


def _with_empty_roms(tables: Tables) -> Tables:
    return Tables(tables.shape, dict.fromkeys(tables.words, np.zeros(0, dtype=np.int64)))
