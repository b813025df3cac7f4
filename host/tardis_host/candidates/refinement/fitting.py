"""Finding the shape that the matched filter likes best, and how well it is known.

The filter's S/N squared is twice a log likelihood. A shape with another free parameter must raise
it by more than noise would.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.series import Series
from tardis_host.candidates.refinement.shape import Shape, law_of
from tardis_model.arrays import Floats

TIME, DM, WIDTH, TAIL, SMEAR = range(5)
_BASIC = (TIME, DM, WIDTH)

# Penalties, in S/N squared: for one more parameter, and for the best of the many parts of the band.
ONE_MORE, PART_OF_BAND = 9.0, 18.0
MISMATCH = 0.01  # of S/N squared: no real pulse is quite of these shapes
_BAND_EDGES = 64
_UNSEEN = 1.15  # so few draws miss some of the tails: this is set by injected bursts
_TEMPERS = 0.5 ** np.arange(24)
_OUTGROWN = 2


class Effort(NamedTuple):
    """How hard `_climb` tries."""

    rounds: int
    draws: int  # in each round


_GLANCE, ROUGH, _TRIAL, FULL = Effort(2, 32), Effort(4, 32), Effort(3, 64), Effort(20, 64)


@dataclass(frozen=True)
class Fit:
    shape: Shape
    snr: float
    errors: tuple[float, ...] = (0.0,) * 5  # of the time, DM, width, tail and smear
    is_swept: bool = True  # DM 0 explains the samples less well

    def beats(self, other: "Fit", margin: float) -> bool:
        return self.snr > 0 and self.snr**2 > other.snr * abs(other.snr) + margin


def glance(patch: Patch, shape: Shape) -> Fit:
    """About what `fit` would find, for a tenth of the work."""
    best = _best_band(patch, _climb(patch, shape, _BASIC, _GLANCE), _BASIC, None)
    if other := _with_other_smear(best.shape):
        best = _better(best, _climb(patch, other, _BASIC, _GLANCE._replace(rounds=1)), ONE_MORE)
    return best


def fit(patch: Patch, shape: Shape, usual_smear: float, is_last: bool, effort: Effort) -> Fit:
    """From a start that is near it. Unless it `is_last`, one that outgrows the patch is rough.

    With ROUGH `effort` it has the usual smear and no tail.
    """
    plain = replace(shape, tail=0.0, smear=usual_smear)
    best = _best_band(patch, _climb(patch, plain, _BASIC, effort), _BASIC, effort)
    if not is_last and best.shape.length > _OUTGROWN * patch.shape.length:
        return best
    free: tuple[int, ...] = _BASIC

    def tried(start: Shape, more: tuple[int, ...], margin: float) -> Fit:
        nonlocal free
        if (rival := _climb(patch, start, (*free, *more), _TRIAL)).beats(best, margin / 4):
            rival = _climb(patch, rival.shape, (*free, *more), effort)
        if rival.beats(best, margin):
            free += more
            return rival
        return best

    other = shape if abs(shape.smear - usual_smear) > 0.2 else _with_other_smear(best.shape)
    if other and effort is FULL:
        best = tried(other, (SMEAR,), ONE_MORE + MISMATCH * best.snr**2)
    if effort is FULL and best.snr**2 > 8 * ONE_MORE:  # no tail holds more than an eighth of it
        # A real tail adds little to S/N squared, so it is allowed for less of the mismatch.
        best = tried(_with_tail(best.shape), (TAIL,), ONE_MORE + MISMATCH * best.snr**2 / 4)
    if best.shape.width > best.shape.length / 2:
        square, before = replace(best.shape, is_square=not shape.is_square), best
        best = tried(
            replace(square, width=square.width * 1.2 ** (-1) ** shape.is_square), (), ONE_MORE / 4
        )
        if not best.beats(before, ONE_MORE):  # either profile may be right, and so either width
            errors = list(best.errors)
            errors[WIDTH] = math.hypot(errors[WIDTH], best.shape.width - before.shape.width)
            best = replace(best, errors=tuple(errors))
    return _best_band(patch, best, free, effort)


def _better(best: Fit, rival: Fit, margin: float) -> Fit:
    return rival if rival.beats(best, margin) else best


def _with_other_smear(shape: Shape) -> Shape | None:
    """As if the channels had, or had not, been dedispersed within themselves."""
    whole = shape.dm * law_of(shape.band).smears[shape.middle]
    if whole < shape.length / 2:
        return None
    if shape.smear < 0.2:
        return replace(shape, smear=1.0)
    return replace(shape, smear=0.1, width=shape.length / 3)


def _with_tail(shape: Shape) -> Shape:
    tail = math.hypot(shape.width, shape.length / 2) / 3
    share = law_of(shape.band).tails[shape.middle]
    return replace(shape, time=shape.time - 0.7 * tail, width=0.6 * shape.width, tail=tail / share)


def _best_band(patch: Patch, best: Fit, free: tuple[int, ...], refit: Effort | None) -> Fit:
    whole = best.shape.in_whole_band()
    spectrum = patch.spectrum(whole)
    edges = np.unique(np.linspace(0, len(spectrum.sums), _BAND_EDGES + 1).astype(np.int64))
    totals = np.pad(np.cumsum(spectrum, axis=1), ((0, 0), (1, 0)))[:, edges]
    snrs = np.triu(Series(*(totals[:, None] - totals[:, :, None])).ratios)
    first, end = divmod(int(snrs.argmax()), len(edges))
    if not Fit(whole, snrs[first, end]).beats(Fit(whole, snrs[0, -1]), PART_OF_BAND):
        first, end = 0, -1
    shape = replace(whole, channels=patch.channels(edges[first], edges[end]))
    if shape.channels == best.shape.channels:
        return best
    return _climb(patch, shape, free, refit) if refit else Fit(shape, float(snrs[first, end]))


def in_best_band(patch: Patch, shape: Shape) -> Fit:
    """The same pulse, in the part of the band that holds it."""
    return _best_band(patch, Fit(shape, patch.snr(shape)), (), None)


def fit_undispersed(patch: Patch, swept: Fit, effort: Effort) -> Fit:
    """The best pulse at DM 0 that covers the same samples."""
    shape = swept.shape
    width = math.hypot(shape.length, 0.7 * shape.dm * shape.sweep_per_dm) - 0.5
    free = (TIME, WIDTH, TAIL) if shape.tail else (TIME, WIDTH)
    flat = replace(shape.tilted(0.0), width=width)
    return _best_band(patch, _climb(patch, flat, free, effort), free, effort)


@cache
def _draws(count: int) -> Floats:
    """The same for every burst, so that a search can be repeated."""
    half = np.random.default_rng(0).standard_normal((FULL.rounds, count // 2, 5))
    return np.concatenate([half, -half], axis=1)


def _climb(patch: Patch, shape: Shape, free: tuple[int, ...], effort: Effort) -> Fit:
    """Adaptive importance sampling: a cloud of shapes moves and shrinks until it fits the peak.

    It needs no gradient, which a sharp pulse lacks, and its last spread is the errors.
    """
    pivot, length = law_of(shape.band).delays[shape.middle], shape.length
    # The time is taken in the middle channel, where it hardly depends on the DM.
    mean = np.array([shape.arrivals[shape.middle], shape.dm, shape.width, shape.tail, shape.smear])
    dm_spread = min(0.5 * length / shape.sweep_per_dm, shape.dm + 20)
    spreads = np.array([length / 5, dm_spread, length / 4, shape.tail / 3, 0.1])
    root = np.diag(spreads)[:, free]
    (rounds, draws), snr, was_close = effort, -math.inf, False
    for normal in _draws(draws)[:rounds, :, : len(free)]:
        cloud = np.vstack([mean + normal @ root.T, mean])
        cloud[:, DM:] = np.abs(cloud[:, DM:])
        if SMEAR in free:
            cloud[:, SMEAR] = np.abs(1 - np.abs(1 - cloud[:, SMEAR]))
        snrs, scores = patch.snrs(shape, cloud - np.outer(cloud[:, DM], [pivot, 0, 0, 0, 0]))
        snr, cloud = max(snr, float(snrs.max())), cloud[:-1]
        logs = (scores[:-1] * np.abs(scores[:-1]) + (normal**2).sum(axis=1)) / 2
        weights = np.exp(np.outer(_TEMPERS, logs - logs.max()))
        weights /= weights.sum(axis=1, keepdims=True)
        temper = int(np.argmax((weights**2).sum(axis=1) < 5 / draws))
        moved = mean + weights[temper] @ (cloud - mean)
        # Spread about the old mean, a cloud that is still on its way does not shrink to a halt.
        apart = cloud - (mean if temper else moved)
        covariance, mean = apart.T * weights[temper] @ apart, moved
        if (was_close and not temper) or mean[WIDTH] > 2 * _OUTGROWN * patch.shape.length:
            break
        was_close = not temper
        own = covariance[np.ix_(free, free)] + np.diag((1e-5 * spreads[list(free)]) ** 2 + 1e-24)
        root[free, :] = np.linalg.cholesky(own) * (1.25 if was_close else 1.0)
    to_top = np.eye(5)
    to_top[TIME, DM] = -pivot
    time, dm, width, tail, smear = (to_top @ mean).tolist()
    errors = _UNSEEN * np.sqrt(np.abs(np.diag(to_top @ covariance @ to_top.T)))
    shape = replace(shape, time=time, dm=dm, width=width, tail=tail, smear=smear)
    return Fit(shape, snr, tuple(errors.tolist()))
