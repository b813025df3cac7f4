"""`virtual`: a simulated board for the other commands to talk to."""

import argparse
from pathlib import Path

from tardis_boards.virtual.faults import Faults
from tardis_boards.virtual.server import virtual_board
from tardis_host.cli.arguments import whole_number, zero_or_more
from tardis_host.cli.planning import add_board, add_runs, chosen_board, chosen_plan
from tardis_host.support.signals import Stopped
from tardis_model.errors import TardisError
from tardis_model.hardware.link.udp import PORT

_FAULTS = {
    "lose": "lost",
    "repeat": "repeated",
    "reorder": "delayed out of order",
    "damage": "damaged",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", type=Path, help="the survey file to build the board for")
    add_runs(parser)
    add_board(parser, "the board to simulate")
    parser.add_argument(
        "--port",
        type=whole_number(0),
        default=PORT,
        help="the UDP port on 127.0.0.1, for a board on Ethernet; "
        "0 takes a free one (default: %(default)d)",
    )
    group = parser.add_argument_group("link faults to inject, in both directions")
    for name, fate in _FAULTS.items():
        group.add_argument(
            f"--{name}",
            type=zero_or_more,
            default=0.0,
            metavar="FRACTION",
            help=f"the fraction of packets that are {fate}",
        )
    group.add_argument(
        "--seed",
        type=whole_number(0),
        default=0,
        help="the random seed of the faults (default: %(default)d)",
    )


def run(args: argparse.Namespace) -> None:
    if args.port >> 16:
        raise TardisError(f"--port must be below 65536, got {args.port}")
    faults = Faults(**{name: getattr(args, name) for name in (*_FAULTS, "seed")})
    fitted = chosen_board(args, chosen_plan(args))
    with virtual_board(fitted, args.port, faults) as board:
        print(
            f"Virtual {fitted.board.name} is ready; Ctrl-C stops it. Use --device {board.device}",
            flush=True,
        )
        try:
            board.serve()
        except Stopped:
            return
