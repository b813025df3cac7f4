"""1BitSquared's iCEBreaker. It has room for the core only, so the host conditions and detects."""

from amaranth_boards.icebreaker import ICEBreakerPlatform

from tardis_boards.board import Board
from tardis_boards.links.serial import Serial
from tardis_boards.logic import CellEstimate
from tardis_boards.memories.spram import Spram
from tardis_hw.node.link.buffers import Buffers
from tardis_model.hardware.sizing.block_ram import ICE40_BLOCK_RAM
from tardis_model.hardware.sizing.cost import Chip
from tardis_model.hardware.sizing.memory import SPRAM

BOARD = Board(
    name="icebreaker",
    platform=ICEBreakerPlatform,
    chip=Chip(
        "icebreaker",
        block_rams=30,
        kept_block_rams=1,
        clock_mhz=24.0,
        memory_bytes=128 << 10,
        ddr3=SPRAM,
        block_ram=ICE40_BLOCK_RAM,
        ample_beams=1,
    ),
    memory=Spram(),
    link=Serial(),
    buffers=Buffers(input_words=256, result_words=256),
    detects=False,
    leds=lambda platform: [platform.request(name, dir="-") for name in ("led_r", "led_g")],
    loader_options={"any": "--board ice40_generic"},
    queue_block_rams=5,
    # The fit is within about 120 cells of a dozen syntheses, and closer for designs that nearly
    # fill the chip's 5280 cells.
    logic=CellEstimate(
        lanes=1,
        max_cells=5160,
        max_cells_with_headroom=5050,
        fixed_cells=4033,
        cells_per_bit=8.2,
        cells_for_beams=213,
    ),
)
