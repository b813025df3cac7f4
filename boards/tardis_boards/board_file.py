"""A user's own board: describing it, and reading the Python file that does."""

import runpy
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from amaranth.vendor import LatticeECP5Platform, SiliconBluePlatform

from tardis_boards.board import Board
from tardis_boards.links.ethernet import Ethernet
from tardis_boards.links.serial import Serial
from tardis_boards.memories.chips import Ddr3Chip, SdrChip
from tardis_boards.memories.dram import Dram
from tardis_hw.node.link.buffers import Buffers
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.cost import Chip
from tardis_model.hardware.sizing.memory import SDRAM, Ddr3
from tardis_model.survey.limits import check_range

# Each size's block RAMs, how many to keep free, and whether it has the logic for the whole chain.
_ECP5_SIZES = {
    "12F": (32, 6, False),
    "25F": (56, 6, False),
    "45F": (108, 10, True),
    "85F": (208, 14, True),
}
_FAMILIES = LatticeECP5Platform, SiliconBluePlatform
_DDR3_SPEED_FRACTION = 0.89  # as on the virtual ECPIX-5


def ecp5_board(
    name: str,
    platform: Callable[[], Any],
    *,
    clock_mhz: float,
    memory: Ddr3Chip | SdrChip,
    link: Ethernet | Serial,
    leds: int = 0,
    loader_board: str | None = None,
) -> Board:
    """A board with an ECP5, to assign to `BOARD` in a file for `--board`.

    - `name`: its name in messages and reports.
    - `platform`: its class from amaranth-boards, or a function that makes one.
    - `clock_mhz`: the search's clock.
    - `memory`, `link`: its DRAM, and its link to the host.
    - `leds`: how many of its `led` resources show its state, up to 4.
    - `loader_board`: openFPGALoader's name for it.
    """
    if not isinstance(made := platform(), LatticeECP5Platform):
        raise TardisError(
            f"its FPGA, {made.device}, is not an ECP5, so no bitstream can be built for it: use "
            "`verilog` to export the core for your vendor's tools"
        )
    check_range("clock_mhz", clock_mhz, 10, 200)
    block_rams, kept, detects = _ECP5_SIZES[made.device.rpartition("-")[2]]
    module, is_ddr3 = memory.module, isinstance(memory, Ddr3Chip)
    chip = Chip(
        name,
        block_rams,
        kept,
        clock_mhz,
        memory_bytes=module.nbanks * module.nrows * module.ncols * memory.data_bits // 8,
        ddr3=_at_clock(Ddr3() if is_ddr3 else SDRAM, clock_mhz),
        ample_beams=1,
        speed_share=_DDR3_SPEED_FRACTION if is_ddr3 else 1,
    )
    return Board(
        name,
        platform,
        chip,
        Dram(memory),
        link,
        Buffers(input_words=4096, result_words=1024, fast=isinstance(link, Ethernet)),
        detects,
        leds=lambda made: [made.request("led", index, dir="-") for index in range(leds)],
        loader_options={"any": f"--board {loader_board}"} if loader_board else {},
    )


def _at_clock(timing: Ddr3, clock_mhz: float) -> Ddr3:
    interval = round(timing.refresh_interval_cycles * clock_mhz / timing.clock_mhz)
    return replace(timing, clock_mhz=clock_mhz, refresh_interval_cycles=interval)


def read_board(path: Path) -> Board:
    """Run the file, and return its `BOARD` if the platform has all that it needs."""
    if not path.is_file():
        raise TardisError(f"there is no board file {path}: check --board")
    try:
        board = runpy.run_path(str(path)).get("BOARD")
        if not isinstance(board, Board):
            raise TardisError("it must set BOARD = ecp5_board(...), as the page on bring-up shows")
        _check(board)
    except Exception as error:  # the file is the user's own code, which may raise anything
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {one.lineno}" for one in frames if one.filename == str(path)]
        kind = "" if isinstance(error, TardisError) else f"{type(error).__name__}: "
        raise TardisError(
            f"cannot use the board in {path}{''.join(lines[-1:])}: {kind}{error}"
        ) from None
    return board


def _check(board: Board) -> None:
    platform = board.platform()
    families = (LatticeECP5Platform,) if isinstance(board.link, Ethernet) else _FAMILIES
    if not isinstance(platform, families):
        raise TardisError(
            f"this design cannot be built for its FPGA, {platform.device}: use an ECP5"
        )
    board.memory.check(platform, board.clock_hz)
    board.link.check(platform, board.clock_hz)
    board.leds(platform)
    board.held_high(platform)
