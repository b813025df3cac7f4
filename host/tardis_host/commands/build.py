"""`build`: synthesis, place and route, and a report that says whether it keeps up."""

import argparse
import logging

from tardis_boards.flow import REPORT, build
from tardis_boards.targets import TARGETS
from tardis_boards.tools import require_tools
from tardis_host.commands.arguments import whole_number
from tardis_host.designs import add_design, chosen_design
from tardis_host.outputs import whole_directory
from tardis_host.planning import add_plan_arguments, chosen_plan, write_plan
from tardis_model.errors import TardisError
from tardis_model.hardware.cost import predict_cost
from tardis_model.hardware.fit import shortfalls

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan_arguments(parser)
    add_design(parser)
    parser.add_argument("--board", choices=TARGETS, required=True)
    parser.add_argument(
        "--seed", type=whole_number(1), default=1, help="of the placer (default: %(default)s)"
    )


def run(args: argparse.Namespace) -> None:
    plan, device = chosen_plan(args), TARGETS[args.board].device
    design = chosen_design(args, plan, device)
    tables, sample_s = design.tables, plan.survey.band.sample_s
    if problems := shortfalls(tables, predict_cost(tables, sample_s, device), device):
        raise TardisError(f"this survey does not fit {args.board}: {'; and '.join(problems)}")
    require_tools()
    with whole_directory(args.output) as scratch:
        write_plan(scratch, plan, tables, device)
        design.write_images(scratch)
        report = build(design, sample_s, args.board, scratch, args.seed, log.info)

    for name, count in report["resources"].items():
        print(f"{name.replace('_', ' '):<16} {count['used']:,} of {count['available']:,}")
    print(f"{'clock':<16} {report['clock_mhz']:g} MHz; routed for up to {report['fmax_mhz']:g}")
    print(f"{'realtime factor':<16} {report['realtime_factor']:g} for {report['beams']} beams")
    print(f"Wrote {args.output / REPORT}.")
    if report["fmax_mhz"] < report["clock_mhz"]:
        raise TardisError(
            f"timing is missed (see {args.output / 'nextpnr.log'}): "
            "try another --seed, or fewer [engine] lanes"
        )
    if report["realtime_factor"] < 1:
        raise TardisError("the engine is slower than real time: use fewer beams or trials")
