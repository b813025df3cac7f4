"""From the chain's candidates to fitted ones, within a budget."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from tardis_host.candidates import flags
from tardis_host.candidates.budget import Budget
from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.finding import Finding
from tardis_host.candidates.refinement import hypotheses
from tardis_host.candidates.refinement.beam_cutter import BeamCutter
from tardis_host.candidates.refinement.cutout import Cutout
from tardis_host.candidates.refinement.fitting import FULL, ROUGH, Effort, Fit, fit, glance
from tardis_host.candidates.refinement.levelling import levelled
from tardis_host.candidates.refinement.noise_probe import NoiseProbe
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.profile import Profile
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.planning.plan import Plan

_GLANCE_BINS, _FIT_BINS, _FIT_CELLS = 128, (384, 1024), 1 << 19
_PROMISING = 0.86  # of the least S/N: what a glance must find, for a fit to follow
_MAX_PASSES = 7  # of levelling and fitting one burst
# How many of each may be made at once, and then for each second of data.
_BUDGETS = {"glances": (1000, 20), "fits": (300, 5)}

log = logging.getLogger(__name__)


_Look = Callable[[Candidate, Cutout], Finding | None]


class Refiner:
    """For one beam, whose spectrum 0 is at `offset_s`. It remembers the pulses that it has fitted.

    Without `refine`, candidates are only flagged. `counts` has the `unfitted` ones, for which the
    budget or the spectra had run out, the `failed_fits`, and the `impulses` that were left out.
    """

    def __init__(
        self,
        plan: Plan,
        settings: Conditioning,
        spectra: BeamSpectra,
        min_snr: float,
        refine: bool = True,
        offset_s: float = 0.0,
    ) -> None:
        self._plan, self._settings, self._min_snr, self._refine = plan, settings, min_snr, refine
        self._cutter, self._seen = BeamCutter(plan, settings, spectra, offset_s), 0
        bins = _FIT_CELLS // plan.survey.band.channels // 64 * 64
        self._fit_bins = min(max(bins, _FIT_BINS[0]), _FIT_BINS[1])
        self._glances, self._fits = Budget(*_BUDGETS["glances"]), Budget(*_BUDGETS["fits"])
        self._has_interference = False
        self._neighbours: list[Candidate] = []
        self.counts = Counter(unfitted=0, impulses=0)
        self.probe = NoiseProbe(plan.survey, self._cutter)

    @property
    def is_busy(self) -> bool:
        return self._glances.is_half_spent or self._fits.is_half_spent

    def examine(self, leaders: Sequence[Candidate], give_up: float) -> Iterator[Finding]:
        """A finding for each, and for any bursts beside them.

        A glance at a small cutout settles noise and undispersed interference. The rest are then
        fitted on a large one. Nothing more is fitted once `time.monotonic` passes `give_up`.
        """
        span = self._cutter.spectra.span
        seconds = max(span.stop - self._seen, 0) * self._plan.survey.band.sample_s
        self._seen = span.stop
        for budget in (self._glances, self._fits):
            budget.earn(seconds)
        self._cutter.found.forget_before(span.start - len(span))

        first_look = self._glanced if self._refine else self._flagged
        waiting = list(leaders)
        while waiting:
            for stage in (
                (self._glances, _GLANCE_BINS, first_look),
                (self._fits, self._fit_bins, self._fitted),
            ):
                candidates, waiting = waiting, []
                for one, finding in self._each(candidates, *stage, give_up):
                    if finding:
                        yield finding
                    else:
                        waiting.append(one)
            waiting = [one for one in self._neighbours if not self._cutter.found.has(one)]
            self._neighbours = []

    def _each(
        self,
        candidates: list[Candidate],
        budget: Budget,
        bins: int,
        look: _Look,
        give_up: float,
    ) -> Iterator[tuple[Candidate, Finding | None]]:
        # In a storm the budget goes first to what may be real.
        readable = sorted(filter(self._cutter.holds, candidates), key=Candidate.rank)
        afforded = budget.spend(readable if time.monotonic() < give_up else [])[0]
        unseen = set(candidates)
        for one, cutout in self._cutter.cut(sorted(afforded, key=lambda one: -one.snr), bins):
            if time.monotonic() > give_up:
                break
            unseen.discard(one)
            yield one, self._contained(look, one, cutout)
        for one in candidates:
            if one in unseen and one.events:
                yield one, self._as_found(one, "unfitted")

    def _contained(self, look: _Look, one: Candidate, cutout: Cutout) -> Finding | None:
        try:
            return look(one, cutout)
        except (ArithmeticError, ValueError, LookupError):  # no candidate may end a search
            log.debug("the fit of %s failed", one, exc_info=True)
            return self._as_found(one, "failed_fits")

    def _as_found(self, one: Candidate, cause: str) -> Finding:
        if not one.events or one.snr < self._min_snr or one.time_s < self._cutter.offset_s:
            return Finding(one, None)
        self.counts[cause] += self._refine
        return Finding(one, None, row=one)

    def _patch(self, one: Candidate, cutout: Cutout, shape: Shape, snr: float) -> Patch:
        cutout = self._cutter.up_to_date(cutout, shape, min(one.snr, snr))
        return levelled(cutout, shape, snr, self._cutter.is_allowed)

    def _flagged(self, one: Candidate, cutout: Cutout) -> Finding:
        patch = self._patch(one, cutout, shape := self._cutter.shape(one), one.snr)
        is_narrow = hypotheses.few_channels_score(patch, shape) > patch.snr(shape) ** 2
        return Finding(one, None, row=replace(one, flag=one.flag or flags.NARROW_BAND * is_narrow))

    def _glanced(self, one: Candidate, cutout: Cutout) -> Finding | None:
        """None if it may be a burst."""
        patch = self._patch(one, cutout, shape := self._cutter.shape(one), one.snr)
        if (rough := glance(patch, shape)).snr < _PROMISING * self._min_snr:
            return Finding(one, None)
        if not hypotheses.may_be_undispersed(rough.shape):
            return None
        patch, best = self._settled(one, patch.cutout, rough, ROUGH)
        if best.snr < _PROMISING * self._min_snr:
            return Finding(one, None)
        if best.snr < self._min_snr:  # a closer fit may bring it over the threshold
            patch, best = self._settled(one, patch.cutout, best, FULL)
        best, flag = self._classified(patch, best, ROUGH)
        return None if best.is_swept else self._finding(one, best, flag)

    def _fitted(self, one: Candidate, cutout: Cutout) -> Finding:
        if self._cutter.found.has(one):
            return Finding(one, one)
        patch, best = self._settled(one, cutout, Fit(self._cutter.shape(one), one.snr), FULL)
        if best.snr < self._min_snr:
            return Finding(one, None)
        best, flag = self._classified(patch, best, FULL)
        finding = self._finding(one, best, flag)
        if finding.row and best.is_swept:
            finding = finding._replace(row=self._cutter.checked(finding.row, patch, best))
        for other in Profile(patch, best).neighbours() if finding.row and not flag else ():
            if other.snr >= _PROMISING * self._min_snr:
                near = self._cutter.candidate(replace(one, events=0), other, "")
                self._neighbours.append(replace(near, first_s=near.time_s, last_s=near.time_s))
        return finding

    def _classified(self, patch: Patch, best: Fit, effort: Effort) -> tuple[Fit, str]:
        survey = self._plan.survey
        best, flag = hypotheses.classified(patch, best, survey, self._has_interference, effort)
        self._has_interference |= not best.is_swept and best.snr > hypotheses.SURE_INTERFERENCE
        return best, flag

    def _finding(self, one: Candidate, best: Fit, flag: str) -> Finding:
        pulse = self._cutter.candidate(one, best, flag)
        if best.snr < self._min_snr:
            return Finding(one, None)
        if self._cutter.found.has(pulse):
            return Finding(one, pulse)
        self._cutter.found.add(best, pulse)
        if hypotheses.is_impulse(best, flag, self._settings.clip_spectra):
            self.counts["impulses"] += 1
            return Finding(one, pulse, is_new=True)
        return Finding(one, pulse, pulse, is_new=True)

    def _settled(
        self, one: Candidate, cutout: Cutout, best: Fit, effort: Effort
    ) -> tuple[Patch, Fit]:
        """Levelling needs the burst's shape and fitting needs the level, so they take turns."""
        shape, is_parted, survey = best.shape, False, self._plan.survey
        widest = 4 * max(survey.widest_spectra, shape.length, 64)
        for left in reversed(range(_MAX_PASSES)):
            patch = self._patch(one, cutout, shape, best.snr)
            cutout, is_last = patch.cutout, not left or shape.length > widest
            best = fit(patch, shape, survey.smear_share(shape.dm), is_last, effort)
            shape = best.shape
            if is_last or best.snr < _PROMISING * self._min_snr:
                break
            if not is_parted and (part := Profile(patch, best).stronger_part(self._min_snr)):
                shape, is_parted = part, True
            elif patch.suits(shape) and self._cutter.has_blanks(
                cutout, shape, min(one.snr, best.snr)
            ):
                break
        return patch, best
