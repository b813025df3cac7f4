"""Handing a built bitstream to openFPGALoader."""

import json
import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

from tardis_boards.catalogue import BOARD_NAMES, find_board
from tardis_boards.flow.report import REPORT, REPORT_VERSION, missed_clocks
from tardis_model.errors import TardisError
from tardis_model.hardware.link.udp import PORT


def flash(directory: Path, keep: bool, loader_name: str | None, warn: Callable[[str], None]) -> str:
    """Program the board, and return the `--device` at which it should now answer.

    With `keep`, write its flash memory, so that the bitstream survives a power cycle.
    """
    name, bitstream, address, known = _read_build(directory)
    if not (loader_name or known):
        raise TardisError(
            f"the file of {name} gave no loader_board: give --loader-board a name from "
            "`openFPGALoader --list-boards`"
        )
    loader = shutil.which(os.environ.get("OPENFPGALOADER") or "openFPGALoader")
    if loader is None:
        raise TardisError(
            "flashing needs openFPGALoader, and it is not on PATH: install it (Debian, Ubuntu: "
            "apt install openfpgaloader; macOS: brew install openfpgaloader; others: "
            "https://trabucayre.github.io/openFPGALoader/), or set OPENFPGALOADER to its path"
        )
    revisions = (
        {f"--board {loader_name}": ["--board", loader_name]}
        if loader_name
        else {
            f"revision {revision} ({' '.join(words)})": words for revision, words in known.items()
        }
    )
    destination = ["--write-flash"] if keep else []
    for tried, (revision, options) in enumerate(revisions.items()):
        if tried:
            warn(f"that failed; trying the programmer of {revision}")
        command = [loader, *options, *destination, str(bitstream.absolute())]
        if not (status := subprocess.run(command, check=False).returncode):
            return f"udp://{address}:{PORT}" if address else "PORT, with its serial port"
    each = f" for {' and for '.join(revisions)}" if len(revisions) > 1 else ""
    raise TardisError(
        f"openFPGALoader failed with status {status}{each}: check that the {name} is plugged in, "
        "and that you may use its USB device (on Linux, install openFPGALoader's udev rules)"
    )


def _read_build(directory: Path) -> tuple[str, Path, str | None, dict[str, list[str]]]:
    """The board's name, bitstream, any IP address and loader options. Refuse an unusable build."""
    remedy = "give the folder that `tardis-fpga build` wrote"
    try:
        report = json.loads((directory / REPORT).read_bytes())
        if report["version"] != REPORT_VERSION:
            raise TardisError(f"{directory / REPORT} is from a later release: upgrade tardis-fpga")
        options = report.get("loader_options")
        if options is None and report["board"] not in BOARD_NAMES:
            raise TardisError(
                f"{directory} was built for {report['board']}, which has no pins: "
                f"build for one of {', '.join(BOARD_NAMES)}"
            )
        if missed_clocks(report):
            raise TardisError(f"{directory} misses timing: build it again with another --seed")
        bitstream = directory / report["bitstream"]
        bitstream.stat()
        if options is None:  # a report of an earlier release
            options = find_board(report["board"]).loader_options
        words = {revision: text.split() for revision, text in options.items()}
        return report["board"], bitstream, report["address"], words
    except OSError as error:
        raise TardisError(f"cannot read {error.filename} ({error.strerror}): {remedy}") from None
    except (KeyError, TypeError, ValueError, AttributeError):
        raise TardisError(f"{directory / REPORT} is damaged: {remedy}") from None
