"""Reading a channel mask in any supported format. An ambiguous file raises an error."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from tardis_host.inputs.mask_spans import Span, in_mhz, numbered, spans_in, spans_on, unit_mhz
from tardis_host.inputs.masks import Mask, Order
from tardis_host.inputs.rfifind import read_rfifind
from tardis_host.support.typed_tables import NUMBER, Line, TypedTable, items, words
from tardis_model.errors import TardisError
from tardis_model.survey.limits import MAX_CHANNELS
from tardis_model.survey.text import read_text

Meaning = Literal["channels", "ranges", "mhz", "0-is-bad", "1-is-bad"]

_HEIMDALL_OPTION = re.compile(r"--?zap_chans\b")
_HEIMDALL_RANGE = re.compile(r"--?zap_chans[\s\\]++([0-9]++)[\s\\]++([0-9]++)(?![.\w])")
_PRESTO_OPTION = re.compile(r"--?(?:ignorechan|zapchan)\b")
_PRESTO_NAME = re.compile(r"(?i)\.(zapchans|weights)\b|ignorechan")
_PRESTO_WEIGHTS = ["Chan", "Weight"]
# The words in a heading that identify each kind of column. The first match wins.
_COLUMNS = {
    "width": "width bw bandwidth length nchan nchans",
    "first": "start first from begin low lo lower min fmin flo flow fstart",
    "last": "end last to stop high hi upper max fmax fhi fhigh fend fstop",
    "channel": "channel channels chan chans ch",
    "frequency": "frequency frequencies freq freqs mhz ghz",
    "0-is-bad": "weight weights wt wts good keep use ok",
    "1-is-bad": "flag flagged bad masked zap zapped",
}
_BOOLEAN_WORDS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_ASK_ORDER = (
    "tools count channels from either end: give --mask-order lowest (PRESTO), file (Heimdall, "
    "SIGPROC) or highest"
)
_ASK_BAD = "tools differ on which means bad: give --mask-as 0-is-bad (SIGPROC) or 1-is-bad"

log = logging.getLogger(__name__)


def read_mask(path: Path, order: Order | None = None, meaning: Meaning | None = None) -> Mask:
    """Read a mask file. `order` and `meaning` override whatever the file implies."""
    if mask := read_rfifind(path):
        return replace(mask, order=order or mask.order)
    text = read_text(path)
    if text.count("\n") > 4 * MAX_CHANNELS or len(items(text)) > 8 * MAX_CHANNELS:
        raise TardisError(f"{path} is over the limit of {8 * MAX_CHANNELS:,} values for a mask")
    uncommented = re.sub("#.*", "", text)
    if _HEIMDALL_OPTION.search(uncommented):
        return Mask(path, order or "file", _heimdall_ranges(path, uncommented))
    if _PRESTO_OPTION.search(uncommented) or _PRESTO_NAME.search(path.name):
        order, text = order or "lowest", _PRESTO_OPTION.sub("", text)
    for names in (["first", "last"], ["channel"], ["frequency"]):
        table = TypedTable(path, names, text=text, spelling=_column)
        if len(table.headings) > 1 and not _is_title(table):
            return _from_table(table, order, meaning)
    return _from_list(TypedTable(path, [], text=text), order, meaning)


def _heimdall_ranges(path: Path, text: str) -> tuple[range, ...]:
    """Parse -zap_chans options, given alone or within a whole Heimdall command."""
    rest = _HEIMDALL_RANGE.sub("-", text)
    if _HEIMDALL_OPTION.search(rest) or re.search(r"(?m)(^|(?<!\S)-)[ ,;]*+(?<!-)[0-9]", rest):
        raise TardisError(f"{path}: give each range as -zap_chans FIRST LAST, and nothing between")
    ends = (sorted(int(end[:15]) for end in pair) for pair in _HEIMDALL_RANGE.findall(text))
    return tuple(range(first, last + 1) for first, last in ends)


def _column(heading: str) -> str:
    found = set(words(heading))
    return next((name for name, known in _COLUMNS.items() if found & set(known.split())), heading)


def _is_title(table: TypedTable) -> bool:
    """Whether words with spaces between them are a title, such as "Bad channels"."""
    widths = {len(table.split(line)) for line in table.lines()}
    if table.separator:
        return widths == {1} and table.headings[0] not in _COLUMNS
    is_remark = set(table.headings) & set(_COLUMNS) == {"frequency"}
    is_phrase = table.headings[:2] == ["1-is-bad", "channel"] or "ranges" in table.headings
    return widths == {1} or is_remark or is_phrase


def _from_table(table: TypedTable, order: Order | None, meaning: Meaning | None) -> Mask:
    assert table.header
    headings, lines = table.headings, list(table.lines())
    if {"first", "last"} <= set(headings):
        key = ["first", "last"]
    else:
        key = ["channel" if "channel" in headings else "frequency"]
        if {"first", "last", "width"} & set(headings):
            raise table.fault(table.header, "give ranges as 10-20, or in columns start and end")
    label = table.labels[headings.index(key[0])]
    scale = 0.0 if key == ["channel"] else unit_mhz(label) or unit_mhz(table.units)
    if not scale and (meaning == "mhz" or _is_about_frequency(label)):
        scale = 1.0
    rows = [(line, spans_in(line, table.cells(line, key))) for line in lines]
    if state := _state_column(table, lines, key, meaning):
        if table.labels[:2] == _PRESTO_WEIGHTS:
            order = order or "lowest"
        if state == "0-is-bad" and "weight" in words(table.header.text) and not (order or scale):
            raise table.fault(table.header, _ASK_ORDER)
        if meaning not in ("0-is-bad", "1-is-bad") and state not in _COLUMNS:
            raise table.fault(table.header, f"a column has a 0 or 1 for each row, and {_ASK_BAD}")
        bad = meaning if meaning in ("0-is-bad", "1-is-bad") else state
        rows = [row for row in rows if _is_bad(table, row[0], table.cells(row[0], [state])[0], bad)]
    is_whole = table.labels[:2] == _PRESTO_WEIGHTS
    mask = _from_spans(table, [span for _, spans in rows for span in spans], scale, order)
    return replace(mask, channel_count=len(lines)) if is_whole and len(lines) > len(rows) else mask


def _state_column(
    table: TypedTable, lines: Sequence[Line], key: Sequence[str], meaning: Meaning | None
) -> str | None:
    """The column that marks each row as good or bad, or None if every listed row is bad."""
    if meaning in ("channels", "ranges"):
        return None
    rows, ambiguous = [table.split(line) for line in lines], None
    for index, heading in enumerate(table.headings):
        cells = {_boolean_as_digit(row[index]) if index < len(row) else "" for row in rows}
        if heading.endswith("-is-bad") and ("" in cells or any(map(NUMBER.fullmatch, cells))):
            return heading
        if heading in key or not all(map(NUMBER.fullmatch, cells)):
            continue
        if heading and set(map(float, cells)) == {0, 1} and len(rows) > 2:
            ambiguous = ambiguous or heading
        elif len(table.headings) == 2 and not table.separator and heading != "frequency":
            assert table.header
            raise table.fault(table.header, "put commas between columns, and write ranges as 10-20")
    return ambiguous


def _from_list(table: TypedTable, order: Order | None, meaning: Meaning | None) -> Mask:
    lines = list(table.lines())
    above = " ".join(line.text for line in table.preamble())
    values = [(line, _boolean_as_digit(item)) for line in lines for item in items(line.text)]
    are_states = len(values) > 2 and all(_is_0_or_1(value) for _, value in values)
    if meaning in ("0-is-bad", "1-is-bad") or (not meaning and (are_states or _is_indexed(lines))):
        return _from_states(table, lines, order, meaning)
    scale = 1.0 if meaning == "mhz" else 0.0 if meaning else unit_mhz(above)
    if scale and not meaning and "channel" in map(_column, words(above)):
        raise TardisError(
            f"{table.path} mentions both channels and MHz: give --mask-as channels or mhz"
        )
    named = set(map(_column, words(above)))
    joined = " ".join(line.text for line in lines)
    if is_nested := bool(re.match(r"\s*[\[(]\s*[\[(]", joined)):  # a pair may cross lines
        lines = [Line(lines[0].number, joined)]
    spans = [span for line in lines for span in spans_on(line, line.text)]
    if meaning != "channels":
        is_headed = {"first", "last"} <= named and not re.search("[0-9]", above)
        is_sure = meaning == "ranges" or is_headed or is_nested
        if "width" in named and any(len(span.ends) == 2 and not span.is_range for span in spans):
            raise table.fault(lines[0], "give ranges as 10-20, or in columns start and end")
        spans = _paired(table, spans, is_sure, bool(scale))
    return _from_spans(table, spans, scale, order)


def _paired(table: TypedTable, spans: list[Span], is_sure: bool, is_mhz: bool) -> list[Span]:
    """Decide whether each pair of numbers means two channels or the ends of a range."""
    groups = [span for span in spans if len(span.ends) > 1 and not span.is_range]
    if not groups or (not is_sure and any(span.is_range for span in spans)):
        return spans
    longest = max(groups, key=lambda span: len(span.ends))
    if is_sure and len(longest.ends) > 2:
        raise table.fault(longest.line, "give two numbers a line, or write ranges as 10-20")
    if is_sure or (len(longest.ends) == 2 and (is_mhz or longest.scale)):
        return [span._replace(is_range=len(span.ends) == 2) for span in spans]
    if len(spans) == 1:
        if len(longest.ends) == 2:
            log.warning(
                "%s is taken as two channels: write %s-%s for the range", table.path, *longest.ends
            )
        return spans
    numbers = [table.number(span.line, end) for span in spans for end in span.ends]
    if len(longest.ends) == 2 or numbers != sorted(numbers):
        raise table.fault(
            groups[0].line, "write a range as 10-20, or give --mask-as ranges or channels"
        )
    return spans


def _from_spans(
    table: TypedTable, spans: Iterable[Span], scale: float, order: Order | None
) -> Mask:
    numbers, ranges_mhz = list[range](), list[tuple[float, float]]()
    for span in spans:
        if span.scale or scale:
            ranges_mhz += in_mhz(table, span, span.scale or scale)
        elif span.has_colon and not order:
            raise table.fault(span.line, f"this is PRESTO's range syntax, and {_ASK_ORDER}")
        else:
            numbers += numbered(table, span)
    return Mask(table.path, order or "highest", tuple(numbers), tuple(ranges_mhz))


def _from_states(
    table: TypedTable, lines: Sequence[Line], order: Order | None, meaning: Meaning | None
) -> Mask:
    """A killfile: a value for every channel, alone or after the channel's number."""
    if is_indexed := _is_indexed(lines):
        values = [(line, items(line.text)[1]) for line in lines]
    else:
        values = [(line, item) for line in lines for item in items(line.text)]
    if table.path.suffix == ".weights":
        meaning = meaning or "0-is-bad"
    if not meaning:
        raise TardisError(f"{table.path} has a 0 or 1 for each channel, and {_ASK_BAD}")
    if is_indexed and not order:
        raise table.fault(lines[0], _ASK_ORDER)
    bad = [n for n, (line, value) in enumerate(values) if _is_bad(table, line, value, meaning)]
    numbers = tuple(range(n, n + 1) for n in bad)
    return Mask(table.path, order or "file", numbers, channel_count=len(values))


def _is_indexed(lines: Sequence[Line]) -> bool:
    """Whether each line is a channel's number, from 0, and then something about it."""
    rows = enumerate(items(line.text) for line in lines)
    return len(lines) > 2 and all(
        len(row) > 1 and NUMBER.fullmatch(row[0]) and float(row[0]) == n for n, row in rows
    )


def _is_bad(table: TypedTable, line: Line, cell: str, meaning: str | None) -> bool:
    value = table.number(line, _boolean_as_digit(cell))
    if value < 0 or (meaning == "1-is-bad" and value not in (0, 1)):
        raise table.fault(line, f"expected 0 or 1, and found {cell[:30]}")
    return value == (1 if meaning == "1-is-bad" else 0)


def _is_about_frequency(label: str) -> bool:
    return bool(re.search(r"(?i)freq|^f_?(min|lo|low|start)\b", label))


def _is_0_or_1(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) and float(cell) in (0, 1)


def _boolean_as_digit(cell: str) -> str:
    return _BOOLEAN_WORDS.get(cell.lower(), cell)
