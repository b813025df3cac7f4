"""The threads that carry spectra from the sources to the ring."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from tardis_host.conditioning.scaling import STEP_SPECTRA, FloatScaling
from tardis_host.live.dating import Dating
from tardis_host.live.ring import Ring
from tardis_host.live.source import Arrival, LiveSource
from tardis_host.live.streams import Replayed
from tardis_host.recordings import Recording
from tardis_host.recordings.base import RecordingMetadata
from tardis_host.support.messages import explain
from tardis_host.support.utc import unix_of

_FIRST_WAIT_S = 5.0  # how long files wait for a live source to begin
_PACED_S = 0.03
_WARN_EVERY_S = 60.0

log = logging.getLogger(__name__)


class SourceThreads:
    """A thread for each source. Files are replayed in real time if they are `paced`."""

    def __init__(self, sources: Sequence[LiveSource], ring: Ring, paced: bool) -> None:
        self._sources, self._ring, self._paced = sources, ring, paced
        self._is_live, self._began = threading.Event(), math.nan
        self.failed, self._warned_at = 0, -math.inf

    def start(self) -> None:
        files = [one.beams[0] for one in self._sources if isinstance(one, Replayed)]
        if dates := [one.start_mjd for one in files if one.start_mjd]:
            self._ring.place(unix_of(min(dates)))
        if len(files) == len(self._sources):
            self._is_live.set()
        first = 0
        for source in self._sources:
            beams = range(first, first := first + len(source.beams))
            threading.Thread(target=self._feed, args=(source, beams), daemon=True).start()

    def _feed(self, source: LiveSource, beams: range) -> None:
        put = self._put_in_time if self._paced and isinstance(source, Replayed) else self._put
        try:
            for arrival in _as_integers(self._dated(source), len(beams)):
                if not put(beams[arrival.beam], arrival):
                    return
        except Exception as error:
            self.failed += 1
            log.error("%s", explain(error))
        finally:
            self._ring.end(beams)

    def _dated(self, source: LiveSource) -> Iterator[Arrival]:
        """An arrival whose time cannot be believed gets a header with no date."""
        sample_s, datings = self._ring.band.sample_s, [Dating() for _ in source.beams]
        undated: dict[int, tuple[Recording, Recording]] = {}  # by beam: a header, and its copy
        for one in filter(None, source.arrivals()):
            if not isinstance(source, Replayed):
                self._is_live.set()
            if one.start is None:
                self._warn_of_unknown_time(f"{one.header.name} has no date")
            else:
                start, length_s = one.start + one.first * sample_s, len(one.samples) * sample_s
                if not datings[one.beam].follow(one.start, start, length_s):
                    self._warn_of_unknown_time(
                        f"the timestamps of {one.header.name} jumped back or into the future"
                    )
                    if one.beam not in undated or undated[one.beam][0] is not one.header:
                        undated[one.beam] = one.header, _without_date(one.header)
                    one = one._replace(header=undated[one.beam][1])
            yield one

    def _warn_of_unknown_time(self, cause: str) -> None:
        if time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warned_at = time.monotonic()
            log.warning("%s: its candidates get no UTC, and send no trigger", cause)

    def _put(self, beam: int, one: Arrival) -> bool:
        start = self._ring.place(one.start, one.first)
        return self._ring.put(beam, start, one.samples, one.header, one.first_channel)

    def _put_in_time(self, beam: int, one: Arrival) -> bool:
        ring, sample_s = self._ring, self._ring.band.sample_s
        start = ring.place(one.start, one.first)
        if math.isnan(self._began):
            self._is_live.wait(_FIRST_WAIT_S)
            self._began = time.monotonic() - ring.taken * sample_s
        for at in range(0, len(one.samples), step := max(1, round(_PACED_S / sample_s))):
            piece = one.samples[at : at + step]
            due = self._began + (start + at + len(piece)) * sample_s
            time.sleep(max(due - time.monotonic(), 0))
            if not ring.put(beam, start + at, piece, one.header):
                return False
        return True


def _without_date(header: Recording) -> Recording:
    copy = RecordingMetadata.of(header)
    copy.start_mjd = copy.began = copy.utc_start = None
    return copy


def _as_integers(arrivals: Iterator[Arrival], beams: int) -> Iterator[Arrival]:
    scalings = [_Scaling() for _ in range(beams)]
    for one in arrivals:
        yield from scalings[one.beam].add(one) if one.samples.dtype.kind == "f" else [one]
    for scaling in scalings:
        yield from scaling.release(everything=True)


class _Scaling:
    """One beam's floats as 16-bit integers. Arrivals are held until their gains are known."""

    def __init__(self) -> None:
        self._scaling: FloatScaling | None = None
        self._held, self._released = deque[Arrival](), 0  # the second counts spectra

    def add(self, arrival: Arrival) -> Iterator[Arrival]:
        if self._scaling:
            self._scaling.follow(arrival.samples)
        elif not arrival.samples.any():
            return
        self._held.append(arrival)
        if self._scaling or sum(len(one.samples) for one in self._held) >= STEP_SPECTRA:
            yield from self.release()

    def release(self, everything: bool = False) -> Iterator[Arrival]:
        held = self._held
        if held and not self._scaling:
            head = np.concatenate([one.samples for one in held])
            self._scaling = FloatScaling.before_any_step(head[head.any(axis=1)])
            self._scaling.follow(head)
        while held and self._scaling:
            first, end = self._released, self._released + len(held[0].samples)
            if end > self._scaling.settled and not everything:
                return
            one, self._released = held.popleft(), end
            yield one._replace(samples=self._scaling(one.samples, first))
