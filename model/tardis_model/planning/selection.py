"""The paper's sample selection: the set of cells whose plain sum has the highest S/N."""

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Floats


def select_samples(energy: Floats) -> NDArray[np.bool_]:
    """Mark the smallest set of cells that maximises sum(energy) / sqrt(count).

    Cells are taken strongest first, as in the paper. The paper stops at the first cell that does
    not help; this tries every count, because a long faint tail can outweigh that first loss.
    """
    strongest_first = np.sort(energy)[::-1]  # several times faster than a stable argsort
    snr = np.cumsum(strongest_first) / np.sqrt(np.arange(1, len(energy) + 1))
    count = int(np.argmax(snr)) + 1
    weakest = strongest_first[count - 1]
    chosen: NDArray[np.bool_] = energy > weakest
    # Of cells that tie for the last places, the earliest win.
    chosen[np.flatnonzero(energy == weakest)[: count - np.count_nonzero(chosen)]] = True
    return chosen
