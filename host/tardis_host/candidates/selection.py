"""From the events of every beam to one final candidate for each burst."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.coincidence import Row, Sighting, compare_beams, group_sightings
from tardis_host.candidates.flags import is_in_most_beams
from tardis_host.candidates.refinement.refiner import Refiner
from tardis_host.candidates.sifter import Sifter
from tardis_host.recordings.blocks import BeamSpectra, RawSpectra
from tardis_model.chain import FLUSH_COLUMNS
from tardis_model.detection.events import Events
from tardis_model.planning.plan import Plan

_MAX_WAITING = 1024  # candidates, of all beams
_MAX_EVENTS = 1024  # held for each beam, so that sifting a storm takes a bounded time
_AGREEING_COLUMNS = FLUSH_COLUMNS + 96  # after a sweep's end, every beam has given its candidate
# A bright burst shows first in wide boxcars at DMs that are too low, whose sweeps end sooner. So a
# wide candidate waits for a stronger event, for a time in proportion to its boxcar.
_NARROW_SPECTRA, _WAIT_RATIO, _MAX_WAIT_SPECTRA = 8, 32, 2048


@dataclass(frozen=True)
class Timeline:
    """How a chain's spectra are numbered in the search."""

    lead_in: int  # the chain's number for the search's spectrum 0
    offset_s: float  # the time of that spectrum


class Selector:
    """Holds every event until the input has ended, and so decides with full hindsight."""

    def __init__(
        self,
        plan: Plan,
        timeline: Timeline,
        spectra: RawSpectra,
        new_refiner: Callable[[BeamSpectra], Refiner],
        sifter: Callable[..., Sifter] = Sifter,
    ) -> None:
        beams = range(spectra.beams)
        self._plan, self._timeline, self._spectra = plan, timeline, spectra
        self._sifters = [sifter(plan, timeline.lead_in, timeline.offset_s) for _ in beams]
        self._refiners = [new_refiner(BeamSpectra(spectra, beam)) for beam in beams]

    @property
    def counts(self) -> Counter[str]:
        counts = Counter(
            events=sum(one.sifted for one in self._sifters),
            dropped_events=sum(one.dropped for one in self._sifters),
        )
        for refiner in self._refiners:
            counts.update(refiner.counts)
        return counts

    def add(self, events: Events, summed: int) -> None:
        """Take the events that the chain gave while it summed up to its spectrum `summed`."""
        for beam, sifter in enumerate(self._sifters):
            for candidate in sifter.add(events[events["beam"] == beam], summed):
                self._hold(beam, candidate)

    def finish(self) -> list[Row]:
        return [
            Row(one, beam, (beam,))
            for beam, sifter in enumerate(self._sifters)
            for one in self._refiners[beam].examine(sifter.finish())
        ]

    def _hold(self, beam: int, candidate: Candidate) -> None:
        """Only a prompt sifter gives candidates before the end."""


@dataclass
class _Waiting:
    candidate: Candidate
    beam: int
    due: float  # the spectrum that the chain must reach
    is_done: bool = False


class PromptSelector(Selector):
    """Decides on each candidate soon after its sweep ends.

    With `match_beams`, a burst is given once, from its strongest beam. Each call of `due` spends at
    most `max_fit_s` on fits; the other candidates are then given as the chain found them.
    """

    def __init__(
        self,
        plan: Plan,
        timeline: Timeline,
        spectra: RawSpectra,
        new_refiner: Callable[[BeamSpectra], Refiner],
        min_snr: float,
        match_beams: bool,
        max_fit_s: float,
    ) -> None:
        def prompt_sifter(plan: Plan, lead_in: int, offset_s: float) -> Sifter:
            return Sifter(plan, lead_in, offset_s, prompt=True, max_events=_MAX_EVENTS)

        super().__init__(plan, timeline, spectra, new_refiner, prompt_sifter)
        self._min_snr, self._match_beams, self._max_fit_s = min_snr, match_beams, max_fit_s
        self._waiting: list[_Waiting] = []
        self._given: list[_Waiting] = []
        self._memory = 2 * _MAX_WAIT_SPECTRA + 2 * _AGREEING_COLUMNS * plan.runs.tiers[-1].step
        self._own_counts = Counter[str]()

    @property
    def counts(self) -> Counter[str]:
        counts = super().counts
        counts.update(self._own_counts)
        return counts

    def due(self, summed: float) -> list[Row]:
        """The final candidates, now that the chain has summed up to the search's spectrum."""
        self._waiting.sort(key=lambda one: -one.candidate.snr)
        excess, self._waiting = self._waiting[_MAX_WAITING:], self._waiting[:_MAX_WAITING]
        self._own_counts["dropped_events"] += sum(not one.is_done for one in excess)
        rows: list[Row] = []
        if due := [one for one in self._waiting if one.due <= summed and not one.is_done]:
            self._drop_overtaken(due)
            groups = [(one, beams) for one, beams in self._grouped() if not one.is_done]
            groups = [(one, beams) for one, beams in groups if one.due <= summed]
            # In a storm the time goes first to what may be real.
            groups.sort(key=lambda pair: is_in_most_beams(len(pair[1]), self._spectra.beams))
            give_up = time.monotonic() + self._max_fit_s
            for one, beams in groups:
                rows += self._final(one, beams, time.monotonic() < give_up)
            for one in due:
                one.is_done = True
        self._waiting, self._given = (
            [one for one in kept if one.due > summed - self._memory]
            for kept in (self._waiting, self._given)
        )
        return rows

    def finish(self) -> list[Row]:
        for beam, sifter in enumerate(self._sifters):
            for candidate in sifter.finish():
                self._hold(beam, candidate)
        return self.due(math.inf)

    def _hold(self, beam: int, candidate: Candidate) -> None:
        band, runs, trial = self._plan.survey.band, self._plan.runs, candidate.trial
        sweep = band.sweep_s(candidate.dm) / band.sample_s
        # Noise often gives a narrow burst a boxcar as wide as its intra-channel smearing.
        smearing = self._plan.trials[trial].smear * sweep / band.channels
        excess = candidate.boxcar - _NARROW_SPECTRA - smearing
        wait = min(_WAIT_RATIO * excess, _MAX_WAIT_SPECTRA, runs.delays.max() - sweep)
        end_s = candidate.time_s - self._timeline.offset_s + candidate.width_s / 2
        agreed = end_s / band.sample_s + sweep + _AGREEING_COLUMNS * int(runs.steps[trial])
        self._waiting.append(_Waiting(candidate, beam, agreed + max(wait, 0)))

    def _drop_overtaken(self, due: Sequence[_Waiting]) -> None:
        """A later and stronger event may by now account for a candidate that has waited."""
        wide = [one for one in due if one.candidate.boxcar > _NARROW_SPECTRA]
        standing = {
            (beam, candidate.trial, candidate.time_s)
            for beam in {one.beam for one in wide}
            for candidate in self._sifters[beam].standing()
        }
        overtaken = {
            id(one)
            for one in wide
            if (one.beam, one.candidate.trial, one.candidate.time_s) not in standing
        }
        self._waiting = [one for one in self._waiting if id(one) not in overtaken]

    def _grouped(self) -> Iterator[tuple[_Waiting, tuple[int, ...]]]:
        """The strongest candidate of each burst, and the beams that saw that burst."""
        if not self._match_beams:
            return ((one, (one.beam,)) for one in self._waiting)
        sightings = [self._sighting(one.candidate, one.beam) for one in self._waiting]
        return ((self._waiting[index], beams) for index, beams in group_sightings(sightings))

    def _sighting(self, candidate: Candidate, beam: int) -> Sighting:
        return Sighting(candidate, beam, candidate.time_s, self._plan.survey.band)

    def _final(self, waiting: _Waiting, beams: tuple[int, ...], has_time: bool) -> Iterator[Row]:
        band, beam, found = self._plan.survey.band, waiting.beam, [waiting.candidate]
        if has_time:
            found = self._refiners[beam].examine(found)
        else:
            self._own_counts["unfitted"] += 1
            start_s = self._timeline.offset_s + self._spectra.span.start * band.sample_s
            found = [one for one in found if one.snr >= self._min_snr and one.time_s >= start_s]
        for one in found:
            if not self._was_given(one, beam):
                self._given.append(_Waiting(one, beam, waiting.due))
                row = Row(one, beam, beams)
                yield compare_beams(row, self._spectra, band) if self._match_beams else row

    def _was_given(self, candidate: Candidate, beam: int) -> bool:
        earlier = (one for one in self._given if self._match_beams or one.beam == beam)
        sightings = [
            self._sighting(candidate, 0),
            *(self._sighting(e.candidate, 1) for e in earlier),
        ]
        return any(len(beams) > 1 for _, beams in group_sightings(sightings))
