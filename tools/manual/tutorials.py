"""Following a tutorial as its reader does, and writing in what the commands print.

A `toml` or `text` block whose first line is `# NAME` is a file to save. In a `console` block each
command follows `$ `, and its output follows it. One that ends in `&` is left running.
"""

import math
import os
import re
import signal
import subprocess
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from manual import DOCS

SEARCH, FPGA = DOCS / "tutorial-search.md", DOCS / "tutorial-fpga.md"

_BLOCK = re.compile(r"^```(console|toml|text)\n(.*?)^```$", re.M | re.S)
_FILE_NAME = re.compile(r"# (\S+\.\w+)\n")
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
_DEVICE = re.compile(r"(?<=--device )\S+")
_NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?)")
_TIMING = re.compile(r"^Took .*\n", re.M)


@dataclass(frozen=True)
class Step:
    command: str
    shown: str
    place: slice  # of `shown` in the page


def follow(page: str, folder: Path, until: str | None = None) -> Iterator[tuple[Step, str]]:
    """Run each command and yield it with its output. Stop at the first that contains `until`."""
    # A virtual board gets whichever device is free, and the page shows one name for it.
    shown_device = device = next(iter(_DEVICE.findall(page)), "")
    with ExitStack() as running:
        for block in _BLOCK.finditer(page):
            if block[1] != "console":
                if name := _FILE_NAME.match(block[2]):
                    (folder / name[1]).write_text(block[2], encoding="utf-8")
                continue
            for found in _COMMAND.finditer(page, *block.span(2)):
                step = Step(found[1], found[2], slice(*found.span(2)))
                if until and until in step.command:
                    return
                if step.command.endswith("&"):
                    printed = running.enter_context(_in_background(step.command[:-1], folder))
                    (device,) = _DEVICE.findall(printed)
                else:
                    printed = _run(step.command.replace(shown_device, device), folder)
                yield step, printed.replace(device, shown_device)


def agrees(shown: str, printed: str) -> bool:
    """Whether the words are the same, and each number is within 10% or 2 in its last digit."""
    ours, theirs = (_NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(_is_close, ours[1::2], theirs[1::2]))


def write() -> None:
    for path in (SEARCH, FPGA):
        path.write_text(with_output(path.read_text(encoding="utf-8")), encoding="utf-8")


def with_output(page: str, until: str | None = None) -> str:
    with TemporaryDirectory() as folder:
        for step, printed in reversed(list(follow(page, Path(folder), until))):
            page = page[: step.place.start] + printed + page[step.place.stop :]
    return page


def _is_close(shown: str, printed: str) -> bool:
    ours, theirs = (float(text.replace(",", "")) for text in (shown, printed))
    decimals = len(shown.partition(".")[2])
    return math.isclose(ours, theirs, rel_tol=0.1, abs_tol=2.5 * 10**-decimals)


def _start(command: str, folder: Path, errors: int | None) -> subprocess.Popen[str]:
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return subprocess.Popen(
        ["bash", "-o", "pipefail", "-c", command],
        cwd=folder,
        env=os.environ | {"PATH": path, "COLUMNS": "100"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=errors,
        encoding="utf-8",
    )


def _run(command: str, folder: Path) -> str:
    """Return the command's output, without its timing and progress, which vary by machine."""
    with _start(command, folder, subprocess.PIPE) as process:
        printed, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(f"{command}\nexited with {process.returncode}:\n{printed}{errors}")
    return _TIMING.sub("", printed)


@contextmanager
def _in_background(command: str, folder: Path) -> Iterator[str]:
    with _start(f"exec {command}", folder, None) as process:
        assert process.stdout
        try:
            yield process.stdout.readline()
        finally:
            process.send_signal(signal.SIGTERM)
