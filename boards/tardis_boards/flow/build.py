"""Building a bitstream and its report."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from tardis_boards.flow.families import ECP5, Family, family_and_flags
from tardis_boards.flow.report import Report, write_report
from tardis_boards.flow.timing_wrapper import TimingWrapper
from tardis_boards.links.ethernet import Ethernet
from tardis_boards.sizing.fit import FittedBoard
from tardis_boards.top import BoardTop
from tardis_boards.virtual.measure import measure_cycles_per_second
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.cost import ECP5_85F
from tardis_model.survey.port_options import PortOptions
from tardis_sim.engines.measure import measure_throughput
from tardis_sim.export.tops import Top
from tardis_sim.export.verilog import to_verilog, without_zero_contents

# The LFE5U-85F-8, with no pins assigned: for timing and size, not for flashing.
BARE_CHIP = "ecp5-85f-core"
_BARE_FLAGS = ("--85k", "--package", "CABGA381", "--speed", "8", "--lpf-allow-unconstrained")
_TOP = "tardis_top"

Progress = Callable[[str], None]


def build_core(top: Top, sample_s: float, directory: Path, seed: int, progress: Progress) -> Report:
    """Write the bitstream, the tools' logs and the report into `directory`; return the report."""
    clock_mhz = ECP5_85F.clock_mhz
    progress("measuring the speed of the simulated RTL")
    throughput = measure_throughput(replace(top, ports=PortOptions()), sample_s, ECP5_85F)
    with _scratch(directory, ECP5) as scratch:
        top.write_images(scratch)
        progress("synthesising")
        ECP5.synthesise(scratch, {"top.v": to_verilog(TimingWrapper(top.component()), _TOP)}, _TOP)
        progress("placing and routing")
        routed = ECP5.place_and_route(scratch, _BARE_FLAGS, clock_mhz, seed)
    figures = {
        "board": BARE_CHIP,
        "design": top.module,
        "realtime_factor": round(throughput.realtime_factor(clock_mhz), 4),
        "cycles_per_second": round(throughput.cycles_per_second),
        "memory_mb_s": round(throughput.memory_bytes_per_second / 1e6, 1),
    }
    return write_report(directory, figures, top.tables.shape, clock_mhz, routed, seed)


def elaborate_board(fitted: FittedBoard) -> tuple[Family, list[str], dict[str, str]]:
    """The board's family, nextpnr's flags, and the files that the tools read."""
    platform, top = fitted.board.platform(), BoardTop(fitted.board, fitted.node())
    family, flags = family_and_flags(platform)
    files, pins = platform.prepare(top, _TOP).files, f"{_TOP}.{family.pins_format}"
    sources = {"top.il": without_zero_contents(files[f"{_TOP}.il"]), pins: files[pins]}
    return family, [*flags, f"--{family.pins_format}", pins], top.sources | sources


def build_board(fitted: FittedBoard, directory: Path, seed: int, progress: Progress) -> Report:
    """As `build_core`, for a bitstream that can be flashed."""
    board, shape = fitted.board, fitted.tables.shape
    progress("measuring the speed of the virtual board")
    cycles_per_second = measure_cycles_per_second(fitted)
    if (engine_factor := board.clock_hz / cycles_per_second) < 1:
        raise TardisError(
            f"the virtual {board.name} keeps up with {engine_factor * shape.beams:.3g} of "
            f"{shape.beams} beams: use fewer beams or trials"
        )
    family, flags, sources = elaborate_board(fitted)
    with _scratch(directory, family) as scratch:
        progress("synthesising")
        family.synthesise(scratch, sources, _TOP)
        progress("placing and routing")
        routed = family.place_and_route(scratch, flags, board.chip.clock_mhz, seed)
    figures = {
        "board": board.name,
        "design": "tardis_board",
        "bitstream": family.bitstream,
        "address": str(board.link.address) if isinstance(board.link, Ethernet) else None,
        "loader_options": board.loader_options,
        "realtime_factor": round(min(engine_factor, fitted.link_factor), 4),
        "engine_factor": round(engine_factor, 4),
        "link_factor": round(fitted.link_factor, 4),
        "cycles_per_second": round(cycles_per_second),
        "predicted_block_rams": fitted.block_rams,
    }
    return write_report(directory, figures, shape, board.chip.clock_mhz, routed, seed)


@contextmanager
def _scratch(directory: Path, family: Family) -> Iterator[Path]:
    # The netlists are large and the system's temporary space may be small, so use `directory`.
    with tempfile.TemporaryDirectory(dir=directory) as name:
        yield Path(name)
        for kept in (family.bitstream, "yosys.log", "nextpnr.log"):
            shutil.move(Path(name, kept), directory)
