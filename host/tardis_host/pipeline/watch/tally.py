"""Counting which of the spectra that came were searched."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from tardis_host.recordings.blocks import Block
from tardis_model.arrays import Floats


class Tally:
    """Each block ends up in `searched` or `unsearched`, once, however often it is searched.

    Both are in spectra, by beam.
    """

    def __init__(self, beams: int) -> None:
        self.searched, self.unsearched = np.zeros((2, beams))
        self._waiting = deque[tuple[int, Floats]]()  # a block's end, and the spectra that came

    def add(self, blocks: Sequence[Block]) -> None:
        came = np.array([(1 - block.missing).sum() for block in blocks])
        self._waiting.append((blocks[0].first + len(blocks[0].samples), came))

    def searched_to(self, spectrum: float) -> None:
        self.searched += self._take_to(spectrum)

    def lost_to(self, spectrum: float) -> None:
        self.unsearched += self._take_to(spectrum)

    def _take_to(self, spectrum: float) -> Floats:
        total = np.zeros(len(self.searched))
        while self._waiting and self._waiting[0][0] <= spectrum:
            total += self._waiting.popleft()[1]
        return total
