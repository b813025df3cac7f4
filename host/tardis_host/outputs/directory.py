"""Everything that a search writes."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from tqdm import tqdm

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.coincidence import Row, match_beams
from tardis_host.inputs.known_sources import KnownSources
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.candidate_list import Fields, Kind, listed, write_candidates
from tardis_host.outputs.fetch_list import write_fetch
from tardis_host.outputs.heimdall import coincidencer_name, write_cand
from tardis_host.outputs.presto import write_singlepulse
from tardis_host.support.atomic import check_room, whole_directory

COINCIDENCER_FOLDER = "for-coincidencer"
# The number of these files varies between searches, so any left by an earlier search are removed.
_NUMBERED = re.compile(
    r"candidate-\d{3,}\.(png|h5)"
    r"|beam-\d{2,}\.(cand|singlepulse|inf|badchans|link(-\d+)?\.(fil|fits))"
)


@dataclass(frozen=True)
class OutputChoice:
    match: bool = True  # treat simultaneous recordings as beams of one observation
    known: KnownSources = field(default_factory=KnownSources)
    cutouts: bool = False
    coincidencer: bool = False
    command: str = ""  # as it was typed, for the report


@dataclass(frozen=True)
class Written:
    rows: list[Row]
    fields: list[Fields]  # of each row, as in candidates.csv
    not_for_fetch: int  # rows whose recordings `your` cannot open


def plot_name(row_number: int) -> str:
    return f"candidate-{row_number:03d}.png"


def cutout_name(row_number: int) -> str:
    return f"candidate-{row_number:03d}.h5"


def write_results(each: Sequence[Beam], directory: Path, choice: OutputChoice) -> Written:
    """Write candidates.csv, report.html, the plots and other tools' files, whole or not at all."""
    from tardis_host.outputs.report import render_report  # a worker need not load Jinja

    beams = {beam.number: beam for beam in each}
    results = {beam.number: beam.result for beam in each}
    recordings = [beam.recording for beam in each]
    rows = [
        replace(row, beam=each[row.beam].number, beams=tuple(each[n].number for n in row.beams))
        for row in match_beams(list(results.values()), choice.match, recordings)
    ]
    fields = listed(rows, beams, choice.known)
    pictured = [(number, row) for number, row in enumerate(rows, 1) if row.candidate.waterfall]
    kinds = [Kind.of(line["flag"], line["known_source"]) for line in fields]
    pictured.sort(key=lambda pair: (-kinds[pair[0] - 1], pair[1].candidate.rank()))
    plots = {
        number: _plot(row.candidate, beams[row.beam], fields[number - 1])
        for number, row in pictured[: max((result.plots for result in results.values()), default=0)]
    }
    with whole_directory(directory) as scratch:
        write_candidates(scratch / "candidates.csv", fields)
        not_for_fetch = write_fetch(scratch, directory, rows, beams)
        for beam in each:
            write_cand(scratch / f"{beam.stem}.cand", beam)
            write_singlepulse(scratch / f"{beam.stem}.singlepulse", beam)
            if choice.coincidencer:
                (scratch / COINCIDENCER_FOLDER).mkdir(exist_ok=True)
                write_cand(scratch / COINCIDENCER_FOLDER / coincidencer_name(beam), beam)
        for number, png in plots.items():
            (scratch / plot_name(number)).write_bytes(png)
        if choice.cutouts:
            _write_cutouts(scratch, directory, rows, beams)
        report = render_report(rows, fields, beams, plots, choice.command)
        (scratch / "report.html").write_text(report, encoding="utf-8")
        written = {path.name for path in scratch.iterdir()}
    _remove_earlier(directory, written)
    return Written(rows, fields, not_for_fetch)


def _plot(candidate: Candidate, beam: Beam, fields: Fields) -> bytes:
    from tardis_host.outputs.candidate_plot import candidate_plot  # Matplotlib is slow to load

    return candidate_plot(candidate, beam, fields)


def _write_cutouts(
    scratch: Path, directory: Path, rows: Sequence[Row], beams: Mapping[int, Beam]
) -> None:
    from tardis_host.outputs.fetch_cutouts import CUTOUT_BYTES, write_cutout  # h5py is slow to load

    check_room(directory / "candidate-*.h5", len(rows) * CUTOUT_BYTES)
    for number, row in enumerate(tqdm(rows, "cut-outs", leave=False, disable=None), 1):
        write_cutout(scratch / cutout_name(number), row.candidate, beams[row.beam])


def _remove_earlier(directory: Path, written: set[str]) -> None:
    for path in directory.iterdir():
        if _NUMBERED.fullmatch(path.name) and path.name not in written:
            path.unlink()
    if COINCIDENCER_FOLDER not in written:
        for path in directory.glob(f"{COINCIDENCER_FOLDER}/*:*_*[0-9].cand"):
            path.unlink()
        with suppress(OSError):
            (directory / COINCIDENCER_FOLDER).rmdir()
