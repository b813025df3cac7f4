"""Which design `verilog` and `build` make: the bare core, or the whole search."""

import argparse

from tardis_host.search.options import SearchOptions
from tardis_model.errors import TardisError
from tardis_model.hardware.cost import Device
from tardis_model.hardware.fit import choose_tables
from tardis_model.plan import Plan
from tardis_sim.designs import Core, Search


def add_design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--detect",
        action="store_true",
        help="put the conditioner before the core and the detector after it, so that events "
        "come out instead of sums",
    )


def chosen_design(args: argparse.Namespace, plan: Plan, device: Device) -> Core:
    survey = plan.survey
    if args.detect and survey.engine.sample_bits != 8:
        raise TardisError(
            "with --detect the conditioner gives the core 8-bit samples: "
            "remove [engine] sample_bits"
        )
    tables = choose_tables(plan, survey.band.beams, device)
    if args.detect:
        return Search(plan.runs, tables, SearchOptions().conditioning(survey.band))
    return Core(plan.runs, tables)
