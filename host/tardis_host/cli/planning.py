"""The arguments that choose a plan, and the hardware for it."""

import argparse
import logging
from dataclasses import replace
from ipaddress import IPv4Address
from pathlib import Path
from typing import TYPE_CHECKING

from tardis_boards.catalogue import BOARD_NAMES, find_board
from tardis_host.cli.arguments import add_output_directory
from tardis_host.outputs.runs_file import read_runs
from tardis_host.pipeline.options import SearchOptions
from tardis_host.support.progress import planning_progress
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.chips import CHIPS, described_chip
from tardis_model.hardware.sizing.cost import ECP5_85F, Chip
from tardis_model.planning.plan import Plan, make_plan
from tardis_model.survey.file import load_survey
from tardis_model.survey.survey import Survey

if TYPE_CHECKING:
    from tardis_boards.board import Board
    from tardis_boards.sizing.fit import FittedBoard
    from tardis_sim.export.tops import Top

log = logging.getLogger(__name__)


class _NotGiven(str):
    """Marks an option's default, to tell it from the same value given on the command line."""


def add_plan_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", type=Path, help="the survey file")
    add_output_directory(parser, "the output files")
    add_runs(parser)


def add_runs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--runs",
        type=Path,
        metavar="FILE",
        help="sum the samples that this runs.csv lists, instead of those that the planner selects",
    )


def add_chip(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--chip",
        "--device",  # the option's name in earlier releases
        choices=CHIPS,
        default=_NotGiven(ECP5_85F.name),
        help="the FPGA to size the core for (default: the survey's [chip], or else %(default)s)",
    )


def add_board(
    parser: argparse._ActionsContainer, purpose: str, *others: str, required: bool = True
) -> None:
    choices = f"{', '.join((*BOARD_NAMES, *others))}, or a FILE.py that describes your own"

    def name(text: str) -> str:
        if text not in (*BOARD_NAMES, *others) and not text.endswith(".py"):
            raise argparse.ArgumentTypeError(f"invalid choice: {text!r} (choose from {choices})")
        return text

    parser.add_argument(
        "--board", type=name, required=required, help=f"{purpose}. One of {choices}"
    )


def add_detect(parser: argparse.ArgumentParser, remark: str = "") -> None:
    parser.add_argument(
        "--detect",
        action="store_true",
        help="add RFI excision before the dedisperser and a detector after it, so that the "
        f"output is events instead of dedispersed sums{remark}",
    )


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    add_plan_arguments(parser)
    add_chip(parser)
    add_detect(parser)
    parser.add_argument(
        "--name",
        help="the top module's name, which also prefixes every other name, so that two surveys "
        "can share one project (default: tardis_core, or tardis_chain)",
    )


def board_address(text: str) -> IPv4Address:
    """Parse a board's IP address. It must be private, since the link has no authentication."""
    try:
        address = IPv4Address(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an address like 10.0.7.50") from None
    is_special = address.is_loopback or address.is_reserved or address.packed[0] == 0
    if not address.is_private or is_special or address.packed[-1] in (0, 255):
        raise argparse.ArgumentTypeError(
            f"{text} is not a host on a private network: choose one like 10.0.7.50"
        )
    return address


def chosen_plan(args: argparse.Namespace) -> Plan:
    survey = load_survey(args.survey)
    return read_runs(args.runs, survey) if args.runs else make_plan(survey, planning_progress)


def chosen_chip(args: argparse.Namespace, survey: Survey) -> Chip:
    return described_chip(survey.chip) if isinstance(args.chip, _NotGiven) else CHIPS[args.chip]


def default_conditioning(plan: Plan) -> Conditioning:
    """The conditioner settings that hardware is built with, which are a search's defaults."""
    return SearchOptions().conditioning(plan.survey.band, plan.survey)


def fitted_top(args: argparse.Namespace, plan: Plan) -> tuple["Top", Chip]:
    from tardis_boards.sizing.bare_chip import fit_top

    settings = default_conditioning(plan) if args.detect else None
    return fit_top(plan, chosen_chip(args, plan.survey), settings)


def check_detect(args: argparse.Namespace, board: "Board") -> None:
    if args.detect and not board.detects:
        raise TardisError(
            f"{board.name} has no room for the detector, so detection runs on the host: drop "
            "--detect"
        )


def chosen_top(args: argparse.Namespace) -> tuple[Plan, "Top", Chip]:
    """The plan, top module and chip selected by the options of `add_export_arguments`."""
    from tardis_hw.axi_tops.memories import overlap_advice
    from tardis_sim.export.portable import check_name

    if args.name is not None:
        check_name(args.name)
    plan = chosen_plan(args)
    top, chip = fitted_top(args, plan)
    # This also rejects an out-of-range base address, before anything is built.
    if advice := overlap_advice(top.masters, top.ports):
        log.warning(advice)
    return plan, replace(top, name=args.name), chip


def chosen_board(args: argparse.Namespace, plan: Plan) -> "FittedBoard":
    # Imported here so that `plan` without --board need not load Amaranth and LiteX.
    from tardis_boards.sizing.fit import fit_board

    return fit_board(find_board(args.board), plan, default_conditioning(plan))
