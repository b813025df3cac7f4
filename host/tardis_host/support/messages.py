"""Printing errors, warnings and notes on standard error."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from tardis_host.support.printable import printable
from tardis_model.errors import TardisError

EXPECTED_ERRORS = (TardisError, OSError, MemoryError)


def explain(error: BaseException) -> str:
    """Describe one of EXPECTED_ERRORS in one line."""
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}"
    if isinstance(error, MemoryError):
        return "out of memory: average in time or frequency, or use fewer trials"
    return str(error)


def show(message: str) -> None:
    """Print a message with its control characters escaped.

    Line breaks are kept from the first that follows a colon or precedes an indent, so that a tool's
    quoted output stays readable.
    """
    first, *rest = re.split(r"(?<=:)\n|\n(?=  )", message, maxsplit=1)
    lines = [first, *(line for part in rest for line in part.expandtabs().split("\n"))]
    tqdm.write("tardis-fpga: " + "\n".join(map(printable, lines)), sys.stderr)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        show(kind + record.getMessage())


@contextmanager
def printing_log() -> Iterator[None]:
    """Print host and simulator logs of level INFO and above, without breaking progress bars."""
    with _printing("tardis_host"), _printing("tardis_sim"):
        yield


@contextmanager
def _printing(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    handlers, level, propagate = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [_Printer()], False
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)
