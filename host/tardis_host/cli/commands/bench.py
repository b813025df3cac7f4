"""`bench`: run the benchmarks and print their tables."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from tardis_host.cli.arguments import whole_number
from tardis_host.studies.bench.board import board_report
from tardis_host.studies.bench.campaign import campaign_report
from tardis_host.studies.bench.length import length_report
from tardis_host.studies.bench.link import link_report
from tardis_host.studies.bench.loopback import hour_report, real_time_report
from tardis_host.studies.bench.scaling import scaling_report
from tardis_host.studies.bench.searches import WORKLOADS, searches_report
from tardis_host.studies.bench.speed import speed_report
from tardis_model.errors import TardisError
from tardis_model.fingerprint import package_directory
from tardis_model.hardware.sizing.cost import ECP5_85F, Chip
from tardis_model.survey.file import load_survey
from tardis_model.survey.text import read_text

PARTS = ("searches", "length", "speed", "scaling", "campaign")
WATCH_PARTS = ("watch", "watch-hour")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "survey", type=Path, nargs="?", help="the survey file (default: CRAFT on 36 beams)"
    )
    parser.add_argument(
        "--report",
        type=Path,
        metavar="report.json",
        help="take the FPGA's clock frequency from this report, written by `build`",
    )
    parser.add_argument(
        "--only",
        choices=(*PARTS, *WATCH_PARTS, "link", "board"),
        help="run only this benchmark; link, board, watch and watch-hour run only when named here",
    )
    parser.add_argument(
        "--seconds",
        type=whole_number(40),
        default=120,
        metavar="N",
        help="duration of the live benchmark, --only watch (default: %(default)d)",
    )
    group = parser.add_argument_group(
        "the searches benchmark", "TransientX is timed too if transientx_fil is on the PATH."
    )
    group.add_argument(
        "--recording",
        action="append",
        choices=WORKLOADS,
        help="search only this simulated recording; may be repeated (default: all)",
    )
    group.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the recordings here (1.2 GB), and reuse them"
    )


def run(args: argparse.Namespace) -> None:
    parts = [args.only] if args.only else PARTS
    if (args.recording or args.keep) and "searches" not in parts:
        raise TardisError(
            "--recording and --keep apply only to the searches benchmark: give --only searches"
        )
    survey = load_survey(path := args.survey or _craft_survey())
    chip = _routed_chip(args.report) if args.report else ECP5_85F
    reports = {
        "searches": searches_report(args.recording or list(WORKLOADS), args.keep),
        "length": length_report(survey),
        "speed": speed_report(survey, chip),
        "scaling": scaling_report(survey, chip),
        "campaign": campaign_report(),
        "watch": real_time_report(path, survey, args.seconds),
        "watch-hour": hour_report(path, survey),
        "board": board_report(survey),
        "link": link_report(survey.band),
    }
    for part in parts:
        for paragraph in reports[part]:
            print(paragraph, end="\n\n", flush=True)
    if not args.report and args.only in (None, "speed", "scaling"):
        print(
            f"{chip.clock_mhz:g} MHz is the target clock of `build`; place and route was not run "
            "here."
        )


def _craft_survey() -> Path:
    """The default survey file: inside the package in a wheel, or else in the checkout."""
    package, name = package_directory("tardis_host"), "surveys/craft-36.toml"
    return package / name if (package / name).exists() else package.parents[1] / name


def _routed_chip(path: Path) -> Chip:
    try:
        report = json.loads(read_text(path))
        clock_mhz = min(float(report["clock_mhz"]), float(report["fmax_mhz"]))
    except (KeyError, TypeError, ValueError):
        clock_mhz = 0
    if not clock_mhz > 0:
        raise TardisError(f"{path} gives no clock: name the report.json that `build` wrote")
    return replace(ECP5_85F, clock_mhz=clock_mhz)
