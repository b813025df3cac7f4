"""From the chain's candidates to fitted ones, within a budget."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tardis_host.candidates import flags
from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.claims import Claims
from tardis_host.candidates.refinement.cutout import Cutout, Spectra, gather
from tardis_host.candidates.refinement.fitting import DM, TIME, WIDTH, Fit, fit, glance
from tardis_host.candidates.refinement.levelling import levelled
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.profile import Profile
from tardis_host.candidates.refinement.rivals import rivals
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.candidates.waterfall import WATERFALL_BINS, with_waterfall
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.planning.plan import Plan

_GLANCE_BINS, _FIT_BINS, _FIT_CELLS = 128, (384, 1024), 1 << 19
_BATCH_CELLS = 1 << 26  # cut out in one pass
_GLANCE_SHARE = 0.86  # of the least S/N: what a glance must find, for a fit to follow
_NEIGHBOUR_SHARE = 0.8
_MAX_PASSES = 7  # of levelling and fitting one burst
_MAX_HELD = 0.3  # of a burst's cells; any more, and it is a part of the burst that holds them
# How many of each may be made at once, and then for each second of sky.
_BUDGETS = {"glances": (1000, 20), "fits": (300, 5)}
_MIN_PULSAR_DM = 1.5


class Refiner:
    """For one beam, whose spectrum 0 is at `offset_s`. It remembers the bursts that it has fitted.

    Without `refine`, candidates are only flagged. `counts` has the `unfitted` ones, for which the
    budget or the spectra had run out, and the `impulses` that were left out.
    """

    def __init__(
        self,
        plan: Plan,
        settings: Conditioning,
        min_snr: float,
        refine: bool = True,
        offset_s: float = 0.0,
    ) -> None:
        self._plan, self._band, self._settings = plan, plan.survey.band, settings
        self._min_snr, self._refine, self._offset_s = min_snr, refine, offset_s
        self._is_allowed = ~np.isin(np.arange(self._band.channels), settings.mask)
        self._bins = int(np.clip(_FIT_CELLS // self._band.channels // 64 * 64, *_FIT_BINS))
        self._claims, self._seen = Claims(), 0
        self._left = {name: float(at_once) for name, (at_once, _) in _BUDGETS.items()}
        self.counts = Counter(unfitted=0, impulses=0)

    def examine(self, candidates: Sequence[Candidate], spectra: Spectra) -> list[Candidate]:
        """Those that stand, strongest first. Give each once its sweep is in `spectra`."""
        self._earn(spectra.span.stop)
        self._claims.forget_before(spectra.span.start - len(spectra.span))
        # In a storm the budget goes first to what may be real.
        waiting = sorted(candidates, key=Candidate.rank)
        lost = [one for one in waiting if not self._is_held(one, spectra)]
        waiting = [one for one in waiting if self._is_held(one, spectra)]
        if self._refine:
            found, unseen = self._fitted(waiting, spectra)
            unseen = [one for one in lost + unseen if one.snr >= self._min_snr]
            unseen = [one for one in unseen if one.time_s >= self._offset_s]
            self.counts["unfitted"] += len(unseen)
        else:
            waiting, unseen = self._afford("glances", waiting)
            found = [self._flagged(*pair) for pair in self._cut(waiting, _GLANCE_BINS, spectra)]
            unseen += lost
        rows = (replace(one, claimed=None) for one in found + unseen)
        return sorted(rows, key=lambda one: -one.snr)

    def pictured(
        self, candidates: Sequence[Candidate], spectra: Spectra, count: int
    ) -> list[Candidate]:
        """With waterfalls for the best `count` of those whose spectra are there."""
        held = [one for one in candidates if self._is_held(one, spectra)]
        shapes = {one: self._shape(one) for one in sorted(held, key=Candidate.rank)[:count]}
        pictures = {}
        for one, cutout in self._cut(list(shapes), WATERFALL_BINS, spectra, bins_a_length=3):
            patch = levelled(cutout, shapes[one], one.snr, self._is_allowed)
            pictures[one] = with_waterfall(one, patch)
        return [pictures.get(one, one) for one in candidates]

    def _fitted(
        self, waiting: list[Candidate], spectra: Spectra
    ) -> tuple[list[Candidate], list[Candidate]]:
        """The rows, and the candidates that could not be afforded."""
        strong = [one for one in waiting if one.snr >= self._min_snr]
        hopeful = self._hopeful([one for one in waiting if one.snr < self._min_snr], spectra)
        waiting, unseen = self._afford("fits", sorted(strong + hopeful, key=Candidate.rank))
        found, others = list[Candidate](), list[Candidate]()
        waiting.sort(key=lambda one: -one.snr)
        for one, cutout in self._cut(waiting, self._bins, spectra):
            found += self._look(one, cutout, spectra, others)
        while others:  # last, as most are candidates in their own right
            fresh = [one for one in others if not self._is_claimed(self._shape(one), one.snr)]
            waiting, others = self._afford("fits", self._hopeful(fresh, spectra))[0], []
            for one, cutout in self._cut(waiting, self._bins, spectra):
                found += (row for row in self._look(one, cutout, spectra, others) if not row.flag)
        return found, unseen

    def _earn(self, seen: int) -> None:
        seconds, self._seen = max(seen - self._seen, 0) * self._band.sample_s, seen
        for name, (at_once, rate) in _BUDGETS.items():
            self._left[name] = min(self._left[name], at_once) + rate * seconds

    def _afford(
        self, name: str, wanted: list[Candidate]
    ) -> tuple[list[Candidate], list[Candidate]]:
        count = min(len(wanted), int(self._left[name]))
        self._left[name] -= count
        return wanted[:count], wanted[count:]

    def _is_held(self, one: Candidate, spectra: Spectra) -> bool:
        """A recording's start and end cut sweeps short too, but there nothing more is known."""
        top = (one.time_s - self._offset_s) / self._band.sample_s
        bottom = top + self._band.sweep_s(one.dm) / self._band.sample_s
        return top < spectra.span.stop and bottom > spectra.span.start

    def _cut(
        self, candidates: list[Candidate], bins: int, spectra: Spectra, bins_a_length: int = 0
    ) -> Iterator[tuple[Candidate, Cutout]]:
        size = max(_BATCH_CELLS // bins // self._band.channels, 1)
        for first in range(0, len(candidates), size):
            batch, cutouts = candidates[first : first + size], deque[Cutout]()
            for shape in map(self._shape, batch):
                step = bins_a_length and max(round(shape.length / bins_a_length), 1)
                cutouts.append(Cutout(shape, bins, step))
            gather(cutouts, spectra)
            yield from ((one, cutouts.popleft()) for one in batch)

    def _shape(self, one: Candidate) -> Shape:
        band, trial = self._band, self._plan.trials[one.trial]
        time, width = (one.time_s - self._offset_s) / band.sample_s, one.width_s / band.sample_s
        if one.smear is None:
            channels = trial.channels or range(band.channels)
            return Shape(band, time, one.dm, 0.7 * width, channels, 0.0, trial.smear)
        edges = (
            (band.high_mhz - (mhz or 0)) / band.channel_mhz for mhz in (one.high_mhz, one.low_mhz)
        )
        tail = (one.scattering_s or 0) / band.sample_s
        return Shape(band, time, one.dm, width, range(*map(round, edges)), tail, one.smear)

    def _patch(self, cutout: Cutout, shape: Shape, snr: float, chain_snr: float) -> Patch:
        usable = self._is_allowed & ~self._claims.held(cutout, shape, chain_snr)
        return levelled(cutout, shape, snr, usable)

    def _is_claimed(self, shape: Shape, snr: float) -> bool:
        return self._claims.share(shape, 0.7 * snr) > 2 * _MAX_HELD

    def _flagged(self, one: Candidate, cutout: Cutout) -> Candidate:
        patch = self._patch(cutout, shape := self._shape(one), one.snr, one.snr)
        is_narrow = not one.flag and flags.is_narrow_band(patch.spectrum(shape).ratios)
        return replace(one, flag=flags.NARROW_BAND) if is_narrow else one

    def _hopeful(self, candidates: list[Candidate], spectra: Spectra) -> list[Candidate]:
        hopeful = []
        for one, cutout in self._cut(self._afford("glances", candidates)[0], _GLANCE_BINS, spectra):
            patch = self._patch(cutout, shape := self._shape(one), one.snr, one.snr)
            if glance(patch, shape) >= _GLANCE_SHARE * self._min_snr:
                hopeful.append(one)
        return hopeful

    def _look(
        self, one: Candidate, cutout: Cutout, spectra: Spectra, others: list[Candidate]
    ) -> list[Candidate]:
        """Its row, if it earns one. Any `others` that it brings to light are added."""
        if self._is_claimed(shape := self._shape(one), one.snr):
            return []
        patch, best = self._settled(one, cutout, spectra)
        stands = best.snr >= self._min_snr and self._claims.share(best.shape, one.snr) <= _MAX_HELD
        flag = self._flag(patch, best) if stands else ""
        shape, is_burst = best.shape if stands else shape, stands and not flag
        others += rivals(one, shape, is_burst, self._plan, self._offset_s, self._min_snr)
        if not stands:
            return []
        self._claims.add(best, one.snr)
        if self._is_impulse(best):
            self.counts["impulses"] += 1
            return []
        least = _NEIGHBOUR_SHARE * self._min_snr
        for other, rough in Profile(patch, best).neighbours(least) if is_burst else ():
            near = self._row(replace(one, events=0, claimed=None), Fit(other, rough), "")
            others.append(replace(near, first_s=near.time_s, last_s=near.time_s))
        return [self._row(one, best, flag)]

    def _settled(self, one: Candidate, cutout: Cutout, spectra: Spectra) -> tuple[Patch, Fit]:
        """Levelling needs the burst's shape and fitting needs the level, so they take turns."""
        shape, snr, is_parted = self._shape(one), one.snr, False
        widest = 4 * max(self._plan.survey.widest_spectra, shape.length, 64)
        for left in reversed(range(_MAX_PASSES)):
            if not cutout.suits(shape):
                gather([cutout := Cutout(shape, self._bins)], spectra)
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

    def _flag(self, patch: Patch, best: Fit) -> str:
        shape, min_dm = best.shape, self._plan.survey.grid.dm_range[0]
        is_part = 2 * len(shape.channels) <= self._is_allowed.sum()
        if not best.is_swept or shape.dm + 3 * best.errors[DM] < min_dm:
            return flags.NARROW_BAND if is_part else flags.LOWEST_DM
        if flags.is_narrow_band(patch.spectrum(shape).ratios) or (
            is_part and len(shape.channels) < 3
        ):
            return flags.NARROW_BAND
        return flags.STEP if Profile(patch, best).is_step() else ""

    def _is_impulse(self, best: Fit) -> bool:
        """Whether the conditioner clipped it, and it is too little dispersed for any pulsar."""
        shape, longest = best.shape, self._settings.clip_spectra
        is_broad = 2 * len(shape.channels) > self._is_allowed.sum()
        is_clipped = (
            longest and shape.width < longest + 1 and best.snr > 4 * math.sqrt(shape.length)
        )
        is_near = not best.is_swept and shape.dm + 2 * best.errors[DM] < _MIN_PULSAR_DM
        return bool(is_broad and is_clipped and is_near)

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
