"""Which header each spectrum in the ring belongs to."""

import math
from collections.abc import Sequence

from tardis_host.recordings import Recording


class Observations:
    def __init__(self, headers: Sequence[Recording]) -> None:
        # For each beam, in order: the spectrum at which an observation starts, and its header.
        self._starts: list[list[tuple[float, Recording]]] = [[(-math.inf, one)] for one in headers]

    def note(self, beam: int, start: int, header: Recording) -> None:
        """The beam's spectra from `start` on belong to this header."""
        if header is not self._starts[beam][-1][1]:
            earlier = [pair for pair in self._starts[beam] if pair[0] < start]
            self._starts[beam] = [*earlier, (start, header)]

    def at(self, spectrum: int) -> list[Recording]:
        """Each beam's header."""
        return [
            next(header for start, header in reversed(starts) if start <= spectrum)
            for starts in self._starts
        ]

    def next_change(self, spectrum: int) -> float:
        later = (start for starts in self._starts for start, _ in starts if start > spectrum)
        return min(later, default=math.inf)

    def forget_before(self, spectrum: float) -> None:
        for starts in self._starts:
            while len(starts) > 1 and starts[1][0] <= spectrum:
                starts[:2] = [(-math.inf, starts[1][1])]
