"""From the chain's candidates to fitted ones, within a budget."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tardis_host.candidates import flags
from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.beam_cutter import BeamCutter
from tardis_host.candidates.refinement.budget import Budget
from tardis_host.candidates.refinement.claims import Claims
from tardis_host.candidates.refinement.classification import flag_of, is_impulse
from tardis_host.candidates.refinement.cutout import Cutout, gather
from tardis_host.candidates.refinement.fitting import DM, TIME, WIDTH, Fit, fit, glance
from tardis_host.candidates.refinement.levelling import levelled
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.profile import Profile
from tardis_host.candidates.refinement.rivals import rivals
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.planning.plan import Plan

_GLANCE_BINS, _FIT_BINS, _FIT_CELLS = 128, (384, 1024), 1 << 19
_GLANCE_SHARE = 0.86  # of the least S/N: what a glance must find, for a fit to follow
_NEIGHBOUR_SHARE = 0.8
_MAX_PASSES = 7  # of levelling and fitting one burst
_MAX_HELD = 0.3  # of a burst's cells; any more, and it is a part of the burst that holds them
# How many of each may be made at once, and then for each second of sky.
_BUDGETS = {"glances": (1000, 20), "fits": (300, 5)}


class Refiner:
    """For one beam, whose spectrum 0 is at `offset_s`. It remembers the bursts that it has fitted.

    Without `refine`, candidates are only flagged. `counts` has the `unfitted` ones, for which the
    budget or the spectra had run out, and the `impulses` that were left out.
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
        self._plan, self._band, self._settings = plan, plan.survey.band, settings
        self._min_snr, self._refine, self._offset_s = min_snr, refine, offset_s
        self._cutter = BeamCutter(plan, settings, spectra, offset_s)
        self._bins = int(np.clip(_FIT_CELLS // self._band.channels // 64 * 64, *_FIT_BINS))
        self._claims, self._seen = Claims(), 0
        self._glances, self._fits = Budget(*_BUDGETS["glances"]), Budget(*_BUDGETS["fits"])
        self.counts = Counter(unfitted=0, impulses=0)

    def examine(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Those that stand, strongest first. Give each once its sweep can be read."""
        span = self._cutter.spectra.span
        seconds, self._seen = max(span.stop - self._seen, 0) * self._band.sample_s, span.stop
        for budget in (self._glances, self._fits):
            budget.earn(seconds)
        self._claims.forget_before(span.start - len(span))
        # In a storm the budget goes first to what may be real.
        waiting = sorted(candidates, key=Candidate.rank)
        lost = [one for one in waiting if not self._cutter.holds(one)]
        waiting = [one for one in waiting if self._cutter.holds(one)]
        if self._refine:
            found, unseen = self._fitted(waiting)
            unseen = [one for one in lost + unseen if one.snr >= self._min_snr]
            unseen = [one for one in unseen if one.time_s >= self._offset_s]
            self.counts["unfitted"] += len(unseen)
        else:
            waiting, unseen = self._glances.spend(waiting)
            found = [self._flagged(*pair) for pair in self._cutter.cut(waiting, _GLANCE_BINS)]
            unseen += lost
        rows = (replace(one, claimed=None) for one in found + unseen)
        return sorted(rows, key=lambda one: -one.snr)

    def _fitted(self, waiting: list[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
        """The rows, and the candidates that could not be afforded."""
        strong = [one for one in waiting if one.snr >= self._min_snr]
        hopeful = self._hopeful([one for one in waiting if one.snr < self._min_snr])
        waiting, unseen = self._fits.spend(sorted(strong + hopeful, key=Candidate.rank))
        found, others = list[Candidate](), list[Candidate]()
        waiting.sort(key=lambda one: -one.snr)
        for one, cutout in self._cutter.cut(waiting, self._bins):
            found += self._look(one, cutout, others)
        while others:  # last, as most are candidates in their own right
            fresh = [
                one for one in others if not self._is_claimed(self._cutter.shape(one), one.snr)
            ]
            waiting, others = self._fits.spend(self._hopeful(fresh))[0], []
            for one, cutout in self._cutter.cut(waiting, self._bins):
                found += (row for row in self._look(one, cutout, others) if not row.flag)
        return found, unseen

    def _patch(self, cutout: Cutout, shape: Shape, snr: float, chain_snr: float) -> Patch:
        usable = self._cutter.is_allowed & ~self._claims.held(cutout, shape, chain_snr)
        return levelled(cutout, shape, snr, usable)

    def _is_claimed(self, shape: Shape, snr: float) -> bool:
        return self._claims.share(shape, 0.7 * snr) > 2 * _MAX_HELD

    def _flagged(self, one: Candidate, cutout: Cutout) -> Candidate:
        patch = self._patch(cutout, shape := self._cutter.shape(one), one.snr, one.snr)
        is_narrow = not one.flag and flags.is_narrow_band(patch.spectrum(shape).ratios)
        return replace(one, flag=flags.NARROW_BAND) if is_narrow else one

    def _hopeful(self, candidates: list[Candidate]) -> list[Candidate]:
        hopeful = []
        for one, cutout in self._cutter.cut(self._glances.spend(candidates)[0], _GLANCE_BINS):
            patch = self._patch(cutout, shape := self._cutter.shape(one), one.snr, one.snr)
            if glance(patch, shape) >= _GLANCE_SHARE * self._min_snr:
                hopeful.append(one)
        return hopeful

    def _look(self, one: Candidate, cutout: Cutout, others: list[Candidate]) -> list[Candidate]:
        """Its row, if it earns one. Any `others` that it brings to light are added."""
        if self._is_claimed(shape := self._cutter.shape(one), one.snr):
            return []
        patch, best = self._settled(one, cutout)
        stands = best.snr >= self._min_snr and self._claims.share(best.shape, one.snr) <= _MAX_HELD
        channels, min_dm = int(self._cutter.is_allowed.sum()), self._plan.survey.grid.dm_range[0]
        flag = flag_of(patch, best, channels, min_dm) if stands else ""
        shape, is_burst = best.shape if stands else shape, stands and not flag
        others += rivals(one, shape, is_burst, self._plan, self._offset_s, self._min_snr)
        if not stands:
            return []
        self._claims.add(best, one.snr)
        if is_impulse(best, channels, self._settings.clip_spectra):
            self.counts["impulses"] += 1
            return []
        least = _NEIGHBOUR_SHARE * self._min_snr
        for other, rough in Profile(patch, best).neighbours(least) if is_burst else ():
            near = self._row(replace(one, events=0, claimed=None), Fit(other, rough), "")
            others.append(replace(near, first_s=near.time_s, last_s=near.time_s))
        return [self._row(one, best, flag)]

    def _settled(self, one: Candidate, cutout: Cutout) -> tuple[Patch, Fit]:
        """Levelling needs the burst's shape and fitting needs the level, so they take turns."""
        shape, snr, is_parted = self._cutter.shape(one), one.snr, False
        widest = 4 * max(self._plan.survey.widest_spectra, shape.length, 64)
        for left in reversed(range(_MAX_PASSES)):
            if not cutout.suits(shape):
                gather([cutout := Cutout(shape, self._bins)], self._cutter.spectra)
            patch = self._patch(cutout, shape, snr, one.snr)
            is_last = not left or shape.length > widest
            best = fit(patch, shape, self._plan.survey.smear_share(shape.dm), is_last)
            shape, snr = best.shape, best.snr
            if is_last or snr < _GLANCE_SHARE * self._min_snr:
                break
            if not is_parted and (part := Profile(patch, best).stronger_part(self._min_snr)):
                shape, is_parted = part, True
            elif cutout.suits(shape) and _is_alike(shape, patch.shape):
                break
        return patch, best

    def _row(self, one: Candidate, best: Fit, flag: str) -> Candidate:
        shape, band = best.shape, self._band
        return replace(
            one,
            time_s=self._offset_s + shape.time * band.sample_s,
            dm=shape.dm,
            snr=best.snr,
            width_s=shape.width * band.sample_s,
            flag=flag,
            chain_snr=one.snr if one.events else None,
            time_error_s=best.errors[TIME] * band.sample_s,
            dm_error=best.errors[DM],
            width_error_s=best.errors[WIDTH] * band.sample_s,
            scattering_s=shape.tail * band.sample_s,
            smear=shape.smear,
            low_mhz=band.high_mhz - shape.channels.stop * band.channel_mhz,
            high_mhz=band.high_mhz - shape.channels.start * band.channel_mhz,
        )


def _is_alike(fitted: Shape, guess: Shape) -> bool:
    """Whether what was levelled for the one serves for the other."""
    moved = np.abs(fitted.arrivals - guess.arrivals)[fitted.channels].max()
    shares = fitted.length / guess.length, len(fitted.channels) / len(guess.channels)
    return moved < guess.length / 2 and all(0.6 < share < 1.5 for share in shares)
