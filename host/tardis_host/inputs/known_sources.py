"""Reading known sources from a table or PSRCAT's output, and matching bursts to them."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tardis_host.support.angles import from_ecliptic, from_sexagesimal, separation_deg
from tardis_host.support.typed_tables import NUMBER, Line, TypedTable, items, words
from tardis_model.errors import TardisError
from tardis_model.survey.limits import MAX_DM
from tardis_model.survey.text import read_text

DEFAULT_RADIUS_DEG = 1.0
MAX_SOURCES_BYTES = 1 << 26
_DM_TOLERANCE_FRACTION = 0.05
_NAMES = ("name", "ra", "dec", "dm")
_SPELLINGS = {
    "name": r"(tns|source|src|psr|pulsar|frb|object|[jb])?name|psr[jb]?|source|pulsar|frb|object",
    "ra": r"(src)?(ra|rightascension)j?(d|deg|degrees|h|hours?|hms)?",
    "dec": r"(src)?(dec?|decl|declination)j?(d|deg|degrees|dms)?",
    "dm": r"dm(pc(cc|cm)?)?|dispersionmeasure",
}
_NO_VALUE = ("", "*", "-", "--", "nan", "none", "null", "n/a", "na")
_RECORD_START = re.compile(r"(?m)^PSR[JB]? +[JB]?[0-9]{4}[-+]")

log = logging.getLogger(__name__)


class KnownSource(NamedTuple):
    name: str
    ra_deg: float
    dec_deg: float
    dm: float


@dataclass(frozen=True)
class KnownSources:
    sources: Sequence[KnownSource] = ()
    radius_deg: float = DEFAULT_RADIUS_DEG

    def near(self, position_deg: tuple[float, float] | None) -> "Nearby":
        if position_deg is None:
            return Nearby([])
        apart = (separation_deg(position_deg, one[1:3]) / self.radius_deg for one in self.sources)
        return Nearby([pair for pair in zip(self.sources, apart, strict=True) if pair[1] <= 1])

    def within_reach(self, position_deg: tuple[float, float] | None) -> "KnownSources":
        """Only those that could match a burst at this position."""
        sources = tuple(source for source, _ in self.near(position_deg).sources)
        return KnownSources(sources, self.radius_deg)


@dataclass(frozen=True)
class Nearby:
    sources: Sequence[tuple[KnownSource, float]]  # each with its distance, in units of the radius

    def name_at(self, dm: float, dm_error: float) -> str:
        """The name of the best match in DM and position, or an empty string if no DM agrees."""
        fits = []
        for source, distance in self.sources:
            if (
                miss := abs(dm - source.dm) / max(dm_error, _DM_TOLERANCE_FRACTION * source.dm)
            ) <= 1:
                fits.append((math.hypot(miss, distance), source.name))
        return min(fits, default=(0, ""))[1]


def read_sources(path: Path) -> tuple[KnownSource, ...]:
    text = read_text(path, MAX_SOURCES_BYTES)
    table = TypedTable(
        path, _NAMES, text=text, spelling=_column, holds_values=_has_a_position_and_dm
    )
    is_database = not table.headings and _RECORD_START.search(text)
    found = list(_from_records(table, text) if is_database else _from_table(table, text))
    if not (sources := tuple(filter(None, found))):
        raise TardisError(
            f"{path} lists no source with a position and a DM: give name, ra, dec, dm"
        )
    if lacking := len(found) - len(sources):
        log.info("%d sources in %s lack a position or a DM, and cannot be matched", lacking, path)
    return sources


def _column(heading: str) -> str:
    bare = re.sub(r"[\s_.]|2000|(?<=cm)\W*3", "", heading)
    return next((name for name, form in _SPELLINGS.items() if re.fullmatch(form, bare)), heading)


def _from_table(table: TypedTable, text: str) -> Iterator[KnownSource | None]:
    is_aligned = bool(table.header and not table.separator and re.search(r"(?m)^-{9}", text))
    rows = [(line, _cells(table, line, is_aligned)) for line in table.lines()]
    degrees = _degrees_per_unit(table, [(line, cells[1]) for line, cells in rows])
    for line, (name, ra, dec, dm) in rows:
        yield _source(table, line, name, (ra, dec, dm), degrees)


def _has_a_position_and_dm(text: str) -> bool:
    return sum(bool(re.match("[-+]?[0-9]", item)) for item in items(text)) >= 3


def _cells(table: TypedTable, line: Line, is_aligned: bool) -> list[str]:
    cells, headings = table.split(line), table.headings or list(_NAMES)
    places = [headings.index(name) for name in _NAMES]
    if table.separator and table.header:
        if len(cells) <= table.header.text.count(table.separator) + 1:  # some may have no heading
            return [cells[place] if place < len(cells) else "" for place in places]
    elif is_aligned and len(cells) > len(headings) + 1:
        return [_cell_under_heading(table, line, place) for place in places]
    elif is_aligned and len(cells) > len(headings) and cells[0].isdigit():
        del cells[0]  # PSRCAT numbers its rows
    elif not table.separator and (spare := len(cells) - len(headings)) > 0:
        # A name may have spaces in it, if the colons of a position show where it ends.
        joined = cells.copy()
        joined[places[0] : places[0] + spare + 1] = [" ".join(cells[places[0] :][: spare + 1])]
        cells = joined if ":" in joined[places[1]] and ":" not in joined[places[0]] else cells
    if len(cells) != len(headings):
        fix = "put commas between them" if table.headings else "name the columns name, ra, dec, dm"
        raise table.fault(line, f"expected {len(headings)} values, and found {len(cells)}: {fix}")
    return [cells[place] for place in places]


def _cell_under_heading(table: TypedTable, line: Line, place: int) -> str:
    """Find a value by its alignment with the heading: PSRCAT's error columns have none."""
    assert table.header
    label = re.escape(table.labels[place])
    heading = re.search(rf"(?<!\S){label}", table.header.text)
    start = heading.start() if heading else 0
    return min(re.finditer(r"\S+", line.text), key=lambda cell: abs(cell.start() - start))[0]


def _degrees_per_unit(table: TypedTable, column: Sequence[tuple[Line, str]]) -> float:
    """The unit of a decimal right ascension, in degrees: 15 for hours, or else 1."""
    plain = [(line, cell) for line, cell in column if NUMBER.fullmatch(cell.replace(",", "."))]
    label = table.labels[table.headings.index("ra")] if table.headings else ""
    for said in (label, table.units):
        if any(re.fullmatch(r"(raj?)?(h|hr|hours?|hms|hh)", word) for word in words(said)):
            return 15.0
        if any(re.fullmatch(r"(raj?)?(d|deg|degrees?)", word) for word in words(said)):
            return 1.0
    if plain and all(table.number(line, cell) <= 24 for line, cell in plain):
        raise table.fault(
            plain[0][0], "this may be hours or degrees: name the column ra_deg or ra_hours"
        )
    return 1.0


def _from_records(table: TypedTable, text: str) -> Iterator[KnownSource | None]:
    """Read keyword-value records: psrcat.db, the output of `psrcat -e`, or timing models."""
    records: list[tuple[Line, dict[str, str]]] = []
    for line in map(Line._make, enumerate(text.split("\n"), 1)):
        keyword, value, *_ = [*line.text.split(), "", ""]
        is_next = keyword.startswith("PSR") and (not records or keyword in records[-1][1])
        if keyword.startswith("@") or is_next:
            records.append((line, {}))
        if records and value and keyword[0] not in "#@":
            records[-1][1].setdefault(keyword, value)
    for line, record in records:
        if name := record.get("PSRB") or record.get("PSRJ") or record.get("PSR"):
            ra, dec, degrees = record.get("RAJ", ""), record.get("DECJ", ""), 15.0
            ecliptic = [record.get(one) for one in ("ELONG", "ELAT", "LAMBDA", "BETA")]
            angles = [table.number(line, one) for one in ecliptic if one]
            if not ra and len(angles) == 2 and all(map(math.isfinite, angles)):
                (ra, dec), degrees = map(repr, from_ecliptic(*angles)), 1.0
            yield _source(table, line, name, (ra, dec, record.get("DM", "")), degrees)


def _source(
    table: TypedTable, line: Line, name: str, cells: Sequence[str], degrees: float
) -> KnownSource | None:
    """Parse (RA, Dec, DM) `cells`. `degrees` is the unit of a decimal RA, in degrees."""
    if any(cell.lower() in _NO_VALUE for cell in cells):
        return None
    ra, dec = (from_sexagesimal(cell) for cell in cells[:2])
    if ra is None:
        ra_deg = degrees * table.number(line, cells[0])
    else:
        ra_deg = ra if re.match("[0-9]+[d°]", cells[0]) else 15 * ra
    dec_deg = table.number(line, cells[1]) if dec is None else dec
    dm = table.number(line, cells[2])
    if not (name and 0 <= ra_deg <= 360 and abs(dec_deg) <= 90 and abs(dm) <= MAX_DM):
        raise table.fault(
            line, "give a name, a position like 05:34:31.9 +22:00:52 or in degrees, and a DM"
        )
    return KnownSource(name, ra_deg, dec_deg, dm)
