"""The plots, spectra and VOEvents that earlier runs left in a folder."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from tardis_host.outputs.candidate_list import Kind
from tardis_host.outputs.live.announcement import NAME_TIME_FORM
from tardis_host.support.utc import unix_of

_NAME = re.compile(r"candidate-(\d{8}T\d{6}\.\d{3})-beam(\d+)-dm(\d+)\.(fil|png|xml)")
_SAME_S = 0.002  # a name's time is cut to the millisecond


def earlier_files(directory: Path) -> Iterator[tuple[Path, Kind]]:
    """Oldest first, each with its kind in the lists. One that no list has is taken to be new."""
    names = [match for path in directory.iterdir() if (match := _NAME.fullmatch(path.name))]
    rows = _listed(directory) if names else {}
    for name in sorted(names, key=lambda name: (directory / name[0]).stat().st_mtime):
        kinds = []
        with suppress(ValueError):
            unix = datetime.strptime(name[1], NAME_TIME_FORM).replace(tzinfo=UTC).timestamp()
            beam, dm = int(name[2]), int(name[3])
            seconds = {None, int(unix), int(unix + _SAME_S), int(unix - _SAME_S)}
            near = (row for second in seconds for row in rows.get((beam, dm, second), ()))
            kinds = [kind for time, kind in near if time is None or abs(time - unix) < _SAME_S]
        yield directory / name[0], max(kinds, default=Kind.NEW)


def _listed(directory: Path) -> dict[tuple[int, int, int | None], list[tuple[float | None, Kind]]]:
    """Each row's Unix time and kind, by its beam, DM and second. A row may have no time."""
    rows = defaultdict(list)
    for path in (directory / "candidates.old.csv", directory / "candidates.csv"):
        with suppress(OSError, csv.Error), path.open(newline="", errors="replace") as stream:
            for row in csv.DictReader(stream):
                with suppress(KeyError, TypeError, ValueError, OverflowError):
                    unix = unix_of(float(row["mjd"])) if row["mjd"] else None
                    second = None if unix is None else int(unix)
                    key = int(row["beam"]), round(float(row["dm"])), second
                    rows[key].append((unix, Kind.of(row["flag"], row["known_source"])))
    return rows
