"""The numbers and ranges on one line of a mask."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from tardis_host.support.typed_tables import Line, TypedTable, items

_UNIT = re.compile(r"(?i)(?<![a-z])([gm])hz\b")
_RANGE_MARK = re.compile(r"(?<=[0-9.])(?:-|\.\.|:)(?=[0-9.])")
_SPACED_MARK = re.compile(r"(?<=[0-9]) {0,9}(?:-|\bto\b|\.\.) {0,9}(?=[0-9])")
_GROUP_ENDS = re.compile(r"[\[\](){}]")


class Span(NamedTuple):
    """A range's ends and optional step, or else a group of separate numbers."""

    line: Line
    ends: list[str]
    is_range: bool = False
    has_colon: bool = False
    scale: float = 0.0  # the unit in MHz, if the line names one


def unit_mhz(text: str, after_numbers: bool = False) -> float:
    """The unit named in a heading, in MHz, or 0. A remark like "Radar at 1200 MHz" names none."""
    if not after_numbers:
        text = re.sub(r"(?i)[0-9] ?[gm]hz", "", text)
    match = _UNIT.search(text)
    return 0.0 if not match else 1000.0 if match[1] in "gG" else 1.0


def spans_in(line: Line, cells: list[str]) -> list[Span]:
    """Parse one table cell, or the two cells that hold a range's ends."""
    if len(cells) == 1:
        return spans_on(line, cells[0], is_cell=True)
    ends = [_UNIT.sub("", cell).strip() for cell in cells]
    return [Span(line, ends, is_range=True, scale=unit_mhz(" ".join(cells), after_numbers=True))]


def spans_on(line: Line, text: str, is_cell: bool = False) -> list[Span]:
    scale = unit_mhz(text, after_numbers=True)
    text = _SPACED_MARK.sub("-", _UNIT.sub("", text))
    spans = []
    for group in [[text.strip()]] if is_cell else _groups(text):
        parts = [_RANGE_MARK.split(item) for item in group]
        if all(len(ends) == 1 for ends in parts):
            spans.append(Span(line, group, scale=scale))
        else:
            marked = zip(group, parts, strict=True)
            spans += [Span(line, ends, len(ends) > 1, ":" in one, scale) for one, ends in marked]
    return spans


def _groups(text: str) -> Iterator[list[str]]:
    """Split into groups at brackets, and at the outer of two separators, as in "10 20, 30 40"."""
    for part in _GROUP_ENDS.split(text):
        for wide, narrow in ((";", r"[0-9][ ,]++[0-9]"), (",", r"[0-9] ++[0-9]")):
            if wide in part and re.search(narrow, part):
                yield from filter(None, map(items, part.split(wide)))
                break
        else:
            yield from filter(None, [items(part)])


def numbered(table: TypedTable, span: Span) -> list[range]:
    """The channel numbers in a span. A range includes both ends."""
    if any(re.search(r"\.[0-9]*[1-9][0-9]*+$", end[:40]) for end in span.ends):
        raise table.fault(span.line, "a channel is a whole number: write MHz after frequencies")
    numbers = [table.whole_number(span.line, end) for end in span.ends]
    if min(numbers) < 0:
        raise table.fault(span.line, "channels run from 0")
    if not span.is_range:
        return [range(number, number + 1) for number in numbers]
    if len(numbers) > 2 + span.has_colon or numbers[2:] == [0]:
        raise table.fault(span.line, "write a range as 10-20, or with a step as 10:20:2")
    return [range(min(numbers[:2]), max(numbers[:2]) + 1, *numbers[2:])]


def in_mhz(table: TypedTable, span: Span, scale: float) -> list[tuple[float, float]]:
    values = [scale * table.number(span.line, end) for end in span.ends]
    if not all(0 <= value < math.inf for value in values):
        raise table.fault(span.line, "a frequency must be 0 or more")
    if not span.is_range:
        return [(value, value) for value in values]
    # A second number far below the first is probably a bandwidth, so reject it.
    if len(values) > 2 or values[1] < values[0] / 2:
        raise table.fault(span.line, "give a range by its two ends, as in 1200-1210 MHz")
    return [(min(values), max(values))]
