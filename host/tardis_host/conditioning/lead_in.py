"""Spectra to play before a recording, so that its first real one is searched in full."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tardis_host.conditioning.scaling import with_missing_filled
from tardis_host.recordings.base import chunk_spectra
from tardis_host.recordings.quantising import SIGMA_PER_MAD
from tardis_model.arrays import Raw
from tardis_model.conditioning.conditioner import SETTLING_SPECTRA, Conditioning

# The lead-in stops short of the first spectra, or the baseline would already hold a part of them.
HELD_BACK = 256
HEAD_SPECTRA = SETTLING_SPECTRA + HELD_BACK  # enough to make a lead-in from
_TREND_SPECTRA = 1024
_SURE_TREND, _SURE_BURST = 5, 3  # σ
_STRETCH_SPECTRA = 128


class LeadIn:
    """`head` backwards, so that a drifting level joins up; and to and fro if it is short.

    Dropped spectra before that make it `least` long, for sweeps that began before the recording.
    """

    def __init__(
        self, head: Raw, settings: Conditioning, follow_trend: bool, least: int = 0
    ) -> None:
        head = with_missing_filled(head)
        settling, is_ample = settings.settling_spectra, len(head) >= _TREND_SPECTRA
        self.spectra = max(settling, -(-least // _TREND_SPECTRA) * _TREND_SPECTRA)
        self._head = head if len(head) else np.zeros((1, head.shape[1]), np.uint8)
        forwards = np.arange(HELD_BACK * is_ample, len(self._head))
        if settings.slowness and is_ample:
            forwards = forwards[~_is_lit(head)[forwards]]
        self._order = np.resize(np.r_[forwards, forwards[::-1]], settling)[::-1]
        self._trend = _trend(head) if is_ample and follow_trend else 0.0

    def chunks(self) -> Iterator[Raw]:
        first, step = self._head[:_TREND_SPECTRA], chunk_spectra(self._head.shape[1])
        levels = first.mean(axis=0, dtype=np.float32) * (np.ptp(first, axis=0) > 0)
        dither = np.random.default_rng(0)
        for left in range(self.spectra - len(self._order), 0, -step):
            yield np.zeros((min(left, step), len(levels)), self._head.dtype)
        for start in range(0, len(self._order), step):
            order = self._order[start : start + step]
            chunk = self._head[order]
            if self._trend:
                # A mirrored drift turns a corner at the first spectrum, and wide boxcars would
                # find it. So the band's gain is made to carry on backwards the way that it began.
                moved = start - len(self._order) + np.arange(len(order)) - order
                change = self._trend * 4 * np.tanh(moved / (2 * _TREND_SPECTRA))
                shifts = dither.random(chunk.shape, np.float32)  # a change is often under a count
                shifts += np.outer(change.astype(np.float32), levels)
                chunk = np.clip(chunk + np.floor(shifts), 0, 65_535).astype(np.uint16)
            yield chunk


def _trend(head: Raw) -> float:
    """How much the band's gain rises over half of the first _TREND_SPECTRA."""
    first = head[:_TREND_SPECTRA]
    lit = first.any(axis=0)
    power = np.median(first[:, lit] / first[:, lit].mean(axis=0), axis=1)
    early, late = np.median(power.reshape(2, -1), axis=1)
    # The running means would remember a trend that was only noise.
    error = 1.25 * np.diff(power).std() / np.sqrt(_TREND_SPECTRA / 2)
    return float(late - early) if abs(late - early) > _SURE_TREND * error else 0.0


def _is_lit(head: Raw) -> NDArray[np.bool_]:
    """The spectra that hold a wide burst. Played before itself, it would be in the slow means."""
    count = len(head) // _STRETCH_SPECTRA
    stretches = head[: count * _STRETCH_SPECTRA].reshape(count, _STRETCH_SPECTRA, -1)
    noise = head[:_TREND_SPECTRA].std(axis=0, dtype=np.float32)
    power = (stretches.sum(axis=1, dtype=np.uint32) / np.where(noise, noise, np.inf)).sum(axis=1)
    excess = power - np.median(power)
    is_lit = excess > _SURE_BURST * SIGMA_PER_MAD * np.median(np.abs(excess))
    is_lit[: np.argmin(is_lit)] = False  # that is the level that the recording starts at
    return np.pad(is_lit.repeat(_STRETCH_SPECTRA), (0, len(head) % _STRETCH_SPECTRA))
