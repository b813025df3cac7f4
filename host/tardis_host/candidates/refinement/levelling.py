"""Bringing a cutout to a level of 0 and a noise of 1, from what came before and after the burst."""

import math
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
_MAX_SHARED_NOISE = 1.6  # that taking off the shared level may add


class _Normal(NamedTuple):
    """In σ. `trust` is 1 for an ordinary channel, and `quiet` is it for the cells that set it."""

    cells: Cells
    trust: Cells
    quiet: Cells


def levelled(cutout: Cutout, shape: Shape, snr: float, usable: Bools) -> Patch:
    """`snr` says how far the burst's wings reach."""
    means, recorded = cutout.recorded
    usable, (early, late) = usable & recorded, shape.extent(snr)
    off = usable & ~cutout.between(early - shape.spreads / 4, late + shape.spreads / 4)
    normal, lit = _normal(means, off), _lit_channels(cutout, shape)
    patch, noise = _patch(cutout, shape, normal, usable), _local_gain(cutout, normal, off)

    # Taking off the level that the channels share adds noise, so it must do more good than that.
    weights = off * normal.trust
    shared = _by_time(cutout, normal.cells, weights)
    added = math.sqrt(1 + (lit**2 / np.maximum(shared.weights, 0.5)).sum() / max(lit.sum(), 1))
    if added < _MAX_SHARED_NOISE and _is_restless(shared):
        steady = _patch(cutout, shape, _without_shared(cutout, normal, off), usable)
        if steady.unrest() * added**2 < patch.unrest():
            patch, noise = steady, noise * added
    return patch.in_its_noise(noise)


def _patch(cutout: Cutout, shape: Shape, normal: _Normal, usable: Bools) -> Patch:
    weights = (usable & (normal.cells > DROPOUT / NORMAL_SIGMA)) * normal.trust
    return Patch(cutout, shape, *map(grouped, (normal.cells * weights, weights, normal.quiet)))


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
