"""The boards. Each file here defines one `BOARD`, and is found by its name."""

import importlib
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tardis_boards.board import Board

BOARD_NAMES = tuple(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def find_board(name: str) -> "Board":
    """One of the catalogue, or the one that a Python file describes."""
    if name.endswith(".py"):
        from tardis_boards.board_file import read_board

        return read_board(Path(name))
    board: Board = importlib.import_module(f"{__name__}.{name.replace('-', '_')}").BOARD
    return board
