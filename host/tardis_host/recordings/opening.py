"""Telling a recording's format from its first bytes."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from tardis_host.recordings.base import Recording
from tardis_host.recordings.sigproc import Filterbank
from tardis_host.recordings.sigproc_header import START_BYTES, byte_order, read_header
from tardis_model.errors import TardisError

STANDARD_INPUT = "-"


def open_recording(path: Path | str, *, stokes: bool | None = None) -> Recording:
    """Open a SIGPROC filterbank; "-" is standard input.

    `stokes` says whether a filterbank's polarisation products are I, Q, U, V or start AA, BB.
    """
    is_stdin = str(path) == STANDARD_INPUT
    name = "stdin" if is_stdin else str(path)
    try:
        with ExitStack() as cleanup:
            stream = os.fdopen(os.dup(sys.stdin.fileno()), "rb") if is_stdin else open(path, "rb")  # noqa: PTH123, SIM115
            cleanup.enter_context(stream)
            regular = Path(path) if not is_stdin and Path(path).is_file() else None
            recording = _recognise(name, regular, stream, stokes)
            if regular is None:
                cleanup.pop_all()
            return recording
    except OSError as error:
        raise TardisError(f"cannot read {name}: {error.strerror or error}") from None
    except TardisError as error:
        raise TardisError(f"cannot read {name}: {error}") from None


def _recognise(name: str, path: Path | None, stream: BinaryIO, stokes: bool | None) -> Recording:
    start = stream.read(START_BYTES)
    if order := byte_order(start):
        return Filterbank(name, path, stream, read_header(stream, order), stokes)
    raise TardisError("it is not a SIGPROC filterbank" if start else "it is empty")
