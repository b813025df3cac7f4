"""Options and value types that several commands share."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from tardis_host.engines.choice import SUMMING_ENGINES
from tardis_host.recordings.opening import POLARISATIONS, Reading
from tardis_model.hardware.link.udp import DEFAULT_DEVICE

_ENGINE_MEANINGS = {
    "model": "this computer's CPU (the default)",
    "rtl": "a simulation of the FPGA's logic",
    "board": "an FPGA board, real or virtual, at --device",
}


def any_number(text: str) -> float:
    return _number(text, "and finite", lambda _: True)


def zero_or_more(text: str) -> float:
    return _number(text, "0 or more", lambda value: value >= 0)


def above_zero(text: str) -> float:
    return _number(text, "above 0", lambda value: value > 0)


def whole_number(minimum: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(
                f"must be a whole number from {minimum} up, got {text!r}"
            )
        return int(text)

    return parse


def _number(text: str, wanted: str, is_wanted: Callable[[float], bool]) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and is_wanted(value)):
        raise argparse.ArgumentTypeError(f"must be a number, {wanted}, got {text!r}")
    return value


def add_output_directory(parser: argparse.ArgumentParser, contents: str) -> None:
    meaning = f"the folder for {contents}"
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help=meaning)


def add_engine(parser: argparse.ArgumentParser, engines: Sequence[str] = SUMMING_ENGINES) -> None:
    each = "; ".join(f"{name} is {_ENGINE_MEANINGS[name]}" for name in engines)
    parser.add_argument(
        "--engine",
        choices=engines,
        default="model",
        help=f"where to dedisperse: {each}. All give identical results",
    )


def add_board_device(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--device",
        metavar="WHERE",
        help="the board's address, udp://HOST[:PORT], or its serial port (default: "
        f"{DEFAULT_DEVICE})",
    )


def add_recordings(parser: argparse.ArgumentParser) -> None:
    """Add the input files, and the options that `chosen_reading` interprets."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="SIGPROC filterbank, PSRFITS, HDF5, DADA or .npy; - is standard input",
    )
    group = parser.add_argument_group("reading the recording")
    group.add_argument(
        "--start",
        type=zero_or_more,
        default=0.0,
        metavar="SECONDS",
        help="skip this many seconds at the start",
    )
    group.add_argument(
        "--duration", type=above_zero, metavar="SECONDS", help="read at most this many seconds"
    )
    add_reading(group)


def add_reading(group: argparse._ActionsContainer) -> None:
    for axis, unit in (("time", "spectra"), ("channels", "channels")):
        group.add_argument(
            f"--average-{axis}",
            type=whole_number(1),
            default=1,
            metavar="N",
            help=f"average every N {unit} into one",
        )
    group.add_argument(
        "--polarisations",
        type=str.lower,
        choices=POLARISATIONS,
        help="the type of polarisation products in the file (default: from the PSRFITS header; "
        "aabb for SIGPROC)",
    )


def chosen_reading(args: argparse.Namespace) -> Reading:
    return Reading(
        args.start, args.duration, args.average_time, args.average_channels, args.polarisations
    )
