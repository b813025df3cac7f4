"""Bringing wide samples into an engine's range: 8 bits to sum, or 16 to search."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from tardis_host.recordings import Samples
from tardis_host.recordings.quantising import quantise
from tardis_model.arrays import Raw

_LEVELLING_SPECTRA = 2048
_LEVELLING_VALUES = 1 << 23
SIGMA_PER_MAD = 1.4826  # for Gaussian noise
_OUTLIER_SIGMAS = 5
_FLOAT_LEVEL, _FLOAT_SIGMA = 24_576, 64  # in 16 bits this spans -384 σ to +640 σ


def requantised(chunks: Iterable[Samples], bits: int) -> Iterator[Samples]:
    """Each channel with one gain and offset throughout, set by the first recorded spectra.

    Dropped spectra, and channels that were constant in those first spectra, sit at mid-range.
    """
    chunks = iter(chunks)
    held: list[Samples] = []
    for chunk in chunks:
        if not held and not chunk.any():
            yield quantise(chunk, bits)
            continue
        held.append(chunk)
        if sum(map(len, held)) >= min(_LEVELLING_SPECTRA, _LEVELLING_VALUES // chunk.shape[1]):
            break
    if not held:
        return
    first = np.concatenate(held)
    level, gain = _levelling(first[first.any(axis=1)][:_LEVELLING_SPECTRA].astype(np.float64))
    for chunk in itertools.chain([first], chunks):
        yield quantise((chunk - level) * gain * chunk.any(axis=1, keepdims=True), bits)


def _levelling(spectra: Samples) -> tuple[Samples, Samples]:
    """Each channel's mean and 1/σ, with outliers left out."""
    distance = np.abs(spectra - np.median(spectra, axis=0))
    rough = SIGMA_PER_MAD * np.median(distance, axis=0)
    # Coarse samples can be mostly one value, and then the median distance is 0.
    kept = (distance <= _OUTLIER_SIGMAS * rough) | (rough == 0)
    sigma = spectra.std(axis=0, where=kept)
    gain = np.divide(1, sigma, out=np.zeros_like(sigma), where=distance.any(axis=0) & (sigma > 0))
    return spectra.mean(axis=0, where=kept), gain


class FloatScaling:
    """Floats as 16-bit integers, with one gain and offset for each channel, set by `head`."""

    def __init__(self, head: Samples) -> None:
        self._level, self._sigma = _rough_levels(
            head if len(head) else np.zeros((1, head.shape[1]))
        )

    def __call__(self, chunk: Samples) -> Raw:
        scaled = (chunk - self._level) * (_FLOAT_SIGMA / self._sigma) + _FLOAT_LEVEL
        recorded = chunk.any(axis=1, keepdims=True)
        return np.asarray(np.clip(np.rint(scaled), 1, 65_535) * recorded, np.uint16)


def _rough_levels(head: Samples) -> tuple[Samples, Samples]:
    """Each channel's level and noise, roughly: the conditioner does the rest."""
    head = head[:: max(1, len(head) // 512)].astype(np.float64)
    level = np.median(head, axis=0)
    deviation = np.abs(head - level)
    # Few-bit data stored as floats may sit on its median nearly all the time.
    sigma = np.quantile(deviation, 0.95, axis=0) / 2
    sigma = np.where(sigma > 0, sigma, deviation.mean(axis=0))
    if not (varies := sigma > 0).any():
        return level, np.ones_like(sigma)
    # A channel that is dead now may come alive, most likely looking like the others.
    level[~varies], sigma[~varies] = np.median(level[varies]), np.median(sigma[varies])
    return level, sigma
