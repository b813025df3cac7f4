"""What a board file needs; see docs/bring-up.md."""

from tardis_boards.board_file import ecp5_board
from tardis_boards.links.ethernet import Ethernet
from tardis_boards.links.serial import Serial
from tardis_boards.memories.chips import Ddr3Chip, SdrChip

__all__ = ["Ddr3Chip", "Ethernet", "SdrChip", "Serial", "ecp5_board"]
