"""`selftest`: compare a board with the CPU engine on a known test pattern."""

import argparse
from dataclasses import replace
from pathlib import Path

from tardis_host.cli.arguments import add_board_device
from tardis_host.cli.planning import add_runs, chosen_plan, default_conditioning
from tardis_host.engines.board.connection import connect
from tardis_host.engines.board.selftest import pattern_runs, run_selftest
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.errors import TardisError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "survey",
        type=Path,
        nargs="?",
        help="test with this survey's tables (default: small tables made for the test); the "
        "tables stay loaded afterwards",
    )
    add_runs(parser)
    add_board_device(parser)


def run(args: argparse.Namespace) -> None:
    if args.runs and not args.survey:
        raise TardisError("--runs needs the survey that it was made for")
    plan = chosen_plan(args) if args.survey else None
    with connect(args.device) as board:
        if plan:
            settings = replace(default_conditioning(plan), clip_spectra=0)
            result = run_selftest(board, plan.runs, settings, whole=True)
        else:  # a longer baseline time constant would only take longer to settle
            shape, slowness = board.shape, min(board.read("most_slowness"), 1)
            settings = Conditioning(shape.channels, slowness=slowness, bits=shape.sample_bits)
            result = run_selftest(board, pattern_runs(shape), settings, whole=False)
    if not result.passed:
        raise TardisError(
            f"{board.name} failed: it missed {result.missing:,} of the CPU engine's "
            f"{result.expected:,} events, and reported {result.extra:,} others: see the "
            "manual's page on bring-up"
        )
    print(f"{board.name} passed: all {result.expected:,} events match the CPU engine's.")
    if plan:
        print(
            f"The test filled the delay buffer: {result.spectra:,} spectra in each of "
            f"{result.beams} beams."
        )
    print(
        f"The link damaged {result.counts['damaged_packets']:,} packets, and "
        f"{result.counts['resent_packets']:,} were sent again."
    )
    if not plan:
        print("The board now holds the test's tables. `search` and `load` replace them.")
