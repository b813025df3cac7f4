"""The only internal names that these tests use. Repoint them here when they move."""

from types import SimpleNamespace

from tardis_boards.catalogue import find_board
from tardis_boards.sizing.bare_chip import fit_top
from tardis_boards.sizing.fit import fit_board
from tardis_host.cli.planning import default_conditioning
from tardis_host.engines.board.connection import Connection
from tardis_host.engines.board.loading import image_for
from tardis_host.outputs.result_file import result_from_json, result_to_json
from tardis_hw.axi_tops.registers import REGISTERS, SEARCH_REGISTERS
from tardis_model.hardware.link.packets import Kind, Request, decode_reply, sample_requests
from tardis_model.hardware.link.registers import BOARD_REGISTERS
from tardis_model.hardware.sizing.chips import described_chip
from tardis_model.hardware.tables.images import read_images

__all__ = [
    "BOARD_REGISTERS",
    "REGISTERS",
    "SEARCH_REGISTERS",
    "Kind",
    "Request",
    "decode_reply",
    "exported_top",
    "fitted_board",
    "image_for_board",
    "read_images",
    "result_from_json",
    "result_to_json",
    "sample_requests",
]


def fitted_board(name, plan):
    return fit_board(find_board(name), plan, default_conditioning(plan))


def exported_top(plan, detect):
    """What `verilog` would export, without the time that it takes to write the Verilog."""
    settings = default_conditioning(plan) if detect else None
    return fit_top(plan, described_chip(plan.survey.chip), settings)[0]


def image_for_board(registers, plan):
    """The image that the driver packs for a board with these register values, by address."""

    class StoredBoard(Connection):
        def ask(self, kind, value=0, place=0, **options):
            return SimpleNamespace(run=0, value=registers.get(place, 0))

    board = StoredBoard(SimpleNamespace(name="a released board"))
    return image_for(board, plan.runs, default_conditioning(plan))
