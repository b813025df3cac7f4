"""The summary that `search` prints when it finishes."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tardis_host.candidates.coincidence import Row
from tardis_host.candidates.flags import MEANINGS
from tardis_host.candidates.result import SearchResult
from tardis_host.outputs.arrangement import arrangement
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.directory import Written, cutout_name, plot_name
from tardis_host.outputs.masked import masked_by_search, masked_by_user, unsearched
from tardis_host.outputs.quoted import quoted, quoted_band
from tardis_host.support.digits import counted, significant
from tardis_host.support.printable import printable
from tardis_host.support.text_table import text_table

_ROWS_SHOWN, _MASKS_SHOWN, _MAX_MASK_CHARS = 10, 3, 1000
_HEADINGS = ("row", "time (s)", "DM", "S/N", "width (ms)", "beam")


def summary(
    beams: Sequence[Beam], written: Written, match: bool, directory: Path, took_s: float
) -> Iterator[str]:
    searched = *_searched(beams), *arrangement(beams, match)
    lines = *searched, "", *_found(beams, written), "", *_files(written, directory)
    return map(printable, (*lines, f"Took {significant(took_s, 2)} s."))


def _searched(beams: Sequence[Beam]) -> Iterator[str]:
    results = [beam.result for beam in beams]
    duration_s = significant(sum(result.duration_s for result in results))
    recordings = f" in {len(beams)} recordings" if len(beams) > 1 else ""
    yield f"Searched {duration_s} s{recordings} with the {results[0].engine} engine."
    bands = list(dict.fromkeys(quoted_band(result.band) for result in results))
    other_bands = f", and {counted(len(bands) - 1, 'other')}" if len(bands) > 1 else ""
    yield f"Band: {bands[0]}{other_bands}"
    yield (
        f"Trials: {_format_range([result.trials for result in results])}, at "
        f"{_format_range([len(result.dms) for result in results])} DMs from "
        f"{min(result.dm_range[0] for result in results):g} to "
        f"{max(result.dm_range[1] for result in results):g}"
    )
    if any(result.user_mask for result in results):
        yield from _masks(beams, "by --mask", masked_by_user)
    yield from _masks(beams, "by the search", masked_by_search)
    yield f"Not searched: {unsearched(*results)}"


def _found(beams: Sequence[Beam], written: Written) -> Iterator[str]:
    rows, numbered = written.rows, {beam.number: beam for beam in beams}
    flagged, best = sum(bool(row.candidate.flag) for row in rows), _best(written)
    yield (
        f"Candidates at S/N {beams[0].result.snr:g} or more: {len(rows)}"
        + (f", of which {flagged} flagged" if flagged else "")
        + (f". The best {len(best)}:" if len(best) < len(rows) else ".")
    )
    cells, remarks = [], ["flag"]
    for number, row in best:
        one, known = row.candidate, written.fields[number - 1]["known_source"]
        time_s, _, dm, width_ms = quoted(one, numbered[row.beam])
        cells.append(
            (f"{number}", time_s, dm, f"{one.snr:.1f}", width_ms, numbered[row.beam].label)
        )
        remarks.append(
            "; ".join(filter(None, [one.flag, one.fit_warning, known and f"known: {known}"]))
        )
    if best:
        table = text_table(_HEADINGS, cells).splitlines()
        yield from (f"  {line}  {text}".rstrip() for line, text in zip(table, remarks, strict=True))
    for flag, meaning in MEANINGS.items():
        if any(flag in row.candidate.flag for _, row in best):
            yield f'"{flag}": it {meaning}.'


def _best(written: Written) -> list[tuple[int, Row]]:
    return sorted(enumerate(written.rows, 1), key=lambda pair: pair[1].candidate.rank())[
        :_ROWS_SHOWN
    ]


def _files(written: Written, directory: Path) -> Iterator[str]:
    best = _best(written)
    yield f"List:   {directory / 'candidates.csv'}"
    yield f"Report: {directory / 'report.html'}"
    for label, name in (("Plot:  ", plot_name), ("FETCH: ", cutout_name)):
        if best and (path := directory / name(best[0][0])).exists():
            yield f"{label} {path}"
    if written.not_for_fetch:
        yield (
            f"fetch.csv lacks {written.not_for_fetch} of the rows, as `your` opens only SIGPROC "
            "and PSRFITS files, and cannot join sub-bands. --cutouts writes every row for FETCH."
        )


def _format_range(counts: Sequence[int]) -> str:
    return " to ".join(map(str, sorted({min(counts), max(counts)})))


def _masks(
    beams: Sequence[Beam], origin: str, describe: Callable[[SearchResult], str]
) -> Iterator[str]:
    beams_by_mask = defaultdict(list)
    for beam in beams:
        beams_by_mask[describe(beam.result)].append(beam.number)
    for text, numbers in list(beams_by_mask.items())[:_MASKS_SHOWN]:
        more = f" and {len(numbers) - 1} more" if len(numbers) > 1 else ""
        where = f" in beam {numbers[0]}{more}" if len(beams_by_mask) > 1 else ""
        if len(text) > _MAX_MASK_CHARS:
            text = f"{text[:_MAX_MASK_CHARS].rpartition(',')[0]} ... {text.rpartition(', ')[2]}"
        yield f"Masked {origin}{where}: {text}"
    if len(beams_by_mask) > _MASKS_SHOWN:
        yield "The report gives every beam's mask."
