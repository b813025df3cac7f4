"""A survey's trials and the runs that each one sums."""

from dataclasses import dataclass

from tardis_model.band import Band
from tardis_model.errors import TardisError
from tardis_model.pulse import Pulse, pulse_cells
from tardis_model.runs import Ints, RunTable
from tardis_model.selection import select_samples
from tardis_model.survey import Survey
from tardis_model.survey_limits import MAX_TRIALS
from tardis_model.trials import trial_dms


@dataclass(frozen=True)
class Trial:
    dm: float
    pulse: Pulse


@dataclass(frozen=True, eq=False)
class Plan:
    survey: Survey
    trials: tuple[Trial, ...]
    runs: RunTable


def survey_trials(survey: Survey) -> tuple[Trial, ...]:
    """Each DM with each pulse, DM by DM. The narrowest pulse sets the spacing."""
    dms = trial_dms(survey.band, survey.grid, survey.narrowest_pulse)
    if len(dms) * len(survey.pulses) > MAX_TRIALS:
        raise TardisError(
            f"{len(dms)} DMs times {len(survey.pulses)} pulses is more than {MAX_TRIALS} trials: "
            "list fewer pulses, or use fewer DMs"
        )
    return tuple(Trial(dm, pulse) for dm in dms for pulse in survey.pulses)


def make_plan(survey: Survey) -> Plan:
    """Select the samples of every trial."""
    trials = survey_trials(survey)
    sets = (_selected_cells(survey.band, trial) for trial in trials)
    return Plan(survey, trials, RunTable.from_samples(survey.band.channels, sets))


def _selected_cells(band: Band, trial: Trial) -> tuple[Ints, Ints]:
    cells = pulse_cells(band, trial.pulse, trial.dm)
    chosen = select_samples(cells.energy)
    return cells.channel[chosen], cells.sample[chosen]
