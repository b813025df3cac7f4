"""Packing and unpacking samples of 1 to 32 bits."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tardis_host.recordings.base import Samples

DEPTHS = (1, 2, 4, 8, 16, 32)


@dataclass(frozen=True)
class Packing:
    """Unsigned integers, or floats at 32 bits. `lowest_first` orders the samples within a byte."""

    bits: int
    byte_order: str
    lowest_first: bool

    def read(self, read_bytes: Callable[[int, int], bytes], first: int, count: int) -> Samples:
        """Samples from `first` on: `count` of them, unless `read_bytes(offset, size)` runs out."""
        offset, skipped_bits = divmod(first * self.bits, 8)
        packed = read_bytes(offset, math.ceil((skipped_bits + count * self.bits) / 8))
        return self._unpack(packed)[skipped_bits // self.bits :][:count]

    def _unpack(self, packed: bytes) -> Samples:
        if self.bits >= 8:
            dtype = np.dtype(self.byte_order + {8: "u1", 16: "u2", 32: "f4"}[self.bits])
            return np.frombuffer(packed, dtype, len(packed) // dtype.itemsize)
        shifts = np.arange(0, 8, self.bits, dtype=np.uint8)[:: 1 if self.lowest_first else -1]
        table = (np.arange(256, dtype=np.uint8)[:, None] >> shifts) & ((1 << self.bits) - 1)
        # Looking up all of a byte's samples as one wide word is faster than shifting each out.
        words = np.ascontiguousarray(table).view(f"u{len(shifts)}").ravel()
        return words[np.frombuffer(packed, np.uint8)].view(np.uint8)


def pack_lowest_first(samples: NDArray[np.uint8], bits: int) -> bytes:
    if bits >= 8:
        return samples.astype(f"<u{bits // 8}", copy=False).tobytes()
    digits = np.unpackbits(samples.reshape(-1, 1), axis=1, count=bits, bitorder="little")
    return np.packbits(digits, bitorder="little").tobytes()
