"""How much of a pulse's S/N a whole bank of trials recovers, when its DM and phase are unknown."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.design.radiometer import relative_snr
from tardis_model.planning.cells import Cells, pulse_cells
from tardis_model.planning.plan import Plan, survey_trials
from tardis_model.planning.response import BOXCARS, TrialResponse, matched_filter_snr
from tardis_model.planning.runs import RunTable
from tardis_model.planning.sharing import Selector
from tardis_model.planning.templates import Trial
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

DEFAULT_REACH = 2


class TrialBank:
    """A survey's trials as filters, each made when first needed, so that no whole plan is built.

    A pulse is tried in the `reach` nearest DMs on each side of its own, in every tier whose DMs
    extend that far.
    """

    def __init__(
        self,
        band: Band,
        trials: Sequence[Trial],
        response: Callable[[int], TrialResponse],
        reach: int = DEFAULT_REACH,
    ) -> None:
        self.band = band
        self.trials = trials
        self._reach = reach
        dms = np.array([trial.dm for trial in trials])
        self.dms, steps = np.unique(dms), np.array([trial.step for trial in trials])
        # Each tier's trials, its DMs, and which of those each trial has.
        self._tiers = [
            (own, *np.unique(dms[own], return_inverse=True))
            for own in (np.flatnonzero(steps == step) for step in np.unique(steps))
        ]
        per_dm = len(trials) // len(self.dms) + len(self._tiers)
        self._response = lru_cache(maxsize=4 * reach * per_dm)(response)

    @classmethod
    def of_survey(cls, survey: Survey) -> Self:
        band, trials = survey.band, survey_trials(survey)
        selector = Selector(survey, trials)

        def response(index: int) -> TrialResponse:
            runs = [selector.runs(trial := trials[index])]
            return TrialResponse(RunTable.from_trials(band.channels, runs, trial.step))

        return cls(band, trials, response)

    @classmethod
    def of_plan(cls, plan: Plan, reach: int = DEFAULT_REACH) -> Self:
        return cls(plan.survey.band, plan.trials, lambda i: TrialResponse(plan.runs, i), reach)

    def peak_snr(self, cells: Cells, dm: float, boxcars: tuple[int, ...] = BOXCARS) -> float:
        """The best S/N, for unit energy and noise, of the trials around `dm`."""
        near = []
        for own, dms, dm_of_trial in self._tiers:
            # A tier's trials stop where a coarser one's take over.
            if dm <= dms[-1] + self._reach * np.diff(dms[-2:]).sum() or own is self._tiers[-1][0]:
                place = dm_of_trial - np.searchsorted(dms, dm)
                near += own[(place >= -self._reach) & (place < self._reach)].tolist()
        return max(self._response(trial).peak_snr(cells, boxcars) for trial in near)


class Recovery(NamedTuple):
    """Noise-free pulses through a bank. Each S/N is relative to the pulse's SNR_0."""

    dm: Floats
    snr: Floats
    matched_filter_snr: Floats

    @property
    def completeness(self) -> Floats:
        """The fraction of the dynamic-spectrum matched filter's S/N."""
        return self.snr / self.matched_filter_snr


def recover(
    bank: TrialBank,
    pulse: Pulse,
    dms: Floats,
    phases: Floats | float = 0.0,
    boxcars: tuple[int, ...] = BOXCARS,
) -> Recovery:
    """Send a pulse through at each DM, starting `phases` of a sample after a sample's edge."""
    band = bank.band
    found, ideal = np.empty(len(dms)), np.empty(len(dms))
    for index, (dm, phase) in enumerate(zip(dms, np.broadcast_to(phases, len(dms)), strict=True)):
        cells = pulse_cells(band, pulse, dm, phase * band.sample_s)
        found[index] = relative_snr(band, pulse, bank.peak_snr(cells, dm, boxcars))
        ideal[index] = relative_snr(band, pulse, matched_filter_snr(cells))
    return Recovery(dms, found, ideal)


def random_pulses(
    dm_range: tuple[float, float], count: int, seed: int = 0
) -> tuple[Floats, Floats]:
    """DMs in rising order and arrival phases: DM log-uniform, phase uniform.

    One DM falls at random in each of `count` equal steps of log DM, which steadies the mean. A
    range that starts near 0 is drawn from a thousandth of its top.
    """
    rng = np.random.default_rng(seed)
    dm_min, dm_max = max(dm_range[0], dm_range[1] / 1000), dm_range[1]
    position = (np.arange(count) + rng.random(count)) / count
    return dm_min ** (1 - position) * dm_max**position, rng.random(count)
