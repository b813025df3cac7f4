"""candidates.csv: the main list of candidates."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from pathlib import Path

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.coincidence import Row
from tardis_host.inputs.known_sources import KnownSources, Nearby
from tardis_host.outputs.beams import BeamHeader
from tardis_host.outputs.csv_files import escape_formula, write_csv
from tardis_host.outputs.quoted import MIN_DECIMALS, listed_decimals
from tardis_host.recordings.base import DAY_S
from tardis_model.survey.band import Band

_FITTED = (
    *("chain_snr", "time_error_s", "dm_error", "width_error_s"),
    *("scattering_s", "smear", "low_mhz", "high_mhz"),
)
_QUALITY = ("scattering_error_s", "reduced_chi2", "fit_warning")
COLUMNS = (
    *("time_s", "dm", "snr", "width_s", "beam", "file", "flag", "beams", "mjd", "source"),
    *("ra_deg", "dec_deg", "known_source"),
    *_FITTED,
    *("beam_snrs", "header_beam"),
    *_QUALITY,
)
_NAMES = ("file", "source", "known_source", "header_beam")
_FORMATS = (
    {"snr": ".2f", "width_s": ".6g", "scattering_error_s": ".4g", "reduced_chi2": ".2f"}
    | {"ra_deg": ".6f", "dec_deg": ".6f"}
    | {name: ".7g" if name.endswith("mhz") else ".4g" for name in _FITTED}
)
_DM_ERROR_WIDTHS = 2  # noise can tilt a sweep by about this many of the burst's widths

Values = dict[str, str | int | float | tuple[float, ...] | None]  # by column
Fields = dict[str, str]  # the same, as text


class Kind(IntEnum):
    """Where there is not room to plot or keep every candidate, a higher kind comes first."""

    FLAGGED = 0
    KNOWN = 1
    NEW = 2

    @classmethod
    def of(cls, flag: object, known_source: object) -> "Kind":
        return cls.FLAGGED if flag else cls.KNOWN if known_source else cls.NEW


def best_to_plot(
    candidates: Sequence[Candidate], nearby: Nearby, band: Band, count: int
) -> list[Candidate]:
    def kind(one: Candidate) -> Kind:
        return Kind.of(one.flag, nearby.name_at(one.dm, dm_error(one, band)))

    return sorted(candidates, key=lambda one: (-kind(one), one.rank()))[:count]


def listed(
    rows: Sequence[Row], beams: Mapping[int, BeamHeader], known: KnownSources
) -> list[Fields]:
    positions = {number: beam.recording.pointing.position_deg for number, beam in beams.items()}
    nearby = {position: known.near(position) for position in set(positions.values())}
    return [as_text(values_of(row, beams[row.beam], nearby[positions[row.beam]])) for row in rows]


def values_of(row: Row, beam: BeamHeader, nearby: Nearby) -> Values:
    """A row's values, rounded as the list shows them."""
    one, result = row.candidate, beam.result
    mjd = None
    if result.start_mjd is not None:
        mjd = result.start_mjd + (one.time_s - result.offset_s) / DAY_S
    values = (
        *(one.time_s, one.dm, one.snr, one.width_s),
        *(int(row.beam), result.name, one.flag, tuple(map(int, row.beams))),
        *(mjd, result.source_name, *(beam.recording.pointing.position_deg or (None, None))),
        nearby.name_at(one.dm, dm_error(one, result.band)),
        *(getattr(one, name) for name in _FITTED),
        tuple(round(float(snr), 2) for snr in row.snrs or [one.snr]),
        beam.recording.header_beam,
        *(getattr(one, name) for name in _QUALITY),
    )
    rounded: Values = {
        name: value if value is None or name not in _FORMATS else float(_text(name, value))
        for name, value in zip(COLUMNS, values, strict=True)
    }
    for name, decimals in listed_decimals(one, result.band).items():
        if isinstance(value := rounded[name], float):
            rounded[name] = round(float(value), decimals)
    return rounded


def as_text(values: Values) -> Fields:
    return {name: _text(name, value) for name, value in values.items()}


def _text(column: str, value: object) -> str:
    if column in MIN_DECIMALS and isinstance(value, float):
        return np.format_float_positional(value, min_digits=MIN_DECIMALS[column])
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    return "" if value is None else format(value, _FORMATS.get(column, ""))


def dm_error(candidate: Candidate, band: Band) -> float:
    """A generous DM tolerance: a real burst's structure shifts its DM more than noise does."""
    of_width = _DM_ERROR_WIDTHS * candidate.width_s / band.sweep_s(1.0)
    return max(of_width, 3 * (candidate.dm_error or 0))


def cells(fields: Fields) -> list[str]:
    return [escape_formula(text) if key in _NAMES else text for key, text in fields.items()]


def write_candidates(path: Path, lines: Sequence[Fields]) -> None:
    write_csv(path, COLUMNS, map(cells, lines))
