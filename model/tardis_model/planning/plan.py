"""A survey's trials and the runs that each one sums."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.errors import TardisError
from tardis_model.planning.cells import cell_count, integration_work
from tardis_model.planning.exact_spacing import place_trials
from tardis_model.planning.runs import MAX_DELAY, RunTable
from tardis_model.planning.sharing import Selector
from tardis_model.planning.templates import AVERAGED_PULSES, Trial
from tardis_model.planning.tiers import in_tiers, is_wide
from tardis_model.survey.grid import trial_dms
from tardis_model.survey.limits import MAX_RUNS, MAX_TRIALS, MAX_WORK
from tardis_model.survey.survey import Survey

_PROBES = 16  # how many trials are sampled to estimate the cost of planning
_LARGE_SMEAR_S, _REDUCED_SMEAR = 0.004, 1 / 3


@dataclass(frozen=True, eq=False)
class Plan:
    """What a survey tries, and which samples each trial sums. `make_plan` makes one.

    - `survey`: the `Survey` that it was made for.
    - `trials`: each `Trial`, in the order of the sums.
    - `runs`: the `RunTable` of their samples.
    """

    survey: Survey
    trials: tuple[Trial, ...]
    runs: RunTable

    @cached_property
    def pulse_centres(self) -> Floats:
        """From the start of each trial's pulse to its centre, in spectra."""
        centres_s = {pulse: pulse.centre_s for pulse in {trial.pulse for trial in self.trials}}
        each = np.array([centres_s[trial.pulse] for trial in self.trials])
        return np.asarray(each / self.survey.band.sample_s)


def survey_trials(survey: Survey) -> tuple[Trial, ...]:
    """Every DM with every pulse, sorted by tier. The narrowest pulse sets the DM spacing."""
    dms = trial_dms(survey.band, survey.grid, survey.narrowest_pulse, survey.smear_share)
    if len(dms) * len(survey.pulses) > MAX_TRIALS:
        raise TardisError(
            f"{len(dms)} DMs times {len(survey.pulses)} pulses is more than {MAX_TRIALS} trials: "
            "list fewer pulses, or use fewer DMs"
        )
    _check_delay(survey, max(dms))
    if survey.grid.spacing == "exact":
        _checked_selector(survey, [Trial(dm, survey.narrowest_pulse) for dm in dms])
        dms = place_trials(survey, dms)
    trials = _trials_at(survey, dms)
    if survey.coherent is None:
        trials += _less_smeared(survey)
    for channels in survey.parts:
        part = survey.on_part(channels)
        # Its sweep is shorter, so its trials may be further apart.
        stride = int(survey.band.sweep_s(1.0) / part.band.sweep_s(1.0))
        some = dms if survey.grid.dms else sorted({*dms[::stride], dms[-1]})
        trials += [replace(trial, channels=channels) for trial in _trials_at(part, some)]
    if len(trials) > MAX_TRIALS:
        raise TardisError(
            f"with those for wide bursts and parts of the band there are more than {MAX_TRIALS} "
            "trials: use fewer DMs or sub-bands"
        )
    return tuple(sorted(trials, key=lambda trial: trial.step))


def _trials_at(survey: Survey, dms: Sequence[float]) -> list[Trial]:
    gaps = _gaps(dms) if survey.selection == "averaged" else [0.0] * len(dms)
    trials = [
        Trial(dm, pulse, gap, smear=survey.smear_share(dm))
        for dm, gap in zip(dms, gaps, strict=True)
        for pulse in survey.pulses
    ]
    return list(in_tiers(survey, trials))


def _less_smeared(survey: Survey) -> list[Trial]:
    """Extra trials for bursts with far less intra-channel smearing than their DM implies.

    They cover the DMs at which the usual trials would lose so much of such a burst's S/N that it
    would not reach the refinement.
    """
    band, pulse = survey.band, survey.narrowest_pulse
    min_dm = band.smearing_dm(max(_LARGE_SMEAR_S, 4 * band.sample_s))
    dms = trial_dms(band, survey.grid, pulse, lambda _: _REDUCED_SMEAR)
    trials = [Trial(dm, pulse, smear=_REDUCED_SMEAR) for dm in dms if dm > min_dm]
    return [trial for trial in in_tiers(survey, trials) if not is_wide(survey, trial)]


def make_plan(survey: Survey, watch: Callable[[Sequence[Trial]], Iterable[Trial]] = iter) -> Plan:
    """Select the samples of every trial of `survey`.

    `watch` wraps the sequence of trials and yields each in turn, for example to show a progress
    bar.
    """
    trials = survey_trials(survey)
    selector, steps = _checked_selector(survey, trials), [trial.step for trial in trials]
    runs = RunTable.from_trials(survey.band.channels, map(selector.runs, watch(trials)), steps)
    return Plan(survey, trials, runs)


def _gaps(dms: Sequence[float]) -> list[float]:
    """The mean distance from each DM to its neighbours, whatever the list's order."""
    ordered, place = np.unique(dms, return_inverse=True)
    return list(map(float, np.gradient(ordered)[place])) if len(ordered) > 1 else [0.0] * len(dms)


def _check_delay(survey: Survey, dm: float) -> None:
    band = survey.band
    span_s = max(pulse.span_s for pulse in survey.pulses)
    delay = (band.sweep_s(dm) + span_s) / band.sample_s
    if delay > MAX_DELAY:
        raise TardisError(
            f"the pulse at DM {dm:g} takes {delay:.3g} samples to cross the band, and the limit "
            f"is {MAX_DELAY:,}: use a longer sample_s, a narrower band, or a smaller DM or width"
        )


def _checked_selector(survey: Survey, trials: Sequence[Trial]) -> Selector:
    band, selector = survey.band, Selector(survey, trials)
    if sum(len(one.channels or range(band.channels)) for one in trials) > MAX_RUNS:
        raise TardisError(
            f"{len(trials)} trials of {band.channels} channels make a table of more than "
            f"{MAX_RUNS:,} runs: average channels, raise epsilon or lower dm_max"
        )
    if survey.selection == "single":
        return selector
    top = max(trials, key=lambda trial: (trial.dm, -trial.step))
    widest = max(survey.pulses, key=lambda pulse: pulse.broadened_width_s(band, top.dm))
    cell_count(top.stepped(band), widest, top.dm)
    # Evenly spaced probes could all fall on the same one of several pulses.
    probes = [trials[i] for i in np.random.default_rng(0).permutation(len(trials))[:_PROBES]]
    each = np.mean(
        [selector.selections(t) * integration_work(t.stepped(band), t.pulse, t.dm) for t in probes]
    )
    work = each * len(trials) * (AVERAGED_PULSES if survey.selection == "averaged" else 1)
    if work > MAX_WORK:
        raise TardisError(
            f"selecting the samples of {len(trials)} trials takes about {work:.1g} integrals, and "
            f"the limit is {MAX_WORK:.0g}: use a longer sample_s, fewer trials or a lower dm_max"
        )
    return selector
