"""Keeping a pipe's spectra on disk, since refinement needs them and a pipe cannot rewind."""

import logging
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

import numpy as np

from tardis_host.recordings import Recording, Samples
from tardis_host.recordings.base import chunk_spectra
from tardis_host.support.atomic import free_bytes
from tardis_model.errors import TardisError

_MAX_DISK_FRACTION = 0.5  # of the free space; the rest is for the results, and for the recorder

log = logging.getLogger(__name__)


class Spool:
    """Of the `spectra` that have come from `source`, the first `kept` can be played again."""

    def __init__(self, recording: Recording, source: Iterator[Samples], file: FileIO) -> None:
        self._recording, self._source, self._file = recording, source, file
        self._spectrum_bytes = recording.band.channels * np.dtype(recording.dtype).itemsize
        self._must_keep, self._max_kept = True, math.inf
        self.spectra = self.kept = 0

    def keep_what_fits(self) -> None:
        """From now on a lack of room ends the keeping, and not the search."""
        room = _MAX_DISK_FRACTION * free_bytes(Path(tempfile.gettempdir())) / self._spectrum_bytes
        self._must_keep, self._max_kept = False, self.kept + room

    def read(self, start: int, count: int) -> Samples:
        size, count = self._spectrum_bytes, min(count, self.kept - start)
        stored = os.pread(self._file.fileno(), count * size, start * size)
        return np.frombuffer(stored, self._recording.dtype).reshape(count, -1)

    def chunks(self) -> Iterator[Samples]:
        for start in range(0, self.kept, step := chunk_spectra(self._recording.band.channels)):
            yield self.read(start, step)
        for chunk in self._source:
            if self.kept == self.spectra:
                self._keep(chunk)
            self.spectra += len(chunk)
            yield chunk

    def _keep(self, chunk: Samples) -> None:
        if self.kept + len(chunk) > self._max_kept:
            return self._stop("half of its free space is used")
        unwritten = memoryview(chunk.tobytes())
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            return self._stop(error.strerror)
        self.kept += len(chunk)

    def _stop(self, cause: str | None) -> None:
        problem = f"cannot keep more of {self._recording.name} in {tempfile.gettempdir()} ({cause})"
        if self._must_keep:
            raise TardisError(f"{problem}: set TMPDIR to a directory with room for it")
        log.warning(
            "%s: the search goes on, but later candidates are not refined or plotted. Set TMPDIR "
            "to a larger disk to keep more",
            problem,
        )


@contextmanager
def spooled(recording: Recording, source: Iterator[Samples]) -> Iterator[Spool]:
    # Unbuffered, so that a full disk shows at the chunk that it cuts.
    with tempfile.TemporaryFile(buffering=0) as file:
        yield Spool(recording, source, file)
