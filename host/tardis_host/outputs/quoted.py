"""Formatting a search's values for display, rounded to match their uncertainties."""

from typing import NamedTuple

from tardis_host.candidates.candidate import Candidate
from tardis_host.outputs.beams import BeamHeader
from tardis_host.recordings.base import DAY_S
from tardis_host.support.angles import to_sexagesimal
from tardis_host.support.digits import counted, decimals_for, significant, with_error
from tardis_model.survey.band import Band

MIN_DECIMALS = {"time_s": 6, "dm": 3, "mjd": 10}


class Quoted(NamedTuple):
    """Formatted values. Only `dm` and `width_ms` include errors, and only after a fit."""

    time_s: str
    mjd: str  # empty for a recording with no date
    dm: str
    width_ms: str


def quoted(one: Candidate, beam: BeamHeader) -> Quoted:
    # Without a fit, the width sets the uncertainty of the time and of the DM.
    time_error_s = one.time_error_s or one.width_s / 2
    time_s, mjd = f"{one.time_s:z.{decimals_for(time_error_s)}f}", ""
    if beam.start_mjd is not None:
        mjd = f"{beam.start_mjd + one.time_s / DAY_S:.{decimals_for(time_error_s / DAY_S)}f}"
    if one.dm_error and one.width_error_s:
        width_ms = with_error(1e3 * one.width_s, 1e3 * one.width_error_s)
        return Quoted(time_s, mjd, with_error(one.dm, one.dm_error), width_ms)
    dm = f"{one.dm:.{decimals_for(one.width_s / beam.result.band.sweep_s(1.0))}f}"
    return Quoted(time_s, mjd, dm, significant(1e3 * one.width_s, 2))


def quoted_band(band: Band) -> str:
    return (
        f"{counted(band.channels, 'channel')} from {band.low_mhz:g} to {band.high_mhz:g} MHz, "
        f"sampled every {significant(1e3 * band.sample_s, 4)} ms"
    )


def quoted_position(beam: BeamHeader) -> str:
    """The J2000 position in sexagesimal, or an empty string if the header has none."""
    if not (position := beam.recording.pointing.position_deg):
        return ""
    ra_deg, dec_deg = position
    dec = to_sexagesimal(dec_deg, 0)
    return f"{to_sexagesimal(ra_deg / 15, 1)} {'' if dec[0] == '-' else '+'}{dec}"


def listed_decimals(one: Candidate, band: Band) -> dict[str, int]:
    """The decimals with which a list shows the first two digits of each value's error."""
    # Without a fit, the width and the S/N give the errors.
    time_error_s = one.time_error_s or one.width_s / max(one.snr, 1)
    errors = {"time_s": time_error_s, "dm": one.dm_error or time_error_s / band.sweep_s(1.0)}
    decimals = {name: decimals_for(error / 10, 12) for name, error in errors.items()}
    decimals["mjd"] = decimals_for(time_error_s / 10 / DAY_S, 11)  # a double holds no more
    return {name: max(count, MIN_DECIMALS[name]) for name, count in decimals.items()}


def listed_dm(one: Candidate, band: Band) -> str:
    return f"{one.dm:.{listed_decimals(one, band)['dm']}f}"
