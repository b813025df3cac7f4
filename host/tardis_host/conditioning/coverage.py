"""How much of each channel of one beam was searched, and when."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from tardis_model.arrays import Floats, Raw
from tardis_model.conditioning.mask_counts import MaskCounts

_INTERVALS = 256


class Coverage:
    """Reads the chain's `mask_counts` at regular intervals of a recording of about `spectra`."""

    def __init__(self, spectra: int, mask_counts: Callable[[], MaskCounts]) -> None:
        self._mask_counts = mask_counts
        self._interval, self._spectra = -(-spectra // _INTERVALS), 0
        self._readings: list[MaskCounts] = []  # at the start of each interval

    def split(self, chunks: Iterable[Raw]) -> Iterator[Raw]:
        """Cut `chunks` at the intervals' edges. Search each part before asking for the next."""
        for chunk in chunks:
            while True:
                if len(chunk) and not self._spectra % self._interval:
                    self._readings.append(self._mask_counts())
                    if len(self._readings) > 2 * _INTERVALS:  # a stream has no known length
                        self._readings, self._interval = self._readings[::2], 2 * self._interval
                part, chunk = np.split(chunk, [self._interval - self._spectra % self._interval])
                self._spectra += len(part)
                yield part
                if not len(chunk):
                    break

    @property
    def searched(self) -> Floats:
        """For each channel and interval, the fraction of the spectra in which it was searched."""
        ends = [*self._readings[1:], self._mask_counts()]
        pairs = zip(self._readings, ends, strict=True)
        return np.concatenate([end.since(start).searched_fraction for start, end in pairs]).T

    @property
    def counts(self) -> dict[str, int]:
        total = self._mask_counts().since(self._readings[0])
        return {
            "dropped_spectra": int(total.dropped[0]),
            "clipped_spectra": int(total.clipped[0]),
            "upset_spectra": int(total.upset[0]),
            "followed_spectra": int(total.followed[0]),
            "missing_samples": int(total.missing_samples[0]),
        }
