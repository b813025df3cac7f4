"""Atomic output: files are written completely or not at all."""

import errno
import glob
import math
import os
import shutil
import socket
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tardis_host.support.signals import uninterrupted
from tardis_model.errors import TardisError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def whole_file(path: Path, inputs: Iterable[Path | str] = ()) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds.

    Refuses to replace any of `inputs`.
    """
    if path.is_dir():
        raise TardisError(f"{path} is a directory: give a file name to write")
    if path.exists() and not path.is_file():
        raise TardisError(f"{path} is a device or a pipe: give an ordinary file to write")
    if path.exists() and any(Path(given).exists() and path.samefile(given) for given in inputs):
        raise TardisError(f"{path} is one of the inputs: give another name to write")
    if path.is_symlink():
        path = path.resolve()
    with whole_directory(path.parent) as scratch:
        yield scratch / path.name


@contextmanager
def whole_directory(directory: Path) -> Iterator[Path]:
    """Yield a scratch directory whose entries move into `directory` only if the block succeeds.

    Other entries in `directory` are left alone.
    """
    check_writable(directory)
    try:
        with _scratch(directory) as scratch:
            new, old = scratch / "new", scratch / "old"
            new.mkdir()
            old.mkdir()
            yield new
            _publish(new, directory, old)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise TardisError(
            f"cannot write in {directory}: {error.strerror}; make room, or write somewhere else"
        ) from None


def check_writable(directory: Path) -> None:
    """Check that `directory` is writable, so that a long search does not fail at its end."""
    nearest = next(place for place in (directory, *directory.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise TardisError(f"{nearest} is a file: give a directory to write into")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise TardisError(f"cannot write in {nearest}: give a directory that is yours")


def free_bytes(directory: Path) -> float:
    usage = shutil.disk_usage(directory)
    return usage.free if usage.total else math.inf  # some network file systems report no size


def check_room(path: Path, size: int) -> None:
    """Raise an error if `size` bytes will not fit on the disk. `path`'s directory must exist."""
    if size > (free := free_bytes(path.parent)):
        raise TardisError(
            f"{path} would take {size / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB "
            "free: make room, or ask for less"
        )


@contextmanager
def _scratch(directory: Path) -> Iterator[Path]:
    prefix = f".partial-{socket.gethostname()}-"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(directory, prefix)
        scratch = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=directory))
    except OSError as error:
        raise TardisError(f"cannot write in {directory}: {error.strerror}") from None
    try:
        yield scratch
    finally:
        with uninterrupted():
            shutil.rmtree(scratch, ignore_errors=True)


def _remove_abandoned(directory: Path, prefix: str) -> None:
    """Remove scratch folders of dead processes on this host. Other hosts' may still be in use."""
    for scratch in directory.glob(f"{glob.escape(prefix)}*"):
        process, _, rest = scratch.name.removeprefix(prefix).partition("-")
        if process.isdecimal() and "-" not in rest and _has_ended(int(process)):
            shutil.rmtree(scratch, ignore_errors=True)


def _has_ended(process: int) -> bool:
    if os.name == "posix":  # on other systems, signal 0 is not a harmless probe
        with suppress(PermissionError, OverflowError):
            try:
                os.kill(process, 0)
            except ProcessLookupError:
                return True
    return False


def _publish(new: Path, directory: Path, old: Path) -> None:
    # Flush before renaming: a full disk may show only then, and after a power cut the rename could
    # survive without the data.
    for path in filter(Path.is_file, new.rglob("*")):
        with path.open("rb") as stream:
            os.fsync(stream.fileno())
    moves = [(path, directory / path.name) for path in sorted(new.iterdir())]
    for path, target in moves:
        if target.exists() and target.is_dir() != path.is_dir():
            raise TardisError(f"{target} is in the way: move it, or write somewhere else")
    with uninterrupted():
        for path, target in moves:
            if target.is_dir():
                target.replace(old / path.name)
            path.replace(target)
