"""`plan`: a survey's trials, runs and ROM images, and what its engine will cost."""

import argparse

from tardis_host.outputs import whole_directory
from tardis_host.planning import add_device, add_plan_arguments, chosen_plan, write_plan
from tardis_model.hardware.cost import DEVICES
from tardis_model.hardware.fit import choose_tables
from tardis_model.hardware.images import write_images


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan_arguments(parser)
    add_device(parser)


def run(args: argparse.Namespace) -> None:
    plan, device = chosen_plan(args), DEVICES[args.device]
    tables = choose_tables(plan, plan.survey.band.beams, device)
    with whole_directory(args.output) as scratch:
        summary = write_plan(scratch, plan, tables, device)
        write_images(scratch, tables, plan.runs.delays)
    print(f"{summary}\nWrote the trials, runs and ROM images to {args.output}.")
