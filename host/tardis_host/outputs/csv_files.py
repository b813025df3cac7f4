"""Writing CSV files that are safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from tardis_host.support.printable import printable


def escape_formula(name: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    is_formula = name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{printable(name)}" if is_formula else printable(name)


def write_csv(path: Path, header: Sequence[str], lines: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(header)
        writer.writerows(lines)
