"""Printing errors, warnings and notes on standard error."""

import logging
import os
import queue
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from tqdm import tqdm

from tardis_host.support.printable import printable
from tardis_model.errors import TardisError

EXPECTED_ERRORS = (TardisError, OSError, MemoryError)
_MAX_WAITING = 1000  # messages
_LAST_WAIT_S = 0.5


def explain(error: BaseException) -> str:
    """Describe an error in one line. One that is not in EXPECTED_ERRORS is given its type too."""
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}"
    if isinstance(error, MemoryError):
        return "out of memory: average in time or frequency, or use fewer trials"
    return str(error) if isinstance(error, TardisError) else repr(error)


def show(message: str) -> None:
    """Print a message with its control characters escaped.

    Line breaks are kept from the first that follows a colon or precedes an indent, so that a tool's
    quoted output stays readable.
    """
    first, *rest = re.split(r"(?<=:)\n|\n(?=  )", message, maxsplit=1)
    lines = [first, *(line for part in rest for line in part.expandtabs().split("\n"))]
    _writers[-1]("tardis-fpga: " + "\n".join(map(printable, lines)))


def write_line(stream: TextIO, line: str) -> None:
    """Write with no buffer. A thread that is stuck here then holds no lock that exiting needs."""
    if stream not in (sys.__stdout__, sys.__stderr__):
        print(line, file=stream, flush=True)
        return
    unwritten = f"{line}\n".encode(stream.encoding, "backslashreplace")
    while unwritten:
        unwritten = unwritten[os.write(stream.fileno(), unwritten) :]


def _write_message(message: str) -> None:
    """There is nowhere to report a failure of standard error, and it must not end the work."""
    if sys.stderr:
        with suppress(OSError, ValueError):
            write_line(sys.stderr, message)


def _write_between_bars(message: str) -> None:
    with tqdm.external_write_mode(sys.stderr):
        _write_message(message)


_writers: list[Callable[[str], None]] = [_write_between_bars]  # the last is in use


@contextmanager
def messages_in_background() -> Iterator[None]:
    """Write messages on a thread, and drop them if too many wait, so that `show` never blocks."""
    waiting = queue.SimpleQueue[str | None]()

    def add(message: str) -> None:
        if waiting.qsize() < _MAX_WAITING:
            waiting.put(message)

    def write() -> None:
        while (message := waiting.get()) is not None:
            _write_message(message)

    (thread := threading.Thread(target=write, daemon=True)).start()
    _writers.append(add)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: show(f"warning: {message}")
            yield
    finally:
        _writers.remove(add)
        waiting.put(None)
        thread.join(_LAST_WAIT_S)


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
