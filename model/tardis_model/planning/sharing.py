"""Select samples once for many trials.

Over a narrow sub-band, the sweeps of neighbouring trials differ mainly by a shift in time. So each
sub-band of a trial reuses the selection of a template at a nearby DM, shifted by whole samples. The
time to plan then grows more slowly than trials × channels, and so do the CPU engine's additions.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.planning.runs import TrialRuns, joined_cells, narrow
from tardis_model.planning.templates import Trial, trial_samples
from tardis_model.planning.tiers import WIDE_GAP, is_wide, smeared_widths
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import FEW_CHANNELS, Survey

# As fractions of the smeared pulse's width: the gap between two templates' sweeps across a
# sub-band, and the coarsest rounding of a template's shift. Each costs about 1% of the S/N.
_SWEEP_GAP, _SHIFT_GRAIN = 1.0, 0.36
# With many channels the templates are most of the work; this costs 1% more.
_MANY_CHANNELS_GAP = 1.7
_PHASES = 2  # a template may be made for a pulse that arrives half a sample late


class Selector:
    """The runs of a survey's trials, each made when it is asked for."""

    def __init__(self, survey: Survey, trials: Sequence[Trial]) -> None:
        self._survey = survey
        self._families: dict[tuple[int, Pulse, range | None], _Family] = {}
        alike = defaultdict(list)
        for trial in trials:
            if survey.shares(trial.step):
                alike[_kind(trial)].append(replace(trial, channels=None))
        for kind, members in alike.items():
            family = _Family(survey.on_part(kind[2]), members)
            if family.selections < len(members):
                self._families[kind] = family

    def selections(self, trial: Trial) -> float:
        """This trial's average cost, in units of one selection over the whole band."""
        family, channels = self._families.get(_kind(trial)), self._survey.band.channels
        share = len(trial.channels or range(channels)) / channels
        return share * (family.selections / family.members if family else 1)

    def runs(self, trial: Trial) -> TrialRuns:
        if family := self._families.get(_kind(trial)):
            runs = family.runs(trial)
            if part := trial.channels:
                start = runs.start.astype(np.int64) + trial.steps_to_part(self._survey.band)
                return TrialRuns(
                    narrow(runs.channel + np.int64(part[0])), narrow(start), runs.length
                )
            return runs
        band = self._survey.band
        return joined_cells(band.channels, *trial_samples(band, trial, self._survey.selection))


def _kind(trial: Trial) -> tuple[int, Pulse, range | None]:
    return trial.step, trial.pulse, trial.channels


class _Family:
    """The templates for trials of one step and pulse."""

    def __init__(self, survey: Survey, trials: Sequence[Trial]) -> None:
        self._survey, self.members = survey, len(trials)
        self._trials = trials = sorted(trials, key=lambda trial: trial.dm)
        band = trials[0].stepped(survey.band)
        # A trial adds its sub-bands, and each sub-band its channels. This size balances the two.
        self._channels = 1 << max(round(math.log2(band.channels / 3) / 2), 0)
        tops = band.tops_mhz[:: self._channels]
        edges = band.delay_s(1.0, np.append(tops, band.low_mhz)) / band.sample_s
        self._middles, slopes = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        # Sub-bands with less delay skip some templates.
        self._strides = np.rint(slopes.max() / slopes)

        self._dms = np.array([trial.dm for trial in trials])
        self._widths = np.array(smeared_widths(survey, trials)) / trials[0].step
        if is_wide(survey, trials[0]):
            self._widths[:] = WIDE_GAP / 2
        gap = _SWEEP_GAP if band.channels <= FEW_CHANNELS else _MANY_CHANNELS_GAP
        gaps = np.diff(self._dms) * slopes.max() / (gap * self._widths[1:])
        self._places: Floats = np.append(0, np.cumsum(gaps))  # template n is at place n
        self.templates = int(self._places[-1]) + 2
        self.selections = self.templates * (
            1 if _SHIFT_GRAIN * self._widths.min() >= 1 else _PHASES
        )
        self._template_dms = np.zeros(0)

    def runs(self, trial: Trial) -> TrialRuns:
        if not len(self._template_dms):
            self._template_dms = np.interp(np.arange(self.templates), self._places, self._dms)
            self._is_made = np.zeros(self.templates * _PHASES, np.bool_)
            # (start or length, template and phase, sub-band, channel, one of that channel's runs)
            shape = 2, len(self._is_made), len(self._middles), self._channels, 1
            self._runs = np.zeros(shape, np.int32)
        index = self._dms.searchsorted(trial.dm)
        nearest = np.rint(self._places[index] / self._strides) * self._strides
        template = np.minimum(nearest, self.templates - 1).astype(np.int64)
        grain = _PHASES if _SHIFT_GRAIN * self._widths[index] >= 1 else 1
        late = (trial.dm - self._template_dms[template]) * self._middles * _PHASES / grain
        shift, phase = np.divmod(np.rint(late).astype(np.int32) * grain, _PHASES)
        rows = template * _PHASES + phase
        if not self._is_made[rows].all():
            for row in np.unique(rows[~self._is_made[rows]]).tolist():
                self._make(row)
        start, length = self._runs[:, rows, np.arange(len(rows))]
        places = np.flatnonzero(length)
        # Tables start at step 0, which only the very top of the band can be shifted past.
        start = np.maximum(start + shift[:, None, None], 0).ravel()[places]
        return TrialRuns(*map(narrow, (places // length.shape[2], start, length.ravel()[places])))

    def _make(self, row: int) -> None:
        dm, band = float(self._template_dms[row // _PHASES]), self._survey.band
        trial = replace(self._trials[min(int(self._dms.searchsorted(dm)), self.members - 1)], dm=dm)
        cells = trial_samples(band, trial, self._survey.selection, row % _PHASES / _PHASES)
        channel, start, length = joined_cells(band.channels, *cells)
        rank = np.arange(len(channel)) - np.searchsorted(channel, channel)
        if (more := rank.max() + 1 - self._runs.shape[-1]) > 0:
            self._runs = np.pad(self._runs, [(0, 0)] * 4 + [(0, more)])
        self._runs[:, row, channel // self._channels, channel % self._channels, rank] = (
            start,
            length,
        )
        self._is_made[row] = True
