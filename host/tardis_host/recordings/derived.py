"""Recordings derived from others: an excerpt, an averaged copy, or one at another level."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tardis_host.recordings.base import (
    DAY_S,
    FLOAT_BITS,
    Recording,
    Samples,
    chunk_spectra,
    sum_bits,
)
from tardis_host.recordings.quantising import LOST_SIGMAS, recorded_noise
from tardis_model.errors import TardisError

MAX_AVERAGED = 1 << 16
_LEVELLING_SPECTRA = 2048

log = logging.getLogger(__name__)


class Excerpt(Recording):
    """At most `duration_s` of `whole`, from `start_s` on."""

    def __init__(self, whole: Recording, start_s: float, duration_s: float | None) -> None:
        if not 0 <= start_s < 1e9 or not (duration_s is None or duration_s > 0):
            raise TardisError(
                f"the start must be 0 to 1e9 s and the duration above 0, got {start_s} and "
                f"{duration_s}"
            )
        self._describe_like(whole)
        self._whole = whole
        sample_s = whole.band.sample_s
        self._first = round(start_s / sample_s)
        self._max_spectra = max(1, round(min(duration_s or np.inf, 1e9) / sample_s))
        self.offset_s += self._first * sample_s
        if self.start_mjd is not None:
            self.start_mjd += self._first * sample_s / DAY_S
        if whole.length is not None:
            self.length = min(self._max_spectra, whole.length - self._first)
            if self.length <= 0:
                raise TardisError(
                    f"{whole.name} lasts {whole.length * sample_s:g} s, so nothing is left after "
                    f"{start_s:g} s: start earlier"
                )

    def _load(self, start: int, count: int) -> Samples:
        return self._whole.stored(self._first + start, min(count, self._max_spectra - start))


class Averaged(Recording):
    """Downsamples `fine` by `spectra` in time and `channels` in frequency, summing to avoid
    rounding.

    Spectra left over at the end, and channels left over at the bottom of the band, are dropped.
    """

    def __init__(self, fine: Recording, spectra: int, channels: int) -> None:
        max_spectra = min(fine.length or MAX_AVERAGED, MAX_AVERAGED)
        if not (1 <= spectra <= max_spectra and 1 <= channels <= fine.band.channels):
            raise TardisError(
                f"{fine.name} can be averaged over 1 to {max_spectra} spectra and 1 to "
                f"{fine.band.channels} channels, got {spectra} and {channels}"
            )
        self._describe_like(fine)
        self._fine, self._spectra, self._channels = fine, spectra, channels
        kept, spare = divmod(fine.band.channels, channels)
        if spare:
            log.warning("averaging leaves out the lowest %d channels of %s", spare, fine.name)
        self.band = replace(
            fine.band,
            low_mhz=fine.band.low_mhz + spare * fine.band.channel_mhz,
            channels=kept,
            sample_s=fine.band.sample_s * spectra,
        )
        self.length = fine.length and fine.length // spectra
        self.bits = sum_bits(fine.bits, spectra * channels)
        self.zero = fine.zero * spectra * channels

    def chunks(self, step: int | None = None) -> Iterator[Samples]:
        usual = chunk_spectra(self._fine.band.channels)
        return self._average(self._fine.chunks(step and min(step * self._spectra, usual)))

    def _load(self, start: int, count: int) -> Samples:
        step, end = chunk_spectra(self._fine.band.channels), (start + count) * self._spectra
        firsts = range(start * self._spectra, end, step)
        parts = self._average(self._fine.read(first, min(step, end - first)) for first in firsts)
        return np.concatenate([np.zeros((0, self.band.channels), self.dtype), *parts])

    def _average(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        width = self.band.channels
        pending: Samples = np.zeros((0, width), self.dtype)
        for chunk in chunks:
            cells = chunk[:, : width * self._channels].reshape(len(chunk), width, self._channels)
            pending = np.concatenate([pending, self._sum(cells, axis=2)])
            if whole := len(pending) // self._spectra:
                groups = pending[: whole * self._spectra].reshape(whole, self._spectra, width)
                pending = pending[whole * self._spectra :]
                # A sum that lacks some of its spectra would be a deep dip in every channel.
                is_whole = np.all(groups.any(axis=2), axis=1, keepdims=True)
                yield self._sum(groups, axis=1) * is_whole

    def _sum(self, values: Samples, axis: int) -> Samples:
        if self.bits < FLOAT_BITS:
            return np.asarray(values.sum(axis, self.dtype))
        most = np.finfo(np.float32).max
        return np.asarray(values.sum(axis, np.float64).clip(-most, most), np.float32)


class Levelled(Recording):
    """`part` as floats, with each channel starting at the level and noise that `before` ends at."""

    def __init__(self, part: Recording, before: Recording) -> None:
        self._describe_like(part)
        self._part, self.bits, self.zero = part, FLOAT_BITS, before.zero
        count = min(_LEVELLING_SPECTRA, 4 * chunk_spectra(part.band.channels))
        level, sigma = recorded_noise(part.read(0, count))
        wanted, wanted_sigma = recorded_noise(before.read((before.length or 0) - count, count))
        self._gain = np.divide(
            wanted_sigma, sigma, np.ones(len(sigma)), where=sigma * wanted_sigma > 0
        )
        self._offset, self._zero_is_lost = wanted - level * self._gain, level > LOST_SIGMAS * sigma

    def _load(self, start: int, count: int) -> Samples:
        stored = self._part.stored(start, count)
        is_lost = (stored == 0) & (self._zero_is_lost | ~stored.any(axis=1, keepdims=True))
        return np.where(is_lost, 0, stored * self._gain + self._offset).astype(np.float32)
