"""The pulses that have been fitted in one beam, whose samples later fits must not count again."""

import math
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.fitting import Fit
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.candidates.tracks import DRIFT_RATIO, TRACK, is_same_burst, tracks_of
from tardis_model.arrays import Ints
from tardis_model.survey.band import Band

_MAX_PULSES = 4096
_MIN_CROSSING_SNR = 0.5


class _Pulse(NamedTuple):
    fit: Fit
    extent: Ints  # its first and end spectrum in each channel


class FoundPulses:
    def __init__(self, band: Band) -> None:
        self._band, self._pulses = band, list[_Pulse]()
        self._tracks, self._spans = np.zeros(0, TRACK), np.zeros((0, 2))

    def add(self, fit: Fit, row: Candidate) -> None:
        extent, channels = np.rint(fit.shape.extent(fit.snr)).astype(np.int64), fit.shape.channels
        span = [extent.min(), extent.max()]
        if not fit.is_swept:  # interference keeps to about its own channels
            margin = len(channels) // 2
            extent[:, : max(channels.start - margin, 0)] = extent[:, channels.stop + margin :] = 0
        self._pulses = [*self._pulses, _Pulse(fit, extent)][-_MAX_PULSES:]
        self._tracks = np.concatenate([self._tracks, tracks_of([row], self._band)])[-_MAX_PULSES:]
        self._spans = np.vstack([self._spans, span])[-_MAX_PULSES:]

    def forget_before(self, spectrum: int) -> None:
        if (count := int(np.argmax(np.append(self._spans[:, 1] >= spectrum, True)))) > 0:
            del self._pulses[:count]
            self._tracks, self._spans = self._tracks[count:], self._spans[count:]

    def has(self, row: Candidate) -> bool:
        return bool(is_same_burst(self._band, tracks_of([row], self._band)[0], self._tracks).any())

    def to_blank(self, shape: Shape, snr: float, first: int, end: int) -> list[Ints]:
        """The extents of the pulses between two spectra that are at least as strong as `snr`.

        One that far outlasts `shape` is left to the levelling, which removes it and keeps a burst
        that rides on it.
        """
        near = np.flatnonzero((self._spans[:, 0] < end) & (self._spans[:, 1] > first))
        return [
            extent
            for fit, extent in (self._pulses[index] for index in near)
            if fit.snr >= snr
            and fit.shape.length < DRIFT_RATIO * shape.length
            and _matters(fit, shape)
        ]


def _matters(fit: Fit, shape: Shape) -> bool:
    """Whether it could raise the S/N along `shape`. Interference comes in trains, so it counts."""
    apart = abs(fit.shape.dm - shape.dm) * min(shape.sweep_per_dm, fit.shape.sweep_per_dm)
    reach = fit.snr * math.sqrt(fit.shape.length * shape.length) / _MIN_CROSSING_SNR
    return not fit.is_swept or apart < reach
