"""A CSV file that gains whole rows, so that a kill leaves it sound."""

import csv
import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tardis_model.errors import TardisError

MAX_LIST_BYTES = 1 << 26


class GrowingList:
    """Carries on one that is there. Past MAX_LIST_BYTES, that takes the place of NAME.old.csv."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path, self._heading = path, _line(columns)
        with suppress(FileNotFoundError), path.open("r+b") as stream:
            if not self._heading.startswith(stream.read(len(self._heading))):
                raise TardisError(f"{path} has other columns: move it, or write somewhere else")
            tail_from = stream.seek(max(stream.seek(0, io.SEEK_END) - (1 << 16), 0))
            stream.truncate(tail_from + stream.read().rfind(b"\n") + 1)  # a power cut's half row

    def append(self, cells: Sequence[object] = ()) -> None:
        """With no cells it only makes sure of the heading."""
        with suppress(FileNotFoundError):
            if self._path.stat().st_size > MAX_LIST_BYTES:
                self._path.replace(self._path.with_suffix(".old.csv"))
        with self._path.open("ab", buffering=0) as stream:
            size = stream.tell()
            text = self._heading * (not size) + _line(cells) * bool(cells)
            try:
                while text:
                    text = text[stream.write(text) :]
            except OSError:
                stream.truncate(size)
                raise


def _line(cells: Sequence[object]) -> bytes:
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().encode()
