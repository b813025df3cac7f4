"""Keeping one run from overwriting another's output folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from tardis_host.support.atomic import check_writable
from tardis_model.errors import TardisError

LOCK_NAME = ".in-use"
# Both commands write candidates.csv and report.html. These files tell their folders apart.
_OWN_FILES = {
    "search": ("fetch.csv",),
    "watch": ("metrics.prom", "triggers.csv", "candidate-*T*-beam*"),
}


@contextmanager
def claimed_folder(directory: Path, command: Literal["search", "watch"]) -> Iterator[None]:
    """Refuse a folder that is in use, or that holds the other command's results.

    The operating system releases the lock if the process is killed.
    """
    check_writable(directory)
    with ExitStack() as stack:
        if not directory.exists():
            stack.callback(_remove_if_empty, directory)
        try:
            directory.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(directory / LOCK_NAME, timeout=0))
            stack.callback(_remove_lock, directory)
        except Timeout:
            raise TardisError(
                f"{directory} is in use by another run: wait for that, or give another -o"
            ) from None
        except (OSError, NotImplementedError):
            pass  # a disk that is full or has no locks must not prevent a search
        for other, patterns in _OWN_FILES.items():
            if other != command and any(any(directory.glob(one)) for one in patterns):
                raise TardisError(
                    f"{directory} holds the results of `{other}`, which would be overwritten: "
                    "give another -o"
                )
        yield


def _remove_lock(directory: Path) -> None:
    with suppress(OSError):
        (directory / LOCK_NAME).unlink()


def _remove_if_empty(directory: Path) -> None:
    with suppress(OSError):
        directory.rmdir()
