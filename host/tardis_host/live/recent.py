"""The last spectra of a stream of beams, kept for a second look."""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tardis_model.arrays import Raw


class Recent:
    def __init__(self) -> None:
        self._chunks, self.span = deque[tuple[int, Raw]](), range(0)

    def add(self, chunk: Raw, needed_from: int) -> None:
        """Keep a copy of (time, beam, channel) spectra, and forget those that are not needed."""
        if len(chunk):
            self._chunks.append((self.span.stop, chunk.copy()))
            while len(self._chunks) > 1 and self._chunks[1][0] <= needed_from:
                self._chunks.popleft()
            self.span = range(self._chunks[0][0], self.span.stop + len(chunk))

    def read(self, beam: int, first: int, end: int) -> Raw:
        held = ((at, chunk) for at, chunk in self._chunks if first - len(chunk) < at < end)
        return np.concatenate([one[max(first - at, 0) : end - at, beam] for at, one in held])


class Beams(Protocol):
    @property
    def span(self) -> range: ...

    def read(self, beam: int, first: int, end: int) -> Raw: ...


@dataclass(frozen=True)
class OneBeam:
    beams: Beams
    number: int

    @property
    def span(self) -> range:
        return self.beams.span

    def read(self, first: int, end: int) -> Raw:
        return self.beams.read(self.number, first, end)
