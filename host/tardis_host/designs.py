"""Which design `verilog` and `build` make: the bare core, or the whole search."""

import argparse
from dataclasses import replace

from tardis_host.search.options import SearchOptions
from tardis_model.errors import TardisError
from tardis_model.hardware.cost import Device
from tardis_model.hardware.fit import choose_tables
from tardis_model.plan import Plan
from tardis_sim.designs import Core, Search

# The core gives these up to the two stages, so the controller and the network keep their room.
_SEARCH_BLOCK_RAMS = 15


def add_design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--detect",
        action="store_true",
        help="put the conditioner before the core and the detector after it, so that events "
        "come out instead of sums",
    )


def chosen_design(args: argparse.Namespace, plan: Plan, device: Device) -> Core:
    survey = plan.survey
    if not args.detect:
        return Core(plan.runs, choose_tables(plan, survey.band.beams, device))
    if survey.engine.sample_bits != 8:
        raise TardisError(
            "with --detect the conditioner gives the core 8-bit samples: "
            "remove [engine] sample_bits"
        )
    device = replace(device, kept_block_rams=device.kept_block_rams + _SEARCH_BLOCK_RAMS)
    tables = choose_tables(plan, survey.band.beams, device)
    return Search(plan.runs, tables, SearchOptions().conditioning(survey.band))
