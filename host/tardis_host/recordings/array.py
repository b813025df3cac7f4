"""A NumPy array as a recording."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tardis_host.recordings.base import FLOAT_BITS, Recording, Samples
from tardis_model.band import Band
from tardis_model.errors import TardisError


class ArrayRecording(Recording):
    """Real numbers with shape (time, channel), channel 0 the highest in frequency.

    Integers of any type count as 8-bit samples if their values fit, signed or not.
    """

    def __init__(self, array: ArrayLike, band: Band, name: str = "array") -> None:
        self._array = array = np.asanyarray(array)
        if array.ndim != 2 or array.shape[1] != band.channels or array.dtype.kind not in "biuf":
            hint = ": transpose it" if array.ndim == 2 and len(array) == band.channels else ""
            raise TardisError(
                f"{name} must hold real numbers with shape (time, {band.channels} channels), "
                f"got {array.dtype} with shape {array.shape}{hint}"
            )
        if not len(array):
            raise TardisError(f"{name} holds no spectra")
        self.name = name
        self.band = replace(band, beams=1)
        self.length = len(array)
        self.bits, self.zero = _depth(array)

    def _load(self, start: int, count: int) -> Samples:
        part = self._array[start : start + count]
        if self.zero:
            part = part.astype(np.int32) + self.zero
        with np.errstate(over="ignore"):  # too large for float32 is as unusable as infinite
            part = part.astype(self.dtype, order="C")
        return np.asarray(np.ma.filled(part, np.nan) if np.ma.is_masked(part) else part)


def _depth(array: Samples) -> tuple[int, int]:
    """The bits that the samples need, and what to add to make them unsigned."""
    if array.dtype.kind == "f" or np.ma.is_masked(array):
        return FLOAT_BITS, 0
    if array.dtype == np.uint8:
        return 8, 0
    least, most = int(array.min()), int(array.max())
    for bits in (8, 16):
        zero = 1 << (bits - 1) if least < 0 else 0
        if least + zero >= 0 and most + zero < 1 << bits:
            return bits, zero
    return FLOAT_BITS, 0
