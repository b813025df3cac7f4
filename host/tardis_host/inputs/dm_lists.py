"""Trial DMs: a list, a table's column, ranges, or the plan that PRESTO's DDplan.py prints."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from tardis_host.support.typed_tables import NUMBER, Line, TypedTable, items, words
from tardis_model.errors import TardisError
from tardis_model.survey.limits import MAX_DM, MAX_TRIALS
from tardis_model.survey.text import read_text

# 10,5 and 1,000.5 and 1.000,5 could each be one number or two.
_AMBIGUOUS_COMMA = re.compile(
    r"[0-9]++,[0-9]++|[0-9]{1,3},[0-9]{3}\.[0-9]*|[0-9]{1,3}\.[0-9]{3},[0-9]+"
)
_PLAN_HEADINGS = re.compile(r"(?i)low[ _]?dm\W{1,30}high[ _]?dm\W{1,30}ddm\W{1,30}downsamp")
_COUNT_COLUMN = {5: 4, 6: 4, 8: 5, 9: 5}  # index of #DMs by column count; sub-bands add columns
_RANGE_WORDS = re.compile(
    r"(dm)?(lo|low|hi|high|min|max|start|stop|end|first|last|from|to|step)(dm)?|ddm|ndms?|numdms"
)
_OTHER_COLUMNS = re.compile(r"trial|index|row|chan(nel)?|beam|snr|sigma|(time|width)( m?s)?")
_AS_RANGE = "write a range as LOW:HIGH:STEP, or give one DM a line"
_MAX_STEPS = 16 * MAX_TRIALS  # limit on the DMs read, counting duplicates

_Found = Iterator[tuple[Line, Iterable[float]]]


def read_dms(path: Path) -> tuple[float, ...]:
    """Read the DMs in a file, sorted and without duplicates."""
    text = read_text(path)
    table = TypedTable(path, ["dm"], text=text, spelling=lambda name: re.sub("^dms$", "dm", name))
    if _PLAN_HEADINGS.search(text):
        found = _from_plan(table, text)
    else:
        found = _from_column(table) if len(table.headings) > 1 else _from_list(table)
    dms, steps = set(), 0
    for line, values in found:
        for dm in values:
            if not 0 <= dm <= MAX_DM:
                raise table.fault(line, f"a DM must be 0 to {MAX_DM:g}")
            dms.add(dm)
            if len(dms) > MAX_TRIALS or (steps := steps + 1) > _MAX_STEPS:
                raise table.fault(line, f"the limit is {MAX_TRIALS:,} DMs")
    if not dms:
        raise TardisError(f"{path} lists no DMs: give one number a line")
    return tuple(sorted(dms))


def _from_plan(table: TypedTable, text: str) -> _Found:
    """Read the rows under each DDplan heading line, and ignore the rest of its output."""
    is_inside = False
    for line in map(Line._make, enumerate(text.split("\n"), 1)):
        values = line.text.partition("#")[0]
        cells = items(values.replace(",", ".") if ";" in values else values)
        if _PLAN_HEADINGS.search(line.text):
            is_inside = True
        elif is_inside and any(NUMBER.fullmatch(cell) for cell in cells[:2]):
            if (dms := _plan_row(list(itertools.takewhile(NUMBER.fullmatch, cells)))) is None:
                raise table.fault(
                    line,
                    "a row of a DDplan table needs all its columns, and Low DM + #DMs × dDM must "
                    f"be High DM: correct it, or {_AS_RANGE}",
                )
            yield line, dms
        elif re.match(r"\s*Minimum |\W*[a-zA-Z]\S* .*[:=]", line.text[:200]):
            is_inside = False  # another DDplan output begins


def _plan_row(cells: list[str]) -> Iterable[float] | None:
    """The DMs of one DDplan row, or None. As in PRESTO, High DM belongs to the next row."""
    if len(cells) not in _COUNT_COLUMN or not all(map(NUMBER.fullmatch, cells)):
        return None
    low, high, printed_step, count = (float(cells[n]) for n in (0, 1, 2, _COUNT_COLUMN[len(cells)]))
    if not (count >= 1 and count.is_integer() and high > low):
        return None
    step = (high - low) / count  # dDM has only two decimals
    return _steps(low, step, count) if abs(step - printed_step) < 0.00501 else None


def _from_column(table: TypedTable) -> _Found:
    lines, others = list(table.lines()), set(table.headings) - {"dm"}
    is_lone_row = len(lines) == 1 and not table.separator and len(items(lines[0].text)) > 1
    ends = {name for name in others if _RANGE_WORDS.fullmatch("".join(words(name)))}
    if table.header and (is_lone_row or ends == others or len(ends) > 1):
        raise table.fault(table.header, f"this may not be a column of DMs: {_AS_RANGE}")
    for line in lines:
        yield line, [table.number(line, cell) for cell in table.cells(line)]


def _from_list(table: TypedTable) -> _Found:
    for above in table.preamble()[-1:]:
        if _OTHER_COLUMNS.fullmatch(" ".join(words(above.text))):
            raise table.fault(above, "this is not a column of DMs: give one that is named dm")
    for index, line in enumerate(table.lines()):
        cells = items(line.text)
        if (planned := _plan_row(cells)) is not None:  # a DDplan table without its headings
            yield line, planned
            continue
        for word in re.split(r"[\s;|\"'\[\]()]+", line.text):
            if _AMBIGUOUS_COMMA.fullmatch(word.strip(",")):
                raise table.fault(line, "write 10.5 or 1000 for one DM, and 10, 5 for two")
        if len(cells) > 1 and not any(":" in cell for cell in cells):
            if index:
                raise table.fault(
                    line, "give one DM a line, or a first line that names a dm column"
                )
            if _is_row_of_a_table(table, [table.number(line, cell) for cell in cells]):
                raise table.fault(line, f"this may be a range and not a list: {_AS_RANGE}")
        for cell in cells:
            yield line, _range(table, line, cell) if ":" in cell else [table.number(line, cell)]


def _is_row_of_a_table(table: TypedTable, values: list[float]) -> bool:
    """Whether a first line of a few numbers is a low DM, a high one, a step and the like."""
    if len(values) > max(_COUNT_COLUMN):
        return False
    if len(values) > 2 and values[0] < values[1] and 0 < values[2] < (values[1] - values[0]) / 2:
        return True
    above = [line.text for line in table.preamble()[-2:] if not re.search("[0-9]{2}", line.text)]
    return sum(bool(_RANGE_WORDS.fullmatch(word)) for word in words(" ".join(above))) > 1


def _range(table: TypedTable, line: Line, cell: str) -> Iterable[float]:
    """Expand LOW:HIGH:STEP, including both ends."""
    parts = [table.number(line, part) for part in cell.split(":")]
    if len(parts) != 3 or not 0 < parts[2] <= parts[1] - parts[0] < math.inf:
        raise table.fault(line, "write a range as LOW:HIGH:STEP, as in 0:1000:5")
    low, high, step = parts
    return _steps(low, step, (high - low) / step + 1 + 1e-9)


def _steps(low: float, step: float, count: float) -> Iterable[float]:
    return (round(low + n * step, 9) for n in range(int(min(count, _MAX_STEPS + 1))))
