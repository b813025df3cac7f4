"""Bringing a cutout to a level of 0 and a noise of 1, from the samples around the burst.

Each channel's level over the whole cutout is always removed. Two other backgrounds may be: the
level that the channels share at each time, and each channel's level just before and after the
burst. Between them they take out whatever is smooth in frequency or slow in time. Each adds noise,
so the choice is the one that leaves the least noise in the burst's own filter.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.refinement.cutout import Cells, Cutout
from tardis_host.candidates.refinement.patch import Patch, grouped
from tardis_host.candidates.refinement.series import Series
from tardis_host.candidates.refinement.shape import Shape
from tardis_model.arrays import Bools, Floats
from tardis_model.conditioning.conditioner import DROPOUT, NORMAL_SIGMA

BLOCK_BINS = 16
_ODD_LEVEL, _ODD_POWER = 4, 5  # a block is left out so many σ, or times, from its channel's usual
_MEDIAN_SQUARE = 0.455  # of Gaussian noise
_SURE = 5  # σ
_FLANKS = (8, 2)  # how far a local level may reach on each side, in lengths of the burst
_NEAR_LENGTHS = 12  # the noise is also measured this near to the burst


class _Normal(NamedTuple):
    """In σ. `trust` is 1 for an ordinary channel, and `quiet` is it for the cells that set it."""

    cells: Cells
    trust: Cells
    quiet: Cells


def levelled(cutout: Cutout, shape: Shape, snr: float, is_allowed: Bools) -> Patch:
    """`snr` says how far the burst's wings reach."""
    means, filled = cutout.recorded
    filled, (early, late) = filled * is_allowed, shape.extent(snr)
    edges = np.array([early - shape.spreads / 4, late + shape.spreads / 4])
    off = (filled > 0.25) & ~cutout.between(*edges)
    normal = _normal(means, off)
    choices = _choices(_patch(cutout, shape, normal, filled), edges)

    shared = _by_time(cutout, normal.cells, off * normal.trust)
    lit = _lit_channels(cutout, shape)
    added = math.sqrt(1 + (lit**2 / np.maximum(shared.weights, 0.5)).sum() / max(lit.sum(), 1))
    if added < min(one.noise for one in choices) and _is_restless(shared):
        steady = _patch(cutout, shape, _without_shared(cutout, normal, off), filled)
        choices += _choices(steady, edges, added)
    patch = min(choices, key=lambda one: one.noise)
    return replace(patch, values=patch.values / np.float32(_local_gain(cutout, normal, off)))


def _patch(cutout: Cutout, shape: Shape, normal: _Normal, filled: Cells) -> Patch:
    # A channel's noise was measured on cells that were as full as its cells usually are.
    usual = filled.sum(axis=0) / np.maximum(np.count_nonzero(filled, axis=0), 1)
    weights = filled * (normal.cells > DROPOUT / NORMAL_SIGMA) * (normal.trust / usual.clip(0.25))
    weights = weights.astype(np.float32, copy=False)
    values = normal.cells * weights
    return Patch(cutout, shape, grouped(values), grouped(weights), grouped(normal.quiet))


def _choices(patch: Patch, edges: Floats, added: float = 1.0) -> list[Patch]:
    """The patch with its overall level removed, and if its noise is red, with local ones."""
    shape, cutout = patch.shape, patch.cutout
    length, gap = shape.length / cutout.step, np.diff(edges[:, shape.middle])[0] / cutout.step / 2
    whole, quiet = patch.profile(shape), patch.profile(shape, is_off=True)
    level, noise = _level_and_noise(whole, quiet, length)
    values = (patch.values - np.float32(level) * patch.weights) / np.float32(noise * added)
    choices = [replace(patch, values=values, noise=noise * added)]
    for lengths in _FLANKS if noise > 1 else ():
        reach, least = lengths * length, math.sqrt(1 + 0.5 / lengths)
        quiet_less = quiet.less_flanks(gap, reach)
        noise = max(_level_and_noise(quiet_less, quiet_less, length)[1], least)
        if noise * added < choices[-1].noise:
            margin = reach * cutout.step
            near = grouped(cutout.between(edges[0] - margin, edges[1] + margin).astype(np.float32))
            flanks = (near > 0) * (grouped(cutout.between(*edges).astype(np.float32)) == 0)
            weights = flanks * patch.weights
            local = (flanks * patch.values).sum(axis=0) / np.maximum(weights.sum(axis=0), 0.1)
            # The filter itself allows for the noise of each channel's level.
            values = (patch.values - local * patch.weights) / np.float32(noise * added / least)
            choices.append(replace(patch, values=values, off=weights, noise=noise * added))
    return choices


def _level_and_noise(whole: Series, quiet: Series, length: float) -> tuple[float, float]:
    """The noise is that near the burst if it is clearly higher there, as after a change."""
    level, noise = quiet.noise(1.4 * length)  # a boxcar so long sees red noise as a bell does
    series, apart = (
        whole.smoothed(length),
        np.abs(np.arange(len(whole.sums)) - len(whole.sums) // 2),
    )
    is_near = (apart > 2 * length) & (apart < _NEAR_LENGTHS * length) & (series.weights > 0)
    sigmas = (series.sigmas - level * np.sqrt(series.weights.clip(0)))[is_near]
    near = float(np.median(sigmas**2)) / _MEDIAN_SQUARE if len(sigmas) else 0.0
    return level, math.sqrt(near) if near > _SURE * noise**2 else noise


def _normal(cells: Cells, off: Bools) -> _Normal:
    """Each channel by its usual blocks, which after a step are those on the burst's side of it."""
    cells = cells - cells[len(cells) // 2]  # float32 has few digits to spare
    blocks, used = (one.reshape(-1, BLOCK_BINS, one.shape[1]) for one in (cells, off))
    used = used.astype(np.float32)
    counts, sums = used.sum(axis=1), np.einsum("bnc,bnc->bc", blocks, used)
    # Differences hold next to nothing of a drift or a wide pulse.
    pairs = used[:, 1:] * used[:, :-1]
    changes = np.diff(blocks, axis=1) * pairs
    pair_counts, squares = pairs.sum(axis=1), np.einsum("bnc,bnc->bc", changes, changes) / 2

    is_full = pair_counts >= np.minimum(BLOCK_BINS // 2, pair_counts.max(axis=0).clip(1))
    powers, levels = squares / pair_counts.clip(1), sums / counts.clip(1)
    power = _median(powers, is_full)
    strays = (levels - _median(levels, is_full)) ** 2 * counts / power.clip(1e-12)
    redness = float(np.median(strays[is_full & (power > 0)])) / _MEDIAN_SQUARE if power.any() else 1
    is_kept = is_full & (strays < _ODD_LEVEL**2 * max(redness, 1))
    is_kept &= (powers < _ODD_POWER * power) & (powers * _ODD_POWER > power)

    def mean(totals: Cells, numbers: Cells) -> Cells:
        return np.asarray((totals * is_kept).sum(axis=0) / (numbers * is_kept).sum(axis=0).clip(1))

    level, variance = mean(sums, counts), mean(squares, pair_counts)
    is_live = variance > 0
    # A pulsar or a step lights every channel. One that strays more than the rest has interference.
    unrest = (strays * is_full).sum(axis=0) / is_full.sum(axis=0).clip(1)
    usual = max(float(np.median(unrest[is_live])), 1) if is_live.any() else 1
    is_noisy = unrest > usual * (1 + 8 / np.sqrt(is_full.sum(axis=0).clip(1)))
    trust = (np.where(is_noisy, usual / unrest.clip(1), 1) * is_live).astype(np.float32)
    cells -= level
    cells *= is_live / np.sqrt(variance.clip(1e-12))
    return _Normal(cells, trust, (used * (is_kept * trust)[:, None]).reshape(cells.shape))


def _median(blocks: Cells, wanted: Bools) -> Cells:
    ordered = np.sort(np.where(wanted, blocks, np.inf), axis=0)
    middle = ordered[wanted.sum(axis=0) // 2, np.arange(blocks.shape[1])]
    return np.where(wanted.any(axis=0), middle, 0)


def _by_time(cutout: Cutout, cells: Cells, weights: Cells) -> Series:
    times, size = cutout.times[-len(cells) :].ravel(), len(cutout.counts)
    return Series(
        *np.array([np.bincount(times, one.ravel(), size) for one in (cells * weights, weights)])
    )


def _lit_channels(cutout: Cutout, shape: Shape) -> Floats:
    """How many the burst is in, at each time."""
    size = len(cutout.counts)
    centres = shape.arrivals[shape.channels] / cutout.step - cutout.starts[0]
    halves = np.maximum(shape.spreads[shape.channels] / cutout.step, 1) / 2
    ends = (np.rint(centres + side * halves).astype(np.int64).clip(0, size) for side in (-1, 1))
    early, late = (np.bincount(one, minlength=size + 1) for one in ends)
    return np.cumsum(early - late)[:size].astype(np.float64)


def _local_gain(cutout: Cutout, normal: _Normal, off: Bools) -> float:
    """The noise while the burst passed, over that of the whole cutout."""
    middle, reach = cutout.bins // 2, 3 * BLOCK_BINS
    near = slice(max(middle - reach, 0), middle + reach)
    pairs = (off[near][1:] & off[near][:-1]) * normal.trust
    squares = np.minimum(np.diff(normal.cells[near], axis=0) ** 2 / 2, 16)
    count = max(float(pairs.sum()), 1)
    gain = math.sqrt(float((squares * pairs).sum()) / count) or 1.0
    return gain if abs(math.log(gain)) > max(_SURE / math.sqrt(count), 0.05) else 1.0


def _is_restless(shared: Series) -> bool:
    return any(np.abs(shared.smoothed(width).sigmas).max() > _SURE for width in (1, 8, 64))


def _without_shared(cutout: Cutout, normal: _Normal, off: Bools) -> _Normal:
    """The changes from bin to bin come first, as they owe nothing to each channel's own level."""
    changes = _by_time(cutout, np.diff(normal.cells, axis=0), (off[1:] & off[:-1]) * normal.trust)
    level = np.cumsum(changes.means)
    for _ in range(2):
        normal = _normal(normal.cells - level.astype(np.float32)[cutout.times], off)
        level = _by_time(cutout, normal.cells, normal.quiet).means
    return normal._replace(cells=normal.cells - level.astype(np.float32)[cutout.times])
