"""Writing a Verilog export into a folder that may also hold the user's own files."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tardis_host.support.atomic import whole_directory
from tardis_model.errors import TardisError
from tardis_sim.kit.files import TESTBENCH

RESULT_FILE = "verdict.txt"


@contextmanager
def kit_directory(directory: Path, verified: Iterable[str] = ()) -> Iterator[Path]:
    """Like `whole_directory`, but refuses to replace a folder that another program made.

    `verified` names the folders that `verify` writes beside its result file. Files that the user
    added to the test bench are kept.
    """
    marks = {TESTBENCH: f"{TESTBENCH}/vectors.json"} | dict.fromkeys(verified, RESULT_FILE)
    for folder, mark in marks.items():
        if any((directory / folder).glob("*")) and not (directory / mark).exists():
            raise TardisError(
                f"{directory / folder} is in the way: move it, or write somewhere else"
            )
    with whole_directory(directory) as scratch:
        yield scratch
        if (old := directory / TESTBENCH).is_dir():
            written = [path.name for path in (scratch / TESTBENCH).iterdir()]
            shutil.copytree(
                old,
                scratch / TESTBENCH,
                symlinks=True,
                ignore=lambda folder, _: written if Path(folder) == old else [],
                dirs_exist_ok=True,
            )
