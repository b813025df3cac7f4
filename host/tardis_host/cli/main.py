"""The `tardis-fpga` command."""

import argparse
import atexit
import gc
import importlib
import io
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.metadata import version
from typing import NoReturn

from tardis_host.support.messages import (
    EXPECTED_ERRORS,
    explain,
    messages_in_background,
    printing_log,
    show,
)
from tardis_host.support.printable import printable
from tardis_host.support.signals import SIGNALLED, Stopped, stops_as_exceptions

_PROGRAM = "tardis-fpga"

TASKS = {
    "Find bursts": {
        "search": "find bursts in recordings",
        "fit": "measure one burst in a recording, and cut it out",
        "watch": "search live beams, and send triggers for bursts",
        "inject": "measure a search's completeness, by adding bursts to recordings",
        "dedisperse": "write a recording's dedispersed time series",
        "simulate": "write a noise recording with chosen bursts in it",
    },
    "Design a survey": {
        "design": "measure a survey's sensitivity, and recommend its trials",
        "plan": "say whether a survey fits an FPGA, and write its tables",
    },
    "Make the hardware": {
        "verify": "check a survey's Verilog against the reference model, under cocotb",
        "verilog": "export the core as Verilog, with a test bench and a C header",
        "build": "synthesise, place and route for an FPGA",
    },
    "Run a board": {
        "virtual": "simulate a board, for the other commands to talk to",
        "flash": "put a built bitstream on its board",
        "selftest": "check a board against the CPU engine on a test pattern",
        "load": "load another survey's tables into a board, without a rebuild",
        "status": "print a board's registers",
    },
    "Reproduce the figures": {
        "bench": "benchmark the engines, and compare them with other CPU software",
        "figures": "recompute and draw the figures of Clarke, Macquart & Trott",
    },
}
COMMANDS = {name: summary for commands in TASKS.values() for name, summary in commands.items()}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # Nothing here multiplies large matrices, and BLAS's idle threads would spin on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Run as a program: save the second that garbage collection spends on imported modules.
    if argv is None:
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal may be unable to encode a file name.
        sys.stdout.reconfigure(errors="backslashreplace")
    # A log that stalls must not hold up a live search.
    with messages_in_background() if words[:1] == ["watch"] else nullcontext():
        return _run(words)


def _run(words: list[str]) -> int:
    try:
        with stops_as_exceptions(), printing_log():
            args = _parser(words[:1]).parse_args(words)
            args.command_line = shlex.join([_PROGRAM, *words])
            status = int(args.run(args) or 0)
            sys.stdout.flush()
            return status
    except BrokenPipeError:
        # The reader of our output (`head`, say) has exited. Without this, Python would report the
        # broken pipe again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SIGNALLED + signal.SIGPIPE
    except EXPECTED_ERRORS as error:
        show(f"error: {explain(error)}")
        return 1
    except Stopped as stop:
        show("interrupted")
        return SIGNALLED + stop.number


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _overview() -> str:
    lines = ["Search for fast radio bursts, on a CPU or on an FPGA."]
    for task, commands in TASKS.items():
        lines += ["", f"{task}:", *(f"  {name:<12}{text}" for name, text in commands.items())]
    return "\n".join(lines)


def _parser(chosen: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog=_PROGRAM,
        usage="%(prog)s COMMAND [options]",
        description=_overview(),
        epilog=f"Start with: {_PROGRAM} search FILE -o DIR\n"
        f"For a command's options: {_PROGRAM} COMMAND --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=version(_PROGRAM))
    commands = parser.add_subparsers(
        required=True, metavar="COMMAND", prog=_PROGRAM, help=argparse.SUPPRESS
    )
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, description=f"{summary[0].upper()}{summary[1:]}.")
        # Only the chosen command's module is imported, so start-up does not pay for the others.
        if name in chosen:
            module = importlib.import_module(f"tardis_host.cli.commands.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser
