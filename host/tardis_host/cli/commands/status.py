"""`status`: print a board's registers, without disturbing a session in progress."""

import argparse

from tardis_host.cli.arguments import add_board_device
from tardis_host.engines.board.connection import connect
from tardis_model.hardware.link.registers import BITSLIPS, BOARD_REGISTERS, DELAYS, TRAINING_MAPS

_IN_HEX = ("identity", "status", "memory_training", "memory_faults", "run", "tables_hash")


def configure(parser: argparse.ArgumentParser) -> None:
    add_board_device(parser)


def run(args: argparse.Namespace) -> None:
    with connect(args.device) as board:
        for name, register in BOARD_REGISTERS.items():
            if register.detection and not board.detects:
                continue
            if name == "mask":
                masked = [str(c) for c in range(board.shape.channels) if board.read(name, c)]
                print(f"{name:<19} {' '.join(masked) or 'none'}")
            elif name in TRAINING_MAPS:
                print(f"{name:<19} {_draw_training_map(board.read(name))}")
            else:
                print(f"{name:<19} {board.read(name):{'#x' if name in _IN_HEX else ','}}")


def _draw_training_map(training_map: int) -> str:
    """Draw a DDR3 training map: one group per bitslip, and one character per delay tap."""
    marks = "".join(".#"[training_map >> bit & 1] for bit in range(BITSLIPS * DELAYS))
    groups = (marks[at : at + DELAYS] for at in range(0, len(marks), DELAYS))
    return " ".join(groups) if training_map else "none"
