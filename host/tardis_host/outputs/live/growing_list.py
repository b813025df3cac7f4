"""A CSV file that gains whole rows, so that it is still valid after a kill."""

import csv
import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tardis_host.support.atomic import whole_file
from tardis_model.errors import TardisError

MAX_LIST_BYTES = 1 << 26


class GrowingList:
    """Continues an existing list. Past MAX_LIST_BYTES, the file replaces NAME.old.csv."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path, self._heading = path, _line(columns)
        with suppress(FileNotFoundError), path.open("r+b") as stream:
            heading = stream.readline(len(self._heading))
            # An earlier release may have had fewer columns.
            is_narrower = heading.endswith(b"\n") and self._heading.startswith(
                heading.rstrip() + b","
            )
            if not self._heading.startswith(heading) and not is_narrower:
                raise TardisError(f"{path} has other columns: move it, or write somewhere else")
            tail_from = stream.seek(max(stream.seek(0, io.SEEK_END) - (1 << 16), 0))
            stream.truncate(tail_from + stream.read().rfind(b"\n") + 1)  # a power cut's half row
            if is_narrower:
                self._add_columns(len(columns))

    def _add_columns(self, count: int) -> None:
        with whole_file(self._path) as scratch, scratch.open("wb") as wider:
            with self._path.open(newline="", encoding="utf-8", errors="replace") as stream:
                next(rows := csv.reader(stream))
                wider.write(self._heading)
                wider.writelines(_line(row + [""] * (count - len(row))) for row in rows)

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
