"""Fitting several components of one burst together, by least squares on a patch.

They share a DM, a tail and a smear. Each has its own time and width, and its own amplitude in each
sub-band, so that no shape of spectrum is assumed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import approx_fprime, least_squares, nnls

from tardis_host.candidates.refinement.fitting import DM, ONE_MORE, TAIL, TIME, WIDTH
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.shape import Shape, law_of
from tardis_model.arrays import Floats

MAX_COMPONENTS = 8
_MAX_SUB_BANDS, _SUB_BAND_SNR = 32, 6.0
_COMPONENT_SNR = 5.5  # the least that another component must add, beyond what its freedom gains
_MISMATCH = 0.002  # of S/N squared: what the model's own approximations may leave
_NUDGE = 0.03  # of the pulse's length, for derivatives
_MAX_EVALUATIONS = 15
_FAINT = 1e-6  # of a pulse, in one cell


@dataclass(frozen=True)
class Components:
    shapes: tuple[Shape, ...]
    score: float  # S/N squared
    is_scattered: bool = False


class JointFit:
    """On the `rows` of a patch. `snr` is roughly the burst's, and sets the number of sub-bands."""

    def __init__(self, patch: Patch, rows: slice, snr: float) -> None:
        self._patch, self._rows, self._snr = patch, rows, snr
        self._roots = np.sqrt(patch.weights[rows]).astype(np.float64)
        self._data = patch.values[rows] / np.maximum(self._roots, 1e-6)
        # Most derivatives move only one component.
        self._model = lru_cache(4 * MAX_COMPONENTS)(lambda shape: patch.model(shape)[rows].copy())
        bands = self._data.shape[1]
        count = int(np.clip((snr / _SUB_BAND_SNR) ** 2, 1, min(_MAX_SUB_BANDS, bands)))
        self.edges = np.arange(count + 1) * bands // count  # of the sub-bands
        self._sub_band = np.repeat(np.arange(count), np.diff(self.edges))

    def best(
        self, start: Shape, dm: float, other_smear: float, count: int | None, is_dm_free: bool
    ) -> Components:
        """With `count` components, or else as many as the samples call for.

        Components that drift pull the one pulse of `start` to a higher DM. So they are also sought
        at `dm`, and at the DM where the profile is sharpest.
        """
        dms = [self._sharpest_dm(start) if is_dm_free else dm]
        for other in (dm, start.dm) if is_dm_free else ():
            if np.abs(np.subtract(dms, other)).min() * start.sweep_per_dm > start.length / 4:
                dms.append(other)
        starts = (replace(start.tilted(one), tail=0.0).in_whole_band() for one in dms)
        best = self._grown(next(starts), count, is_dm_free)
        for one in starts:
            rival = self._grown(one, count, is_dm_free, len(best.shapes))
            best = max(best, rival, key=self._merit)
        others = tuple(replace(one, smear=other_smear) for one in best.shapes)
        gain = self.solved(others, is_dm_free, best.is_scattered).score - best.score
        if gain > ONE_MORE + _MISMATCH * best.score:
            return self._grown(replace(others[0], tail=0.0), count, is_dm_free)
        return best

    def images(self, shapes: tuple[Shape, ...]) -> Floats:
        """(component, bin, band) of the model, in σ of a bin in one channel.

        Noise may make an amplitude negative here, so that their sum is unbiased.
        """
        models = self._models(shapes)
        gram, sums = self._normal_equations(models * self._roots)
        amplitudes = np.linalg.solve(gram, sums[..., None])[..., 0]
        return np.asarray(models * amplitudes.T[:, None, self._sub_band])

    def fluences(self, shapes: tuple[Shape, ...]) -> tuple[Floats, Floats]:
        """Each one's sum over time, averaged over the usable band, and their covariance."""
        gram, sums = self._normal_equations(self._models(shapes) * self._roots)
        usable = np.add.reduceat(self._roots.any(axis=0), self.edges[:-1], dtype=float)
        usable, inverse = usable / usable.sum(), np.linalg.inv(gram)
        return np.einsum("s,sij,sj->i", usable, inverse, sums), np.einsum(
            "s,sij->ij", usable**2, inverse
        )

    def errors(self, fit: Components, is_dm_free: bool) -> Floats:
        """(component, value) errors of the time, DM, width and tail, in the units of a shape."""
        values, nudges, directions = self._free(fit.shapes, is_dm_free, fit.is_scattered)
        slopes = (
            approx_fprime(
                values, lambda x: self._residual(_moved(fit.shapes, directions, x - values)), nudges
            )
            * nudges
        )
        curvature = slopes.T @ slopes + 1e-9 * np.eye(len(values))
        covariance = np.linalg.inv(curvature) * np.outer(nudges, nudges)
        errors = np.sqrt(np.einsum("icv,ij,jcv->cv", directions, covariance, directions))
        widths = np.array([one.width for one in fit.shapes])
        errors[:, WIDTH] = np.sqrt(widths**2 + errors[:, WIDTH]) - widths
        return np.asarray(errors)

    def _sharpest_dm(self, start: Shape) -> float:
        width = max(start.length / 6 / self._patch.cutout.step, 1)

        def sharpness(dm: float) -> float:
            profile = self._patch.profile(start.tilted(dm)).smoothed(width).smoothed(width)
            return float((np.diff(profile.sigmas[self._rows]) ** 2).sum())

        dms = start.dm + np.linspace(-6, 6, 97) * start.length / start.sweep_per_dm
        return float(max(dms[dms >= 0], key=sharpness))

    def _grown(
        self, start: Shape, count: int | None, is_dm_free: bool, most: int = MAX_COMPONENTS
    ) -> Components:
        """Add components one by one at the start's DM. Free it, and try a tail, after each."""
        plain = self.solved((start,), False, False)
        fits: list[Components] = []
        while True:
            last = self.solved(plain.shapes, True, False) if is_dm_free else plain
            tail = last.shapes[0].length / 3
            tailed = tuple(
                replace(one, time=one.time - 0.7 * tail, width=0.6 * one.width, tail=tail)
                for one in last.shapes
            )
            fits.append(max(last, self.solved(tailed, is_dm_free, True), key=self._merit))
            # One more may gain nothing where two more would.
            is_done = len(fits) > 2 and max(fits, key=self._merit) not in fits[-2:]
            if len(fits) == (count or most) or (is_done and not count):
                return fits[-1] if count else max(fits, key=self._merit)
            starts = self._with_one_more(plain.shapes)
            plain = max((self.solved(one, False, False) for one in starts), key=self._merit)

    def _merit(self, fit: Components) -> float:
        freedom = len(self.edges) + 1
        each = _COMPONENT_SNR**2 + freedom + 2 * math.sqrt(freedom) + _MISMATCH * fit.score
        tail = ONE_MORE + _MISMATCH * fit.score / 4
        return fit.score - each * len(fit.shapes) - tail * fit.is_scattered

    def _with_one_more(self, shapes: tuple[Shape, ...]) -> Iterator[tuple[Shape, ...]]:
        """Starts with a component at the residual's highest peak, and with the widest one split."""
        step, first = self._patch.cutout.step, shapes[0]
        residual = self._residual(shapes).reshape(self._data.shape) * self._roots
        values = np.zeros_like(self._patch.values)
        values[self._rows] = residual
        patch, peaks = replace(self._patch, values=values), []
        channels = first.band.channels
        for parts in (1, 4) if channels >= 16 and len(self.edges) > 4 else (1,):
            for part in range(parts):
                lit = range(part * channels // parts, (part + 1) * channels // parts)
                profile = patch.profile(replace(first, channels=lit))
                for width in 2.0 ** np.arange(math.log2(len(residual) / 4)):
                    sigmas = profile.smoothed(width).sigmas
                    peaks.append((sigmas.max(), sigmas.argmax() - len(sigmas) // 2, width))
        _, offset, width = max(peaks)
        yield (*shapes, replace(first, time=first.time + offset * step, width=0.7 * width * step))
        *others, widest = sorted(shapes, key=lambda one: one.width)
        apart = widest.length / 4
        yield (
            *others,
            *(
                replace(widest, time=widest.time + side * apart, width=widest.width / 2)
                for side in (-1, 1)
            ),
        )

    def solved(self, shapes: tuple[Shape, ...], is_dm_free: bool, is_scattered: bool) -> Components:
        values, nudges, directions = self._free(shapes, is_dm_free, is_scattered)
        near = self._near(shapes)

        # The solver sees each value's change, in nudges.
        def residual(x: Floats) -> Floats:
            return near._residual(_moved(shapes, directions, x * nudges))

        span = len(self._data) * self._patch.cutout.step
        is_time = directions[:, :, TIME].any(axis=1) & ~directions[:, :, DM].any(axis=1)
        lowest = np.where(is_time, -span / 2, -values) / nudges - 1e-6
        highest = np.where(directions[:, :, WIDTH].any(axis=1), span**2, np.inf) / nudges
        solution = least_squares(
            residual,
            np.zeros(len(values)),
            lambda x: approx_fprime(x, residual, 1.0),
            (lowest, highest),
            ftol=0.05 / near._data.size,
            x_scale=10,
            max_nfev=_MAX_EVALUATIONS,
        )
        shapes = _moved(shapes, directions, solution.x * nudges)
        score = float((self._data**2).sum() - (self._residual(shapes) ** 2).sum())
        return Components(shapes, score, is_scattered)

    def _near(self, shapes: tuple[Shape, ...]) -> "JointFit":
        """The same on only the rows that these components may reach, which is quicker."""
        rows, step = self._rows, self._patch.cutout.step
        lit = np.flatnonzero((self._models(shapes) > _FAINT).any(axis=(0, 2))) + rows.start
        if not len(lit):
            return self
        margin = math.ceil(2 * max(one.length for one in shapes) / step)
        near = slice(max(lit[0] - margin, rows.start), min(lit[-1] + margin + 1, rows.stop))
        return JointFit(self._patch, near, self._snr)

    def _free(
        self, shapes: tuple[Shape, ...], is_dm_free: bool, is_scattered: bool
    ) -> tuple[Floats, Floats, Floats]:
        """The free values, a small change in each, and how each moves the (component, value) table.

        Widths are squared, because a pulse that is not resolved changes with its width's square.
        """
        first, free = shapes[0], []
        length = max(min(one.spreads[one.middle] for one in shapes), self._patch.cutout.step)

        def add(value: float, nudge: float, components: int | slice, column: int) -> Floats:
            (direction := np.zeros((len(shapes), 5)))[components, column] = 1
            free.append((value, _NUDGE * nudge, direction))
            return direction

        for index, one in enumerate(shapes):
            own = max(one.spreads[one.middle], length)
            add(one.time, own / 3, index, TIME)
            add(one.width**2, own**2, index, WIDTH)
        if is_dm_free:
            # About the middle channel, where the time hardly depends on the DM.
            add(first.dm, length / first.sweep_per_dm, slice(None), DM)[:, TIME] = -law_of(
                first.band
            ).delays[first.middle]
        if is_scattered:
            add(first.tail, max(first.tail, length) / 3, slice(None), TAIL)
        values, nudges, directions = map(np.array, zip(*free, strict=True))
        return values, nudges, directions

    def _models(self, shapes: tuple[Shape, ...]) -> Floats:
        return np.array([self._model(one) for one in shapes], np.float64)

    def _normal_equations(self, models: Floats) -> tuple[Floats, Floats]:
        """For each sub-band's amplitudes."""
        by_band = models.transpose(2, 0, 1)
        gram = np.add.reduceat(by_band @ by_band.transpose(0, 2, 1), self.edges[:-1])
        sums = np.add.reduceat(np.einsum("itb,tb->bi", models, self._data), self.edges[:-1])
        return gram + (1e-6 * gram.max() + 1e-12) * np.eye(len(models)), sums

    def _residual(self, shapes: tuple[Shape, ...]) -> Floats:
        """With the best amplitudes that are not negative."""
        models = self._models(shapes) * self._roots
        gram, sums = self._normal_equations(models)
        lower = np.linalg.cholesky(gram)
        targets = np.linalg.solve(lower, sums[..., None])[..., 0]
        amplitudes = np.array([nnls(a.T, b)[0] for a, b in zip(lower, targets, strict=True)])
        return np.ravel(self._data - np.einsum("itb,bi->tb", models, amplitudes[self._sub_band]))


def _moved(shapes: tuple[Shape, ...], directions: Floats, changes: Floats) -> tuple[Shape, ...]:
    steps = np.tensordot(changes, directions, 1).tolist()
    return tuple(
        replace(
            one,
            time=one.time + step[TIME],
            dm=max(one.dm + step[DM], 0),
            width=math.sqrt(max(one.width**2 + step[WIDTH], 0)),
            tail=max(one.tail + step[TAIL], 0),
        )
        for one, step in zip(shapes, steps, strict=True)
    )
