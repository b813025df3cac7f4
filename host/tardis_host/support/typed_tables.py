"""A tolerant parser for text tables and lists, typed by hand or saved from a spreadsheet."""

import csv
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from tardis_model.errors import TardisError
from tardis_model.survey.text import MAX_TEXT_BYTES, read_text

NUMBER = re.compile(r"[-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[,.][0-9]{3}")
_SEPARATORS = "\t;|,"  # the comma is last because it may also be a decimal mark
_PADDING = _SEPARATORS + " \"'`"
_GAPS = re.compile(r"[\s,;|\"'`\[\](){}]+")
_STARTS_WITH_NUMBER = re.compile(
    rf"[{_PADDING}\[({{]*([-+.0-9#]|(?i:nan|inf|n/a|true|false)(\W*$|[,;])|[\[(] *$)"
)
_VALUE_FIRST = re.compile(r"\s*[\[(]*[0-9.]")
# A quoted cell may hold a # or a line break. A spreadsheet's #N/A or #DIV/0! is a bad value.
_VALUES_AND_COMMENT = re.compile(
    rf'^((?:[^#\n"]++|(?<![^\n{_SEPARATORS}])"(?:[^"]++|"")*+"(?![^\n{_SEPARATORS}])|"'
    r"|#(?=N/A|[A-Z/0]++[!?]))*+)(.*)",
    re.MULTILINE,
)
_RULE = re.compile(r"(?=.*(---|===))[-=+:|\s]+")
_UNIT = re.compile(r"(?i)\b(pc|cm|[gm]hz|deg|degrees?|hms|dms|hours?|hh|samples|index|number)\b")
_SHORT_UNITS = {"-", "s", "sec", "ms", "us", "µs", "%", "sigma"}
_SPACED_HEADING = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]{0,40}[)\]])?")
_MAX_TITLE_LINES = 100
_MAX_HEADER_CHARS = 1 << 16

log = logging.getLogger(__name__)


class Line(NamedTuple):
    number: int
    text: str


class TypedTable:
    """The data lines of a text table, without blank lines, comments, titles or headings.

    `names` are the columns wanted, and `spelling` maps a heading to a name. If no line has all the
    names, `headings` is empty, the columns are taken in order, and the data starts at the first
    line for which `holds_values` is true.
    """

    def __init__(
        self,
        path: Path,
        names: Sequence[str],
        max_bytes: int = MAX_TEXT_BYTES,
        *,
        text: str | None = None,
        spelling: Callable[[str], str] = str,
        holds_values: Callable[[str], object] = _STARTS_WITH_NUMBER.match,
    ) -> None:
        self.path = path
        self._text = read_text(path, max_bytes) if text is None else text
        self._names, self._spelling = list(names), spelling
        self.header: Line | None = None
        self.labels: list[str] = []  # the headings as written, with any units
        self.headings: list[str] = []
        self.units = ""  # the line of units under the headings, if any
        self.separator: str | None = None  # None means spaces
        self._skipped = 0  # the number of the last line before the values
        self._titles: list[Line] = []
        self._find_start(holds_values)

    def _find_start(self, holds_values: Callable[[str], object]) -> None:
        head = list(itertools.islice(self._filled_lines(), _MAX_TITLE_LINES))
        for index, line in enumerate(head):
            if self._take_header(line, head[index + 1 :]):
                return
        self._titles = list(itertools.takewhile(lambda line: not holds_values(line.text), head))
        self._skipped = self._titles[-1].number if self._titles else 0
        values = head[len(self._titles) :]
        if values:
            self.separator = _separator(values[0].text)
        # Programs write their headings as a comment.
        for line in reversed(self._comments(before=values[0] if values else None)):
            below = [one for one in head if one.number > line.number]
            if (len(self._names) > 1 or self._is_table(below)) and self._take_header(line, below):
                return

    def _is_table(self, lines: Sequence[Line]) -> bool:
        widths = {len(self.split(line)) for line in lines}
        return len(lines) > 1 and len(widths) == 1 and widths != {1}

    def _take_header(self, line: Line, below: Sequence[Line]) -> bool:
        if not self._names or len(line.text) > _MAX_HEADER_CHARS or _VALUE_FIRST.match(line.text):
            return False
        separator = _separator(line.text)
        labels = self._split(line, separator) if separator else _SPACED_HEADING.findall(line.text)
        headings = [self._spelling(_bare(label)) for label in labels]
        if not set(self._names) <= set(headings):
            return False
        units = below[0] if below and _is_units(below[0]) else None
        values = below[1:] if units else below
        first = values[0].text if values else ""
        if separator and separator not in first and len(first.split()) == len(headings):
            separator = None  # only the headings have commas
        if len(self._names) == 1 and not self._is_header_of_one_name(headings, separator, values):
            return False
        self.header, self.labels, self.headings, self.separator = line, labels, headings, separator
        self.units, self._skipped = units.text if units else "", (units or line).number
        self._titles = []
        return True

    def _is_header_of_one_name(
        self, headings: list[str], separator: str | None, values: Sequence[Line]
    ) -> bool:
        """Whether a line with the one wanted name is a header, and not a title or "Low DM"."""
        if headings.count(self._names[0]) > 1:
            return False
        if separator or len(headings) == 1 or not values:
            return True
        if any(map(NUMBER.fullmatch, headings)):
            return False
        cells = self._split(values[0], None)
        numbers = sum(bool(NUMBER.fullmatch(cell.strip(","))) for cell in cells)
        return len(cells) == len(headings) or (headings[0] == self._names[0] and numbers < 2)

    def _scan(self) -> Iterator[tuple[int, str, str]]:
        # Line by line, since a list of a long table's lines would take ten times its size.
        number = 1
        for match in _VALUES_AND_COMMENT.finditer(self._text):
            values, comment = match.groups()
            yield number, values, comment
            number += 1 + values.count("\n")

    def _filled_lines(self) -> Iterator[Line]:
        for number, text, _ in self._scan():
            is_filled = text.strip(_PADDING) and not text.lower().startswith(("sep=", '"sep='))
            if is_filled and not (text[0] in "-=+:| " and _RULE.fullmatch(text)):
                yield Line(number, text)

    def _comments(self, before: Line | None) -> list[Line]:
        """The whole-line comments, with a space in place of the # to keep columns aligned."""
        earlier = itertools.takewhile(
            lambda one: not before or one[0] < before.number, self._scan()
        )
        return [
            Line(number, text + comment.replace("#", " ", 1))
            for number, text, comment in itertools.islice(earlier, 10 * _MAX_TITLE_LINES)
            if comment and not text.strip()
        ]

    def preamble(self) -> list[Line]:
        """The titles, comments and headings above the values."""
        first = next((one for one in self._filled_lines() if one.number > self._skipped), None)
        filled = itertools.takewhile(lambda one: one.number <= self._skipped, self._filled_lines())
        return sorted([*filled, *self._comments(before=first)])

    def lines(self) -> Iterator[Line]:
        for title in self._titles:
            self._check_title(title)
        repeated = (self.header and self.header.text, self.units)  # repeated in concatenated files
        for line in self._filled_lines():
            if line.number > self._skipped and line.text not in repeated:
                yield line

    def _check_title(self, line: Line) -> None:
        """Reject a title that looks like a misspelt header, as columns could then be misread."""
        cells = self._split(line, _separator(line.text))
        named = {self._spelling(_bare(cell)) for cell in cells} & set(self._names)
        if len(self._names) > 1 and (len(named) > 1 or len(cells) == len(self._names)):
            raise self.fault(line, f"name the columns {', '.join(self._names)}")
        if re.search("[0-9]", line.text):
            log.warning("%s line %d is taken as a title: %.60s", self.path, *line)

    def cells(self, line: Line, names: Sequence[str] = ()) -> list[str]:
        """The line's cells in the columns `names`, which default to the table's wanted columns."""
        cells, names = self.split(line), names or self._names
        headings = self.headings or self._names
        if len(cells) > len(headings) or not set(names) <= set(headings[: len(cells)]):
            raise self.fault(line, f"expected {len(headings)} values, and found {len(cells)}")
        return [cells[headings.index(name)] for name in names]

    def split(self, line: Line) -> list[str]:
        return self._split(line, self.separator)

    def _split(self, line: Line, separator: str | None) -> list[str]:
        if separator is None and '"' not in line.text:
            cells = line.text.split()
        elif '"' not in line.text:
            cells = line.text.split(separator)
        else:
            text, mark = (line.text, separator) if separator else (line.text.strip(), " ")
            try:
                cells = next(csv.reader([text], delimiter=mark, skipinitialspace=True))
            except csv.Error as error:
                raise self.fault(line, str(error)) from None
        cells = [cell.strip(" \t\"'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    @cached_property
    def _has_decimal_commas(self) -> bool:
        cells = re.findall(r"(?<![^;\n])[-+]?([0-9]++,[0-9]++)(?![^;\n])", self._text)
        return not all(map(_THOUSANDS.fullmatch, cells))

    def number(self, line: Line, cell: str) -> float:
        # Between semicolons a comma is a decimal mark, unless it could be a thousands mark.
        plain = cell
        if self.separator == ";":
            if not _THOUSANDS.fullmatch(cell) or ("," in cell and self._has_decimal_commas):
                plain = cell.replace(",", ".")
            elif self._has_decimal_commas:
                raise self.fault(line, f"{cell!r} may be thousands: write 1200 or 1,2")
        if not NUMBER.fullmatch(plain):
            raise self.fault(line, f"{cell[:30]!r} is not a plain number like 12 or 12.5")
        return float(plain)

    def whole_number(self, line: Line, cell: str) -> int:
        if cell.isascii() and cell.isdigit() and len(cell) < 16:
            return int(cell)
        value = self.number(line, cell)
        # "1.000" means one or a thousand, depending on the locale.
        if not abs(value) < 1e15 or value % 1 or re.fullmatch(r"[1-9][0-9]{0,2}\.000", cell):
            raise self.fault(line, f"{cell[:30]!r} is not a plain whole number like 1200")
        return int(value)

    def fault(self, line: Line, problem: str) -> TardisError:
        return TardisError(f"{self.path} line {line.number}, {line.text.strip()[:60]!r}: {problem}")


def items(text: str) -> list[str]:
    """Split a line of a plain list into items, at any separator, quote or bracket."""
    return [item for item in _GAPS.split(text) if item]


def words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())


def _is_units(line: Line) -> bool:
    has_values = any(re.match(r"\+?[0-9]", item) for item in items(line.text))
    is_terse = set(items(line.text.lower())) <= _SHORT_UNITS
    return not has_values and bool(_UNIT.search(line.text) or is_terse)


def _separator(text: str) -> str | None:
    """The column separator in a line, or None for whitespace."""
    inner = text.strip(_PADDING)
    return next((mark for place in (inner, text) for mark in _SEPARATORS if mark in place), None)


def _bare(label: str) -> str:
    """A heading in lower case without its units: " DM (pc/cc)" gives "dm"."""
    return re.split(r"[(\[]", label)[0].strip(" \"'").lower()
