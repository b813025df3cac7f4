"""Writing results whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tardis_model.errors import TardisError


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` only if the block succeeds."""
    if path.is_dir():
        raise TardisError(f"{path} is a directory: give a file name to write")
    with whole_directory(path.parent) as scratch:
        yield scratch / path.name


@contextmanager
def whole_directory(directory: Path) -> Iterator[Path]:
    """Give a scratch directory whose files move into `directory` only if the block succeeds.

    Other files in `directory` are left alone.
    """
    if directory.exists() and not directory.is_dir():
        raise TardisError(f"{directory} is a file: give a directory to write into")
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=directory) as scratch:
        yield Path(scratch)
        for path in sorted(Path(scratch).iterdir()):
            path.replace(directory / path.name)
