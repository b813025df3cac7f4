"""LambdaConcept's ECPIX-5 with an 85F: DDR3 and gigabit Ethernet."""

from amaranth_boards.ecpix5 import ECPIX585Platform

from tardis_boards.board import Board
from tardis_boards.links.ethernet import Ethernet
from tardis_boards.memories.chips import MT41K256M16, Ddr3Chip
from tardis_boards.memories.dram import Dram
from tardis_hw.node.link.buffers import Buffers
from tardis_model.hardware.sizing.cost import Chip

BOARD = Board(
    name="ecpix5-85f",
    platform=ECPIX585Platform,
    chip=Chip("ecpix5-85f", block_rams=208, kept_block_rams=14, clock_mhz=75.0, speed_share=0.89),
    memory=Dram(Ddr3Chip(MT41K256M16)),
    link=Ethernet(receive_delay_s=0, pulled_up=("rx_data",)),
    buffers=Buffers(input_words=4096, result_words=1024, fast=True),
    detects=True,
    leds=lambda platform: [
        getattr(platform.request("rgb_led", index, dir="-"), colour)
        for index, colour in enumerate("bggr")
    ],
    # For r03, `--board ecpix5_r03` selects the same cable, but needs openFPGALoader 0.12 or later.
    loader_options={"r02 or earlier": "--board ecpix5", "r03": "--cable ft4232"},
)
