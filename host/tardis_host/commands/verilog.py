"""`verilog`: the core and its tables, for another design or a vendor's tools."""

import argparse

from tardis_host.outputs import whole_directory
from tardis_host.planning import add_device, add_plan_arguments, chosen_plan, write_plan
from tardis_model.hardware.cost import DEVICES
from tardis_model.hardware.fit import choose_tables
from tardis_sim.verilog import CORE_MODULE, core_verilog


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan_arguments(parser)
    add_device(parser)


def run(args: argparse.Namespace) -> None:
    plan, device = chosen_plan(args), DEVICES[args.device]
    tables = choose_tables(plan, plan.survey.band.beams, device)
    with whole_directory(args.output) as scratch:
        summary = write_plan(scratch, plan, tables, device)
        (scratch / f"{CORE_MODULE}.v").write_text(core_verilog(tables.shape))
    print(f"{summary}\nWrote {args.output / CORE_MODULE}.v, with its tables beside it.")
