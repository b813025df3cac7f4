"""The `tardis-fpga` command."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from importlib.metadata import version

from tardis_model.errors import TardisError

# Only the chosen command's module is imported, so start-up does not pay for the others.
COMMANDS = {
    "plan": "select each trial's samples, pack the tables and predict the engine's cost",
    "dedisperse": "write a recording's dedispersed time series",
    "search": "find bursts in recordings",
    "simulate": "write a noise recording with chosen bursts in it",
    "verilog": "export the core as Verilog with its tables",
    "build": "synthesise, place and route for an FPGA",
    "bench": "measure the engines against each other and against CPU peers",
    "design": "advise on a survey's resolution and trials",
    "figures": "draw the paper's figures",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="tardis-fpga", description="An open FPGA dedisperser for fast radio burst surveys."
    )
    parser.add_argument("--version", action="version", version=version("tardis-fpga"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"tardis_host.commands.{name}")
                module.configure(command)
                command.set_defaults(run=module.run)
        args = parser.parse_args(words)
        return int(args.run(args) or 0)
    except TardisError as error:
        print(f"tardis-fpga: error: {error}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"tardis-fpga: error: {place}{error.strerror or error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("tardis-fpga: interrupted", file=sys.stderr)
        return 130
    return 1
