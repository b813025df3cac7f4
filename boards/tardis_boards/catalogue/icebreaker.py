"""1BitSquared's iCEBreaker. It has room for the core only, so the host conditions and detects."""

from amaranth_boards.icebreaker import ICEBreakerPlatform

from tardis_boards.board import Board
from tardis_boards.links.serial import Serial
from tardis_boards.memories.spram import Spram
from tardis_hw.node.node import Buffers
from tardis_model.hardware.block_ram import ICE40_BLOCK_RAM
from tardis_model.hardware.cost import Device
from tardis_model.hardware.memory import SPRAM

BOARD = Board(
    name="icebreaker",
    platform=ICEBreakerPlatform,
    device=Device(
        "icebreaker",
        block_rams=30,
        kept_block_rams=6,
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
    loader_name="ice40_generic",
    lanes=1,
)
