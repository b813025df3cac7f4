"""Whether a fit's values can be trusted: how well it explains the samples, and their saturation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.refinement.cutout import Cells, Cutout, gather
from tardis_host.candidates.refinement.fitting import MISMATCH
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.recordings.blocks import BeamSpectra

POOR_FIT, SATURATED = "poor fit", "saturated"
_SUB_BANDS, _TILES_A_LENGTH, _REACH_LENGTHS = 4, 3, 3
_SURE = 4  # σ
_PEAK_SPECTRA = 64
_MIN_SAMPLE_SNR = 0.3  # a burst that is fainter in each sample is not looked at for saturation
_MIN_SATURATED = 4  # samples


class Quality(NamedTuple):
    reduced_chi2: float
    error_scale: float  # errors grow with χ², where chance cannot explain that
    is_poor: bool
    is_saturated: bool

    @property
    def warning(self) -> str:
        return "; ".join([POOR_FIT] * self.is_poor + [SATURATED] * self.is_saturated)


def quality(patch: Patch, shapes: Sequence[Shape], snr: float, spectra: BeamSpectra) -> Quality:
    """Of a burst whose components are `shapes`, the strongest first."""
    chi2, freedom = _chi2(patch, shapes, snr)
    # The cube root of χ² is close to Gaussian.
    is_sure = (chi2 / freedom) ** (1 / 3) > 1 + _SURE * math.sqrt(2 / 9 / freedom)
    is_poor = is_sure and chi2 - freedom > MISMATCH * snr**2 / 2
    scale = math.sqrt(chi2 / freedom) if is_sure else 1.0
    return Quality(chi2 / freedom, scale, is_poor, _is_saturated(patch, shapes[0], snr, spectra))


def _chi2(patch: Patch, shapes: Sequence[Shape], snr: float) -> tuple[float, float]:
    """Of the residual in tiles around the burst, and its degrees of freedom.

    Each band has its own amplitudes, so that no spectrum, however lumpy, counts as a poor fit.
    """
    models = np.array([patch.model(one.in_whole_band()) for one in shapes])
    bands, step = patch.bands(patch.shape if len(shapes) > 1 else shapes[0]), patch.cutout.step
    lit = models[:, :, bands].sum(axis=(0, 2))
    rows = np.flatnonzero(lit >= lit.max() / max(snr, 10))
    length = min(one.length for one in shapes) / step
    reach, tile = math.ceil(_REACH_LENGTHS * length), max(round(length / _TILES_A_LENGTH), 1)
    near = slice(max(rows[0] - reach, 0), rows[-1] + reach + 1)
    models = models[:, near, bands].astype(np.float64)
    values, weights = patch.values[near, bands], patch.weights[near, bands]
    gram = np.einsum("itb,jtb->bij", models * weights, models) + 1e-9 * np.eye(len(shapes))
    amplitudes = np.linalg.solve(gram, np.einsum("itb,tb->bi", models, values)[..., None])[..., 0]
    residual = values - weights * np.einsum("itb,bi->tb", models, amplitudes)

    def tiled(cells: Cells) -> Cells:
        edges = np.unique(np.arange(_SUB_BANDS) * cells.shape[1] // _SUB_BANDS)
        return np.add.reduceat(np.add.reduceat(cells, edges, 1), np.arange(0, len(cells), tile))

    sums, variances = tiled(residual), tiled(weights)
    # Each sub-band's baseline has an error of its own, which is not the model's fault.
    sums -= variances * (sums.sum(axis=0) / variances.sum(axis=0).clip(1e-6))
    fitted = (len(shapes) + 1) * np.count_nonzero(variances.any(axis=0)) + 2 * len(shapes) + 1
    freedom = max(int(np.count_nonzero(variances) - fitted), 1)
    return float((sums**2 / variances.clip(1e-6)).sum()), float(freedom)


def _is_saturated(patch: Patch, shape: Shape, snr: float, spectra: BeamSpectra) -> bool:
    """Whether the samples at its peak pile up at one highest value, whatever the format's is."""
    if snr < _MIN_SAMPLE_SNR * math.sqrt(len(shape.channels) * shape.length):
        return False
    raw = early = patch.cutout
    if raw.step > 1:
        before = replace(shape, time=shape.time - 4 * shape.length - _PEAK_SPECTRA)
        raw, early = (Cutout(one, _PEAK_SPECTRA, 1) for one in (shape, before))
        gather([raw, early], spectra)
    is_live = np.repeat(patch.weights.any(axis=0), patch.group)[: shape.band.channels]
    is_peak = raw.between(shape.arrivals - shape.spreads / 2, shape.arrivals + shape.spreads / 2)
    peak = raw.sums[is_peak & is_live]
    levels, counts = np.unique(peak, return_counts=True)
    if len(levels) == 0 or counts[-1] < _MIN_SATURATED:
        return False
    # In samples of a few bits, noise alone reaches the top.
    noise = early.sums[:_PEAK_SPECTRA, is_live]
    by_chance = len(peak) * np.count_nonzero(noise >= levels[-1]) / max(noise.size, 1)
    below = counts[-2] if len(counts) > 1 else 0
    return bool(counts[-1] - by_chance >= 2 * below + _MIN_SATURATED + 3 * math.sqrt(by_chance))
