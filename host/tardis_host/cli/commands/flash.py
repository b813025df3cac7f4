"""`flash`: put a built bitstream on its board."""

import argparse
import logging
from pathlib import Path

from tardis_boards.flow.flashing import flash

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR", help="the output folder of `build`")
    parser.add_argument(
        "--keep",
        action="store_true",
        help="write to the board's flash memory, so that the bitstream survives a power cycle "
        "(always done on an iCEBreaker)",
    )
    parser.add_argument(
        "--loader-board", metavar="NAME", help="openFPGALoader's name for your board's revision"
    )


def run(args: argparse.Namespace) -> None:
    device = flash(args.directory, args.keep, args.loader_board, log.warning)
    print(f"Flashed. Now try: tardis-fpga selftest --device {device}")
