"""The cells that fitted bursts hold, and that fainter ones may not count again."""

from collections import deque
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.refinement.cutout import Cutout
from tardis_host.candidates.refinement.fitting import Fit
from tardis_host.candidates.refinement.shape import Shape
from tardis_model.arrays import Bools, Floats

_MAX_CLAIMS = 4096
_FAR_WIDER = 4


class _Claim(NamedTuple):
    fit: Fit
    strength: float
    first: float
    last: float


class Claims:
    def __init__(self) -> None:
        self._claims = deque[_Claim](maxlen=_MAX_CLAIMS)

    def add(self, fit: Fit, chain_snr: float) -> None:
        early, late = fit.shape.extent(fit.snr)
        self._claims.append(_Claim(fit, max(fit.snr, chain_snr), early.min(), late.max()))

    def forget_before(self, spectrum: int) -> None:
        while self._claims and self._claims[0].last < spectrum:
            self._claims.popleft()

    def held(self, cutout: Cutout, shape: Shape, snr: float) -> Bools:
        cells = np.zeros(cutout.sums.shape, np.bool_)
        for early, late in self._extents(shape, snr, cutout.first, cutout.end):
            cells |= cutout.between(early, late)
        return cells

    def share(self, shape: Shape, snr: float) -> float:
        """How much of a burst's cells are held."""
        early, late = shape.extent(0)
        extents = self._extents(shape, snr, early.min(), late.max())
        return max((_overlap(shape, *extent) for extent in extents), default=0.0)

    def _extents(self, shape: Shape, snr: float, first: float, end: float) -> list[Floats]:
        """Of the bursts that are at least as strong. One may ride on a far wider one, though."""
        extents = []
        for fit, strength, early, late in self._claims:
            if strength >= snr and early < end and late > first:
                extent, channels = np.array(fit.shape.extent(fit.snr)), fit.shape.channels
                if not fit.is_swept:  # interference keeps to its own channels
                    margin = len(channels) // 8
                    extent[1, : max(channels.start - margin, 0)] = early - 1
                    extent[1, channels.stop + margin :] = early - 1
                is_shared = not fit.is_swept and 2 * len(channels) > shape.band.channels
                is_wider = fit.shape.length > _FAR_WIDER * shape.length
                if not is_wider or not (is_shared or _overlap(shape, *extent) > 0.5):
                    extents.append(extent)
        return extents


def _overlap(shape: Shape, early: Floats, late: Floats) -> float:
    own_early, own_late = shape.extent(0)
    common = (np.minimum(late, own_late) - np.maximum(early, own_early)).clip(0)
    return float(np.mean((common / (own_late - own_early))[shape.channels]))
