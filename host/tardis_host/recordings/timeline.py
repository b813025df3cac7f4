"""Segments of data with gaps between them: the rows of a file, or the files of a set."""

import logging
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from tardis_host.recordings.base import Samples
from tardis_model.errors import TardisError

MAX_MISSING = 100  # max ratio of missing to recorded spectra; more implies corrupt timestamps

log = logging.getLogger(__name__)


class Timeline:
    """Segment i holds `lengths[i]` spectra from `starts[i]`. They are sorted and disjoint."""

    def __init__(self, name: str, starts: ArrayLike, lengths: ArrayLike) -> None:
        present = int(np.sum(lengths))
        missing = float(np.asarray(starts, float)[-1]) + float(np.asarray(lengths)[-1]) - present
        if not missing <= MAX_MISSING * present:
            raise TardisError(
                f"the times in {name} leave gaps of {missing:.3g} spectra around {present:,} "
                "recorded ones: correct them, or give the parts one at a time"
            )
        if missing:
            log.warning("%s lacks %d spectra, which count as dropped", name, missing)
        self._starts = np.asarray(starts, np.int64)
        self._ends = self._starts + np.asarray(lengths, np.int64)
        self.length = int(self._ends[-1])

    def recorded_before(self, spectrum: int) -> Samples:
        """For each segment, how many of its spectra come before this one."""
        return np.asarray(np.clip(spectrum, self._starts, self._ends) - self._starts)

    def pieces(self, start: int, count: int) -> Iterator[tuple[int, int, slice]]:
        """Yield (segment, first spectrum within it, slice of the output) for each overlap."""
        end = start + count
        first_index = int(np.searchsorted(self._ends, start, side="right"))
        for index in range(first_index, int(np.searchsorted(self._starts, end))):
            origin = int(self._starts[index])
            first, last = max(start, origin), min(end, int(self._ends[index]))
            yield index, first - origin, slice(first - start, last - start)
