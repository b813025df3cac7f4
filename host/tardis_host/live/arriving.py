"""Reading a stream as it arrives."""

import logging
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tardis_host.recordings import Recording, Samples
from tardis_host.recordings.streams import ending_pipes
from tardis_host.support.signals import Shutdown

_PIECE_S = 0.05  # of data, read at a time
_IDLE_S = 0.05
_MAX_HELD_VALUES = 1 << 26  # while the search catches up, as it must after its lead-in
_MAX_HELD_S = 60.0
_WATCH_S = 5.0

log = logging.getLogger(__name__)

_Pieces = queue.Queue[Samples | Exception | None]


@contextmanager
def arriving(recording: Recording) -> Iterator[Iterator[Samples]]:
    """A pipe's spectra in small pieces, with an empty one whenever none has come for a moment.

    The first Ctrl-C ends the stream, so that its results are still written.
    """
    band = recording.band
    step = 8 * max(1, round(_PIECE_S / band.sample_s / 8))
    held = min(_MAX_HELD_VALUES / band.channels, _MAX_HELD_S / band.sample_s)
    pieces: _Pieces = queue.Queue(max(int(held / step), 1))

    def read() -> None:
        try:
            for piece in recording.chunks(step):
                pieces.put(piece)
            pieces.put(None)
        except Exception as error:
            pieces.put(error)

    with ending_pipes() as end, Shutdown().listening(end):
        threading.Thread(target=read, daemon=True).start()
        yield _taken(pieces, recording)


def _taken(pieces: _Pieces, recording: Recording) -> Iterator[Samples]:
    since, spectra, has_warned = time.monotonic(), 0, False
    while True:
        if (passed_s := time.monotonic() - since) > _WATCH_S:
            speed = spectra * recording.band.sample_s / passed_s
            if speed < 1 and pieces.full() and not has_warned:
                log.warning(
                    "the search runs at %.2g times real time, and %s is now being held up: "
                    "use narrower samples, or average in time or frequency",
                    speed,
                    recording.name,
                )
                has_warned = True
            since, spectra = time.monotonic(), 0
        try:
            piece = pieces.get(timeout=_IDLE_S)
        except queue.Empty:
            piece = np.zeros((0, recording.band.channels), recording.dtype)
        if piece is None:
            return
        if isinstance(piece, Exception):
            raise piece
        spectra += len(piece)
        yield piece
