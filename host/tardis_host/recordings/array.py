"""A NumPy array, in memory or in a .npy file, as a recording."""

from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.typing import ArrayLike

from tardis_host.recordings.base import FLOAT_BITS, Recording, Samples, chunk_spectra
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

NPY_START = b"\x93NUMPY"


class _Array(Recording):
    def __init__(self, band: Band, name: str) -> None:
        array = self._array()
        if array.ndim != 2 or array.shape[1] != band.channels or array.dtype.kind not in "biuf":
            hint = ": transpose it" if array.ndim == 2 and len(array) == band.channels else ""
            raise TardisError(
                f"the array must hold real numbers with shape (time, {band.channels} channels), "
                f"got {array.dtype} with shape {array.shape}{hint}"
            )
        if not len(array):
            raise TardisError("the array holds no spectra")
        self.name = name
        self.band = replace(band, beams=1)
        self.length = len(array)
        self.bits, self.zero = self._depth(array)

    @abstractmethod
    def _array(self) -> Samples: ...

    def _depth(self, array: Samples) -> tuple[int, int]:
        """The bit depth that the samples need, and the offset that makes them unsigned."""
        if array.dtype.kind == "f" or np.ma.is_masked(array):
            return FLOAT_BITS, 0
        if array.dtype == np.uint8:
            return 8, 0
        least, most = 0, 0
        step = chunk_spectra(self.band.channels)
        for start in range(0, len(array), step):
            part = self._array()[start : start + step]
            least, most = min(least, int(part.min())), max(most, int(part.max()))
        for bits in (8, 16):
            zero = 1 << (bits - 1) if least < 0 else 0
            if least + zero >= 0 and most + zero < 1 << bits:
                return bits, zero
        return FLOAT_BITS, 0

    def _load(self, start: int, count: int) -> Samples:
        part = self._array()[start : start + count]
        if self.zero:
            part = part.astype(np.int32) + self.zero
        with np.errstate(over="ignore"):  # too large for float32 is as unusable as infinite
            part = part.astype(self.dtype, order="C")
        return np.asarray(np.ma.filled(part, np.nan) if np.ma.is_masked(part) else part)


class ArrayRecording(_Array):
    """An array as a `Recording`.

    - `array`: real numbers with shape (time, channel), with channel 0 the highest in frequency.
      Integers of any type count as 8-bit samples if their values fit, signed or not.
    - `band`: the `Band` of its channels and samples.
    - `name`: what messages call it.
    """

    def __init__(self, array: ArrayLike, band: Band, name: str = "array") -> None:
        self._values = np.asanyarray(array)
        super().__init__(band, name)

    def _array(self) -> Samples:
        return self._values


class NpyFile(_Array):
    def __init__(self, name: str, path: Path, band: Band) -> None:
        self.path = path
        super().__init__(band, name)

    def _array(self) -> Samples:
        # Mapped afresh for each chunk, so that pages already read do not stay resident.
        try:
            return np.asarray(np.load(str(self.path), mmap_mode="r", allow_pickle=False))
        except (ValueError, TypeError, OverflowError, EOFError, SyntaxError, TokenError) as error:
            raise TardisError(f"it is not a whole .npy array of numbers ({error})") from None
