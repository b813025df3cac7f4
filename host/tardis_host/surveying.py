"""Choosing the survey for a recording, and saying what it will cost."""

import logging
from dataclasses import replace

from tardis_host.recordings import Recording
from tardis_host.recordings.channels import is_same_band
from tardis_model.analysis.advice import resolution_advice
from tardis_model.band import Band
from tardis_model.errors import TardisError
from tardis_model.survey import Survey
from tardis_model.trials import TrialGrid, trial_dms

DEFAULT_DM_MAX = 1000.0
_LONG_RUN_ADDITIONS = 1e11  # runs times spectra
_LARGE_TABLE_RUNS = 2e6

log = logging.getLogger(__name__)


def check_band(recording: Recording, survey: Survey) -> None:
    if not is_same_band(recording.band, survey.band):
        raise TardisError(
            f"{recording.name} disagrees with the survey. As read, it has "
            f"{_described(recording.band)}; the survey has {_described(survey.band)}. "
            "Change the survey's [band] to match"
        )


def _described(band: Band) -> str:
    return ", ".join(
        f"{key} = {getattr(band, key):.10g}"
        for key in ("low_mhz", "high_mhz", "channels", "sample_s")
    )


def survey_for(
    recording: Recording, survey: Survey | None, dm_min: float | None, dm_max: float | None
) -> Survey:
    """`survey` over the DMs asked for; with none, the usual grid on the recording's own band."""
    if survey is None:
        if dm_max is None and (dm_min or 0) > DEFAULT_DM_MAX:
            raise TardisError(f"the highest DM is {DEFAULT_DM_MAX:g} unless given: give it too")
        return Survey(recording.band, _grid(TrialGrid(0.0, DEFAULT_DM_MAX), dm_min, dm_max))
    check_band(recording, survey)
    return replace(survey, grid=_grid(survey.grid, dm_min, dm_max))


def _grid(grid: TrialGrid, dm_min: float | None, dm_max: float | None) -> TrialGrid:
    if dm_min is None and dm_max is None:
        return grid
    least = grid.dm_range[0] if dm_min is None else dm_min
    most = grid.dm_range[1] if dm_max is None else dm_max
    if not least <= most:
        raise TardisError(f"the lowest DM, {least:g}, is above the highest, {most:g}: change one")
    if grid.dms is None:
        return replace(grid, dm_min=least, dm_max=most)
    if not (dms := tuple(dm for dm in grid.dms if least <= dm <= most)):
        raise TardisError(
            f"none of the survey's dms is from {least:g} to {most:g}: widen the range"
        )
    return replace(grid, dms=dms)


def advise(recording: Recording, survey: Survey) -> None:
    """Before a long run, say why it is long and what averaging would cost in S/N."""
    band = survey.band
    trials = len(trial_dms(band, survey.grid, survey.narrowest_pulse)) * len(survey.pulses)
    sweep = float(band.delay_s(survey.grid.dm_range[1], band.low_mhz)) / band.sample_s
    runs = trials * band.channels
    if runs < _LARGE_TABLE_RUNS and runs * ((recording.length or 0) + sweep) < _LONG_RUN_ADDITIONS:
        return
    lines = [
        f"this will be a long run: {trials:,} trials of {band.channels:,} channels, with sweeps "
        f"of up to {sweep:,.0f} spectra.",
        *resolution_advice(survey),
        "--average-time N cuts the work at least N times, and --average-channels N up to N² times.",
    ]
    log.info("\n  ".join(lines))
