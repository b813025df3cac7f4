"""Levelled samples around a burst, and the matched filter on them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tardis_host.candidates.refinement.cutout import Cells, Cutout
from tardis_host.candidates.refinement.series import Series
from tardis_host.candidates.refinement.shape import Shape, law_of
from tardis_model.arrays import Floats

_MAX_BANDS = 512  # more channels are summed in groups
_BELL_WIDTH = 0.427  # of its whole span, for the Gaussian that it matches best
_MAX_PARTS, _PARTS_A_WIDTH = 3, 1.5  # of a bin, for scattering
_NO_IMAGE = np.zeros((0, 0), np.float32)


def grouping(channels: int) -> int:
    return -(-channels // _MAX_BANDS)


def grouped(cells: Cells | Floats, size: int = 0) -> Cells:
    """Summed over each group of channels, which are on the last axis."""
    size = size or grouping(cells.shape[-1])
    sums = cells[..., ::size].astype(np.float32, copy=size > 1)
    for member in range(1, size):
        some = cells[..., member::size]
        sums[..., : some.shape[-1]] += some
    return sums


@dataclass(frozen=True, eq=False)
class Patch:
    """(bin, band) sums, whose variance in white noise is `weights`. `off` is 0 near the burst."""

    cutout: Cutout
    shape: Shape  # the burst that it was levelled for
    values: Cells
    weights: Cells
    off: Cells
    noise: float = 1.0  # in the burst's filter, over that of white noise; `values` allow for it
    merged: int = 1  # how many of the usual bands make one

    @property
    def group(self) -> int:
        """The channels in a band."""
        return grouping(self.shape.band.channels) * self.merged

    def in_bands(self, most: int) -> "Patch":
        size = -(-self.values.shape[1] // most)
        values, weights, off = (grouped(one, size) for one in (self.values, self.weights, self.off))
        return replace(self, values=values, weights=weights, off=off, merged=self.merged * size)

    def bands(self, shape: Shape) -> slice:
        size = self.group
        return slice(shape.channels.start // size, -(-shape.channels.stop // size))

    def channels(self, first_band: int, end_band: int) -> range:
        size, channels = self.group, self.shape.band.channels
        return range(first_band * size, min(end_band * size, channels))

    @cached_property
    def _geometry(self) -> Floats:
        """As the filter wants it, with times from the first channel's first bin."""
        law, cutout = law_of(self.shape.band), self.cutout
        members = grouped(np.ones(len(law.delays)), self.group)
        edges = np.arange(len(members)) * self.group
        places = cutout.places(self.shape.arrivals) - cutout.bins / 2
        each = cutout.starts - cutout.starts[0], law.delays / cutout.step, law.smears / cutout.step
        rows = np.add.reduceat([*each, places**2, law.tails, places], edges, axis=1) / members
        rows[3] = np.sqrt(
            12 * np.maximum(rows[3] - rows[5] ** 2, 0)
        )  # how a group's members differ
        rows[5] = 1 / np.maximum(self.off.sum(axis=0), 0.1)
        return np.asarray(rows)

    def filtered(self, shape: Shape, pulses: Floats, image: Cells = _NO_IMAGE) -> Cells:
        """(term, pulse, band) over the shape's bands, and with its profile.

        The terms are Σ x e, its variance from the samples, and its variance from the baseline. A
        row of `pulses` is a time, DM, width, tail and smear.
        """
        from tardis_model.compiled.matching import BELL, SQUARE, match  # slow to load

        step, bands = self.cutout.step, self.bands(shape)
        half = 0.5 if shape.is_square else 0.5 / _BELL_WIDTH
        pulses = pulses * [1 / step, 1, half / step, 1 / step, 1]
        pulses += [-self.cutout.starts[0], 0, 0.01, 0, 0]
        geometry = np.ascontiguousarray(self._geometry[:, bands])
        out = np.empty((3, len(pulses), geometry.shape[1]), np.float32)
        profile = SQUARE if shape.is_square else BELL
        _, dm, half, _, smear = pulses[-1].tolist()
        lasts = math.hypot(half, dm * smear * geometry[2, 0])
        model = profile, min(math.ceil(_PARTS_A_WIDTH / lasts), _MAX_PARTS), pulses
        match(self.values, self.weights, geometry, bands.start, *model, out, image)
        return out

    def snrs(self, shape: Shape, pulses: Floats) -> tuple[Floats, Floats]:
        """Each pulse's S/N, and the same with the baseline's part of the noise as in the last.

        That part grows with a pulse's length, so only the second peaks at the true shape.
        """
        sums, own, of_baseline = self.filtered(shape, pulses).sum(axis=2, dtype=np.float64)
        steady = own * (1 + of_baseline[-1] / max(own[-1], 1e-6))
        return Series(sums, own + of_baseline).ratios, Series(sums, steady).ratios

    def model(self, shape: Shape, pulse: Floats | None = None) -> Cells:
        """The fraction of its energy in each cell. `pulse` stands in for the shape's values."""
        image = np.zeros(self.values.shape, np.float32)
        self.filtered(shape, (shape.pulse if pulse is None else pulse)[None], image)
        return image

    def spectrum(self, shape: Shape) -> Series:
        """The filter's sum in each of its bands."""
        sums, own, of_baseline = self.filtered(shape, shape.pulse[None])[:, 0].astype(np.float64)
        return Series(sums, own + of_baseline)

    def snr(self, shape: Shape) -> float:
        return float(Series(*np.sum(self.spectrum(shape), axis=1, keepdims=True)).ratios[0])

    def profile(self, shape: Shape, is_off: bool = False) -> Series:
        """Dedispersed over its bands, with its centre in bin `bins // 2`."""
        bands, cutout = self.bands(shape), self.cutout
        starts, delays = self._geometry[:2, bands]
        places = shape.time / cutout.step - cutout.starts[0] + shape.dm * delays - starts
        shifts = np.floor(places).astype(np.int64) - cutout.bins // 2
        values, weights = self.values[:, bands], (self.off if is_off else self.weights)[:, bands]
        if is_off:
            values = values * (weights / np.maximum(self.weights[:, bands], 1e-9))
        if not shifts.any():
            return Series(values.sum(axis=1).astype(float), weights.sum(axis=1).astype(float))
        rows = (np.arange(cutout.bins)[:, None] - shifts + 1).clip(0, cutout.bins + 1).ravel()
        sums = (np.bincount(rows, cells.ravel(), cutout.bins + 2) for cells in (values, weights))
        return Series(*(np.asarray(one[1:-1], float) for one in sums))

    @property
    def usable_channels(self) -> int:
        return int(np.count_nonzero(self.weights.any(axis=0))) * self.group

    def suits(self, shape: Shape) -> bool:
        """Whether it serves for `shape` as well as for the one that it was levelled for."""
        own = self.shape
        moved = np.abs(shape.arrivals - own.arrivals)[shape.channels].max()
        ratios = shape.length / own.length, len(shape.channels) / len(own.channels)
        is_alike = moved < own.length / 2 and all(0.6 < ratio < 1.5 for ratio in ratios)
        return bool(is_alike and self.cutout.suits(shape))
