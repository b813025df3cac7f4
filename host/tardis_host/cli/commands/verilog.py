"""`verilog`: export the core and its test bench, for use in another design or tool flow."""

import argparse

from tardis_host.cli import planning
from tardis_host.outputs.kit_folder import kit_directory
from tardis_host.outputs.plan_files import write_plan
from tardis_host.support.printable import printable
from tardis_sim.kit.files import write_kit
from tardis_sim.kit.vectors import KIT_CYCLES, spectra_within


def configure(parser: argparse.ArgumentParser) -> None:
    planning.add_export_arguments(parser)


def run(args: argparse.Namespace) -> None:
    plan, top, chip = planning.chosen_top(args)
    with kit_directory(args.output) as scratch:
        summary = write_plan(scratch, plan, top.tables, chip)
        spectra = spectra_within(top, KIT_CYCLES[top.module])
        write_kit(scratch, top, args.survey.name, chip.clock_mhz, spectra)
    stem = printable(args.output / top.top_module)
    print(f"{summary}\nWrote {stem}.v, with its tables beside it. {stem}.md describes the rest.")
