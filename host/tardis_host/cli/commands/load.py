"""`load`: load another survey's tables into a board, without rebuilding the bitstream."""

import argparse
import logging
import time
from dataclasses import replace
from pathlib import Path

from tardis_host.cli.arguments import add_board_device
from tardis_host.cli.planning import add_runs, chosen_plan, default_conditioning
from tardis_host.engines.board.connection import connect
from tardis_host.engines.board.keeping_up import live_problems
from tardis_host.engines.board.loading import has_image, image_for, send_image
from tardis_model.hardware.link.table_image import image_hash

log = logging.getLogger(__name__)
_SWITCH_S = 2.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", type=Path, help="the survey file")
    add_runs(parser)
    add_board_device(parser)
    parser.add_argument(
        "--zero-dm",
        action="store_true",
        help="calibrate the tables for zero-DM subtraction (the zero_dm register set)",
    )


def run(args: argparse.Namespace) -> None:
    plan = chosen_plan(args)
    runs, settings = plan.runs, replace(default_conditioning(plan), zero_dm=args.zero_dm)
    with connect(args.device) as board:
        image = image_for(board, runs, settings)
        if problems := live_problems(board, plan):
            log.warning(
                f"{board.name} can replay recordings of this survey, but cannot search it live: "
                f"{'; and '.join(problems)}"
            )
        if not has_image(board, image):
            send_image(board, image)
        needs_slowness_write = settings.slowness < board.read("most_slowness")
        end = time.monotonic() + _SWITCH_S
        while not (is_in_use := has_image(board, image)) and time.monotonic() < end:
            time.sleep(0.01)
    when = (
        "are in use"
        if is_in_use
        else "will be used from the next block boundary, or the next session"
    )
    print(f"Tables {image_hash(image):08x}, with {runs.trials:,} trials, {when}.")
    if needs_slowness_write:
        print(
            f"If your own software drives the board, it must write {settings.slowness} to "
            "`slowness` (the baseline time constant) in each session."
        )
