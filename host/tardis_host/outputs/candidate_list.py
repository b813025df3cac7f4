"""candidates.csv: the main list of candidates."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.coincidence import Row
from tardis_host.inputs.known_sources import KnownSources
from tardis_host.outputs.beams import BeamHeader
from tardis_host.outputs.csv_files import escape_formula, write_csv
from tardis_host.recordings.base import DAY_S
from tardis_model.survey.band import Band

_FITTED = (
    *("chain_snr", "time_error_s", "dm_error", "width_error_s"),
    *("scattering_s", "smear", "low_mhz", "high_mhz"),
)
COLUMNS = (
    *("time_s", "dm", "snr", "width_s", "beam", "file", "flag", "beams", "mjd", "source"),
    *("ra_deg", "dec_deg", "known_source"),
    *_FITTED,
)
_NAMES = ("file", "source", "known_source")
_DM_ERROR_WIDTHS = 2  # noise can tilt a sweep by about this many of the burst's widths

Fields = dict[str, str]


def listed(
    rows: Sequence[Row], beams: Mapping[int, BeamHeader], known: KnownSources
) -> list[Fields]:
    positions = {number: beam.recording.pointing.position_deg for number, beam in beams.items()}
    nearby = {position: known.near(position) for position in set(positions.values())}
    lines = []
    for row in rows:
        one, result, position = row.candidate, beams[row.beam].result, positions[row.beam]
        mjd = ""
        if result.start_mjd is not None:
            mjd = f"{result.start_mjd + (one.time_s - result.offset_s) / DAY_S:.10f}"
        values = (
            *(f"{one.time_s:.6f}", f"{one.dm:.3f}", f"{one.snr:.2f}", f"{one.width_s:.6g}"),
            *(str(row.beam), result.name, one.flag, " ".join(map(str, row.beams))),
            *(mjd, result.source_name),
            *((f"{angle:.6f}" for angle in position) if position else ("", "")),
            nearby[position].name_at(one.dm, dm_error(one, result.band)),
            *(_number(getattr(one, name), 7 if "mhz" in name else 4) for name in _FITTED),
        )
        lines.append(dict(zip(COLUMNS, values, strict=True)))
    return lines


def _number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def dm_error(candidate: Candidate, band: Band) -> float:
    """A generous DM tolerance: a real burst's structure shifts its DM more than noise does."""
    of_width = _DM_ERROR_WIDTHS * candidate.width_s / band.sweep_s(1.0)
    return max(of_width, 3 * (candidate.dm_error or 0))


def cells(fields: Fields) -> list[str]:
    return [escape_formula(text) if key in _NAMES else text for key, text in fields.items()]


def write_candidates(path: Path, lines: Sequence[Fields]) -> None:
    write_csv(path, COLUMNS, map(cells, lines))
