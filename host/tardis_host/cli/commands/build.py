"""`build`: synthesise, place and route, and report whether the design runs in real time."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from tardis_boards.catalogue import find_board
from tardis_boards.flow.build import BARE_CHIP, build_board, build_core
from tardis_boards.flow.report import REPORT, Report, missed_clocks
from tardis_boards.flow.tools import require_tools
from tardis_boards.links.ethernet import Ethernet
from tardis_boards.sizing.bare_chip import fit_top
from tardis_boards.sizing.fit import fit_board
from tardis_host.cli import planning
from tardis_host.cli.arguments import whole_number
from tardis_host.outputs.plan_files import write_plan
from tardis_host.support.atomic import whole_directory
from tardis_host.support.printable import printable
from tardis_model.errors import TardisError
from tardis_model.hardware.link.udp import DEFAULT_ADDRESS
from tardis_model.hardware.sizing.cost import ECP5_85F, predict_cost
from tardis_model.hardware.sizing.fit import shortfalls
from tardis_model.hardware.sizing.splitting import bare_chip_split, refusal
from tardis_model.planning.plan import Plan

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    planning.add_plan_arguments(parser)
    planning.add_board(
        parser,
        f"the target board; {BARE_CHIP} builds for the bare chip, with no board around it",
        BARE_CHIP,
    )
    planning.add_detect(
        parser, f". Needed only for {BARE_CHIP}: a board includes them whenever they fit"
    )
    parser.add_argument(
        "--address",
        type=planning.board_address,
        metavar="IP",
        help=f"the IP address to give a board that uses Ethernet (default: {DEFAULT_ADDRESS})",
    )
    parser.add_argument(
        "--seed",
        type=whole_number(1),
        default=1,
        help="the placer's random seed (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    report = (_core if args.board == BARE_CHIP else _board)(args, planning.chosen_plan(args))
    for name, count in report["resources"].items():
        print(f"{name.replace('_', ' '):<16} {count['used']:,} of {count['available']:,}")
    for clock in report["clocks"].values():
        print(f"{'clock':<16} {clock['clock_mhz']:g} MHz; Fmax {clock['fmax_mhz']:g} MHz")
    print(f"{'realtime factor':<16} {report['realtime_factor']:g} for {report['beams']} beams")
    print(f"Wrote {printable(args.output / REPORT)}.")
    _check(report, args.output)


def _core(args: argparse.Namespace, plan: Plan) -> Report:
    if args.address:
        raise TardisError(f"{args.board} is a bare chip with no link: leave out --address")
    top, chip = fit_top(
        plan, ECP5_85F, planning.default_conditioning(plan) if args.detect else None
    )
    tables, sample_s = top.tables, plan.survey.band.sample_s
    if problems := shortfalls(tables, predict_cost(tables, sample_s, chip), chip):
        raise refusal(args.board, problems, bare_chip_split(plan, chip))
    require_tools()
    with whole_directory(args.output) as scratch:
        write_plan(scratch, plan, tables, chip)
        top.write_images(scratch)
        return build_core(top, sample_s, scratch, args.seed, log.info)


def _board(args: argparse.Namespace, plan: Plan) -> Report:
    board = find_board(args.board)
    if args.address:
        if not isinstance(board.link, Ethernet):
            raise TardisError(f"{args.board} is reached by USB serial: leave out --address")
        board = replace(board, link=replace(board.link, address=args.address))
    fitted = fit_board(board, plan, planning.default_conditioning(plan))
    planning.check_detect(args, board)
    require_tools()
    with whole_directory(args.output) as scratch:
        write_plan(scratch, plan, fitted.tables, fitted.chip, fitted)
        return build_board(fitted, scratch, args.seed, log.info)


def _check(report: Report, directory: Path) -> None:
    if missed := missed_clocks(report):
        raise TardisError(
            f"timing is missed on {', '.join(missed)} (see {directory / 'nextpnr.log'}): "
            "try another --seed, or fewer [engine] lanes"
        )
    if report["realtime_factor"] < 1:
        raise TardisError("the engine is slower than real time: use fewer beams or trials")
