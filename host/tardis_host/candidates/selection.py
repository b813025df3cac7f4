"""From the events of every beam to one final candidate for each burst."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.budget import Budget
from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.coincidence import Row, Sighting, compare_beams, group_sightings
from tardis_host.candidates.flags import is_in_most_beams
from tardis_host.candidates.refinement.refiner import Refiner
from tardis_host.candidates.sifter import Leader, Sifter, Timeline
from tardis_host.candidates.tracks import TRACK, is_same_burst, tracks_of
from tardis_host.recordings.blocks import BeamSpectra, RawSpectra
from tardis_model.chain import FLUSH_COLUMNS
from tardis_model.detection.events import Events
from tardis_model.planning.plan import Plan

MAX_CANDIDATES = 5000, 40  # of a beam that are examined at once, and then for each second of data
_AGREEING_COLUMNS = FLUSH_COLUMNS + 96  # after a sweep's end, every beam has given its event
# A bright burst shows first in wide boxcars at DMs that are too low, whose sweeps end sooner. So a
# wide candidate waits for a stronger event, for a time in proportion to its boxcar.
_NARROW_SPECTRA, _WAIT_RATIO, _MAX_WAIT_SPECTRA = 8, 32, 2048
_MAX_WAIT_S = 1.2  # in all, so that a trigger can leave within 2 s


class Promptness(NamedTuple):
    """For a search that gives each burst soon after its sweep ends."""

    match_beams: bool  # a burst is given once, from its strongest beam
    max_fit_s: float  # for each call of `due`; the rest are then given as the chain found them


_Group = list[tuple[int, Leader]]  # one burst in each beam that saw it, strongest first


class Selector:
    """Decides on each candidate once no stronger event of the same burst can still come.

    With `prompt`, it waits only until such an event is unlikely. `min_snr` is the least S/N of the
    events that it is given.
    """

    def __init__(
        self,
        plan: Plan,
        timeline: Timeline,
        spectra: RawSpectra,
        new_refiner: Callable[[BeamSpectra], Refiner],
        min_snr: float,
        prompt: Promptness | None = None,
    ) -> None:
        self._plan, self._band, self._timeline = plan, plan.survey.band, timeline
        self._spectra, self._prompt, beams = spectra, prompt, range(spectra.beams)
        self._match_beams = bool(prompt and prompt.match_beams and spectra.beams > 1)
        self._sifters = [Sifter(plan, timeline, min_snr) for _ in beams]
        self._refiners = [new_refiner(BeamSpectra(spectra, beam)) for beam in beams]
        self._budgets = [Budget(*MAX_CANDIDATES) for _ in beams]
        self._rows: list[Row] = []  # decided, but not yet given
        self._given = np.zeros(0, TRACK)
        self._summed = self._decided_to = 0
        # After this many spectra, every event of a burst has come.
        coarsest = plan.runs.tiers[-1].step
        self._hindsight = int(plan.runs.delays.max()) + 2 * _AGREEING_COLUMNS * coarsest

    @property
    def counts(self) -> Counter[str]:
        counts = Counter[str]()
        for sifter, refiner in zip(self._sifters, self._refiners, strict=True):
            for some in (sifter.counts, refiner.counts, refiner.probe.counts):
                counts.update(some)
        return counts

    def add(self, events: Events, summed: int) -> None:
        """Take the events that the chain gave while it summed up to its spectrum `summed`."""
        self._summed, is_crowded = summed, False
        for beam in np.unique(events["beam"]).tolist():
            self._sifters[beam].add(events[events["beam"] == beam])
            is_crowded |= self._sifters[beam].is_crowded
        if is_crowded and summed > self._decided_to + self._hindsight:
            self._decide(summed)

    def due(self) -> list[Row]:
        """The final candidates that have not been given yet."""
        if self._summed > self._decided_to:
            self._decide(self._summed)
        rows, self._rows = self._rows, []
        return rows

    def finish(self) -> list[Row]:
        """The rest of the final candidates, strongest first."""
        self._decide(math.inf)
        return sorted(self.due(), key=lambda row: -row.candidate.snr)

    def _decide(self, summed: float) -> None:
        sample_s = self._band.sample_s
        seconds, self._decided_to = (self._summed - self._decided_to) * sample_s, self._summed
        for budget in self._budgets:
            budget.earn(seconds)
        give_up = time.monotonic() + (self._prompt.max_fit_s if self._prompt else math.inf)
        while groups := [one for one in self._groups() if self._due_at(one[0][1]) <= summed]:
            # In a storm the time goes first to what may be real.
            groups.sort(key=lambda one: is_in_most_beams(len(one), self._spectra.beams))
            for beam, some in groupby(groups, key=lambda one: one[0][0]):
                self._rows += self._examine(beam, list(some), give_up)
        past = self._summed - self._timeline.lead_in - self._hindsight - _MAX_WAIT_SPECTRA
        self._measure_noise(past, summed == math.inf)
        past_s = self._timeline.offset_s + past * sample_s
        for sifter in self._sifters:
            sifter.forget_before(past_s)
        self._given = self._given[self._given["time"] > past_s - self._hindsight * sample_s]

    def _measure_noise(self, end: int, is_last: bool) -> None:
        for refiner in self._refiners:
            while refiner.probe.measure_next(self._summed if is_last else end, is_last):
                if self._prompt and not is_last:  # many beams at once would delay a burst
                    return

    def _groups(self) -> list[_Group]:
        leaders = [
            (beam, leader)
            for beam, (sifter, budget) in enumerate(zip(self._sifters, self._budgets, strict=True))
            for leader in sifter.leaders(budget.left)
        ]
        if not self._match_beams:
            return [[one] for one in leaders]
        seen = [Sighting(one, beam, one.time_s, self._band) for beam, (one, _) in leaders]
        return [[leaders[index] for index in group] for group in group_sightings(seen)]

    def _due_at(self, leader: Leader) -> float:
        """The spectrum that the chain must reach."""
        if not self._prompt:
            return leader.end + self._hindsight
        one, band, runs = leader.candidate, self._band, self._plan.runs
        sweep = band.sweep_s(one.dm) / band.sample_s
        # Noise often gives a narrow burst a boxcar as wide as its intra-channel smearing.
        smearing = self._plan.trials[one.trial].smear * sweep / band.channels
        excess = one.boxcar - _NARROW_SPECTRA - smearing
        wait = min(_WAIT_RATIO * excess, _MAX_WAIT_SPECTRA, runs.delays.max() - sweep)
        wait = max(wait, 0) + _AGREEING_COLUMNS * runs.steps[one.trial]
        return float(leader.end + min(wait, max(_MAX_WAIT_S / band.sample_s, _AGREEING_COLUMNS)))

    def _examine(self, beam: int, groups: Sequence[_Group], give_up: float) -> Iterator[Row]:
        others = {group[0][1].candidate: group[1:] for group in groups}
        sifter, leaders = self._sifters[beam], self._budgets[beam].spend(list(others))[0]
        for finding in self._refiners[beam].examine(leaders, give_up):
            sifter.explain(finding, is_busy := self._refiners[beam].is_busy)
            beams, row = [beam], finding.row
            for other, (theirs, _) in others.get(finding.leader, ()):
                self._sifters[other].explain(finding._replace(leader=theirs), is_busy)
                beams.append(other)
            if row and not self._match_beams:
                yield Row(row, beam, (beam,))
            elif row and self._is_first_sighting(row):
                yield compare_beams(Row(row, beam, tuple(sorted(beams))), self._spectra, self._band)

    def _is_first_sighting(self, row: Candidate) -> bool:
        track = tracks_of([row], self._band)
        if is_same_burst(self._band, track[0], self._given).any():
            return False
        self._given = np.concatenate([self._given, track])
        return True
