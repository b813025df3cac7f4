"""Suggesting downsampling tiers before a search that would be slow without them."""

import logging

from tardis_host.recordings import Recording
from tardis_model.errors import TardisError
from tardis_model.planning.plan import survey_trials
from tardis_model.survey.survey import Survey

_LONG_ADDITIONS = 1e12  # trials × channels × spectra

log = logging.getLogger(__name__)


def advise(recording: Recording, survey: Survey) -> None:
    if survey.tiers or survey.grid.spacing == "exact":  # exact spacing is too slow to compute here
        return
    try:
        trials = len(survey_trials(survey))
    except TardisError:  # the survey exceeds a limit, which the planner will report
        return
    band = survey.band
    spectra = (recording.length or 0) + band.sweep_s(survey.grid.dm_range[1]) / band.sample_s
    if trials * band.channels * spectra > _LONG_ADDITIONS:
        log.info(
            "this will take a long time: it is quicker with tiers = true and share = true under "
            "[trials], as when no survey is given"
        )
