"""Samples of fewer than 8 bits, several to a byte."""

import numpy as np
from numpy.typing import NDArray


def unpack(packed: bytes, bits: int, *, lowest_first: bool) -> NDArray[np.uint8]:
    """One unsigned sample a byte, from samples of 1, 2, 4 or 8 bits."""
    stored = np.frombuffer(packed, np.uint8)
    if bits == 8:
        return stored
    shifts = np.arange(0, 8, bits, dtype=np.uint8)[:: 1 if lowest_first else -1]
    table = (np.arange(256, dtype=np.uint8)[:, None] >> shifts) & np.uint8((1 << bits) - 1)
    # Looking up all of a byte's samples as one wide word is several times faster than shifting.
    return table.view(f"u{len(shifts)}").ravel()[stored].view(np.uint8)
