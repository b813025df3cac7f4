"""The latest spectra of a stream of beams, kept in memory."""

from collections import deque

import numpy as np

from tardis_host.recordings.blocks import RawSpectra
from tardis_model.arrays import Raw


class RecentSpectra(RawSpectra):
    def __init__(self, beams: int) -> None:
        self.beams, self._chunks, self._span = beams, deque[tuple[int, Raw]](), range(0)

    @property
    def span(self) -> range:
        return self._span

    def add(self, chunk: Raw, needed_from: int) -> None:
        """Keep a copy of (time, beam, channel) spectra, and forget those before `needed_from`."""
        if len(chunk):
            self._chunks.append((self._span.stop, chunk.copy()))
            while len(self._chunks) > 1 and self._chunks[1][0] <= needed_from:
                self._chunks.popleft()
            self._span = range(self._chunks[0][0], self._span.stop + len(chunk))

    def read(self, beam: int, first: int, end: int) -> Raw:
        held = ((at, chunk) for at, chunk in self._chunks if first - len(chunk) < at < end)
        return np.concatenate([one[max(first - at, 0) : end - at, beam] for at, one in held])
