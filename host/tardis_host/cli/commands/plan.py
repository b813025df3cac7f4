"""`plan`: a survey's trials, runs and ROM images, and what its core will cost."""

import argparse

from tardis_host.cli.planning import (
    add_board,
    add_chip,
    add_detect,
    add_plan_arguments,
    check_detect,
    chosen_board,
    chosen_chip,
    chosen_plan,
    fitted_top,
)
from tardis_host.outputs.plan_files import write_plan
from tardis_host.support.atomic import whole_directory
from tardis_host.support.printable import printable
from tardis_model.hardware.sizing.fit import fit_core
from tardis_model.hardware.tables.images import write_images


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan_arguments(parser)
    target = parser.add_mutually_exclusive_group()
    add_chip(target)
    add_board(
        target,
        "size the design for this board as `build` would, and fail if it does not fit",
        required=False,
    )
    add_detect(parser, ". A board includes them whenever they fit")


def run(args: argparse.Namespace) -> None:
    plan = chosen_plan(args)
    fitted = chosen_board(args, plan) if args.board else None
    if fitted:
        check_detect(args, fitted.board)
        chip, tables = fitted.chip, fitted.tables
    elif args.detect:
        top, chip = fitted_top(args, plan)
        tables = top.tables
    else:
        tables, chip = fit_core(plan, chosen_chip(args, plan.survey))
    with whole_directory(args.output) as scratch:
        summary = write_plan(scratch, plan, tables, chip, fitted)
        write_images(scratch, tables, plan.runs.delays)
    print(f"{summary}\n\nWrote the trials, runs and ROM images to {printable(args.output)}.")
