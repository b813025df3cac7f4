"""What changing one thing about a survey would gain, and what it would cost the engine."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tardis_model.design.completeness import (
    DEFAULT_REACH,
    Recovery,
    TrialBank,
    random_pulses,
    recover,
)
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.cost import Chip, Cost, predict_cost
from tardis_model.hardware.sizing.fit import fit_core, shortfalls
from tardis_model.planning.cells import integration_work
from tardis_model.planning.plan import make_plan
from tardis_model.survey.grid import DEFAULT_EPSILON, TrialGrid
from tardis_model.survey.survey import Survey

CHANGES = (
    "half the sample time",
    "twice the channels",
    "twice the trials",
    "averaged selection",
    "averaged, exact spacing",
    "one sample a channel",
    "tiers",
)


class Load(NamedTuple):
    """The load on an engine for all the survey's beams, assuming one run per channel and trial."""

    trials: int
    runs_per_s: float
    history_samples: float  # the least that must be kept: each channel back to the sweep's end


class Assessment(NamedTuple):
    recovery: Recovery
    load: Load


def assess(survey: Survey, pulses: int, seed: int = 0) -> Assessment:
    """Send random pulses of the survey's narrowest kind through its trials and then boxcars."""
    band, bank = survey.band, TrialBank.of_survey(survey)
    dms, phases = random_pulses(survey.grid.dm_range, pulses, seed)
    delays_s = band.delay_s(bank.dms[-1], band.tops_mhz)
    kept_s = band.sweep_s(bank.dms[-1]) - delays_s + survey.narrowest_pulse.span_s
    runs = sum(len(one.channels or range(band.channels)) / one.step for one in bank.trials)
    load = Load(
        len(bank.trials),
        runs * band.beams / band.sample_s,
        band.beams * float(kept_s.sum()) / band.sample_s,
    )
    return Assessment(recover(bank, survey.narrowest_pulse, dms, phases), load)


def chip_cost(survey: Survey, chip: Chip) -> tuple[Cost, bool]:
    """The cost that `plan` would predict, and whether the survey fits. This builds the whole
    plan.
    """
    tables, chip = fit_core(make_plan(survey), chip)
    cost = predict_cost(tables, survey.band.sample_s, chip)
    return cost, not shortfalls(tables, cost, chip)


def assessment_work(survey: Survey) -> float:
    """About how many cell integrals `assess` takes for each pulse, if no trial is used twice."""
    dms = random_pulses(survey.grid.dm_range, 4)[0]
    each = [
        np.mean([integration_work(survey.band, pulse, dm) for dm in dms]) for pulse in survey.pulses
    ]
    return float(min(each) + 2 * DEFAULT_REACH * sum(each))


def changed(survey: Survey, change: str) -> Survey:
    """The survey with one of CHANGES. Its pulses, and its ε or count of trials, are otherwise
    kept.
    """
    band, grid = survey.band, survey.grid
    match change:
        case "half the sample time":
            return replace(survey, band=replace(band, sample_s=band.sample_s / 2))
        case "twice the channels":
            return replace(survey, band=replace(band, channels=2 * band.channels))
        case "twice the trials":
            return replace(survey, grid=_doubled(grid))
        case "averaged selection":
            return replace(survey, selection="averaged")
        case "averaged, exact spacing":
            grid = grid if grid.dms is not None else replace(grid, spacing="exact")
            return replace(survey, selection="averaged", grid=grid)
        case "one sample a channel":
            return replace(survey, selection="single")
        case "tiers":
            return replace(survey, tiers=True)
    raise TardisError(f"a change must be one of {CHANGES}, got {change!r}")


def _doubled(grid: TrialGrid) -> TrialGrid:
    if grid.dms is not None:
        dms = np.unique(grid.dms)
        return TrialGrid(dms=tuple(np.union1d(dms, (dms[:-1] + dms[1:]) / 2).tolist()))
    if grid.count is not None:
        return replace(grid, count=2 * grid.count - 1)
    return replace(grid, epsilon=(grid.epsilon or DEFAULT_EPSILON) / 2)
