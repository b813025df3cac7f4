"""The paper's sample selection: the set of cells whose plain sum has the highest S/N."""

import numpy as np
from numpy.typing import NDArray

from tardis_model.band import Floats


def select_samples(energy: Floats) -> NDArray[np.bool_]:
    """Mark the smallest set of cells that maximises sum(energy) / sqrt(count).

    Cells are taken strongest first, as in the paper. The paper stops at the first cell that does
    not help; this looks on to the end, because a long faint tail can repay that first loss.
    """
    strongest_first = np.argsort(-energy, kind="stable")
    snr = np.cumsum(energy[strongest_first]) / np.sqrt(np.arange(1, len(energy) + 1))
    chosen = np.zeros(len(energy), dtype=np.bool_)
    chosen[strongest_first[: np.argmax(snr) + 1]] = True
    return chosen
