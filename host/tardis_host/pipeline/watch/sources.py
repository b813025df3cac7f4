"""From what the user names to threads that fill the ring."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from tardis_host.conditioning.scaling import FloatScaling
from tardis_host.live.ring import Ring
from tardis_host.live.source import Arrival, LiveSource
from tardis_host.live.spead import SpeadListener
from tardis_host.live.streams import DadaListener, Piped, Replayed, refuse_averaging
from tardis_host.recordings import Reading, Recording
from tardis_host.recordings.derived import Joined, observations
from tardis_host.recordings.opening import is_pipe, open_source
from tardis_host.support.messages import EXPECTED_ERRORS, explain
from tardis_host.support.utc import unix_of
from tardis_model.arrays import Raw
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

_SCALING_SPECTRA = 256  # floats wait for so many, which set their gains
_FIRST_WAIT_S = 5.0  # of files, for a live source to begin
_PACED_S = 0.03

log = logging.getLogger(__name__)


@contextmanager
def open_sources(names: Sequence[str], band: Band, reading: Reading) -> Iterator[list[LiveSource]]:
    """In order. A file gives one for each beam, and the files of one observation are joined."""
    if names.count("-") > 1:
        raise TardisError("standard input can be given only once")
    files: dict[int, Recording] = {}
    sources: dict[int, LiveSource] = {}
    with ExitStack() as stack:
        for name in names:
            place, scheme = len(files) + len(sources), name.rpartition("://")[0].lower()
            if scheme:
                refuse_averaging(name, reading)
                sources[place] = _listener(scheme, name, band, len(names) == 1)
                stack.callback(sources[place].close)
                continue
            stored_band = reading.stored_band(band)
            beams = [] if is_pipe(name) else open_source(name, reading.polarisations, stored_band)
            if beams and beams[0].length:
                files.update(enumerate(beams, place))
            else:
                sources[place] = Piped(name, band, reading, len(names) == 1)
        for places in observations(files, across_gaps=True):
            parts = [files[place] for place in places]
            sources[min(places)] = Replayed(Joined(parts) if parts[1:] else parts[0], reading)
        yield [sources[place] for place in sorted(sources)]


def _listener(scheme: str, name: str, band: Band, is_alone: bool) -> LiveSource:
    if scheme == "spead":
        return SpeadListener(name, band)
    if scheme == "dada":
        return DadaListener(name, band, is_alone)
    raise TardisError(
        f"{name} is not a source: give a file, -, dada://HOST:PORT or spead://HOST:PORT"
    )


class SourceThreads:
    """A thread for each source. Files go at the sky's pace if they are `paced`."""

    def __init__(self, sources: Sequence[LiveSource], ring: Ring, paced: bool) -> None:
        self._sources, self._ring, self._paced = sources, ring, paced
        self._is_live, self._began = threading.Event(), math.nan
        self.failed, self._has_warned = 0, False

    def start(self) -> None:
        files = [one.beams[0] for one in self._sources if isinstance(one, Replayed)]
        if dates := [one.start_mjd for one in files if one.start_mjd]:
            self._ring.place(unix_of(min(dates)))
        if len(files) == len(self._sources):
            self._is_live.set()
        first = 0
        for source in self._sources:
            beams = range(first, first := first + len(source.beams))
            for beam, header in zip(beams, source.beams, strict=True):
                self._ring.begin_observation(beam, -math.inf, header)
            threading.Thread(target=self._feed, args=(source, beams), daemon=True).start()

    def _feed(self, source: LiveSource, beams: range) -> None:
        ring, scalings = self._ring, [_Scaling() for _ in beams]
        put = self._put_in_time if self._paced and isinstance(source, Replayed) else ring.put
        headers = list(source.beams)
        try:
            for arrival in filter(None, source.arrivals()):
                if not isinstance(source, Replayed):
                    self._is_live.set()
                for one in scalings[arrival.beam].integers(arrival):
                    start = ring.place(one.start, one.first)
                    if (header := source.beams[one.beam]) is not headers[one.beam]:
                        ring.begin_observation(beams[one.beam], start, header)
                        headers[one.beam] = header
                    self._warn_if_undated()
                    if not put(beams[one.beam], start, one.samples, one.first_channel):
                        return
        except Exception as error:
            self.failed += 1
            log.error("%s", explain(error) if isinstance(error, EXPECTED_ERRORS) else repr(error))
        finally:
            ring.end(beams)

    def _warn_if_undated(self) -> None:
        if not self._ring.is_dated and not self._has_warned:
            self._has_warned = True
            log.warning("the source has no date: its start is taken from this computer's clock")

    def _put_in_time(self, beam: int, start: int, spectra: Raw, first_channel: int) -> bool:
        ring, sample_s = self._ring, self._ring.band.sample_s
        if math.isnan(self._began):
            self._is_live.wait(_FIRST_WAIT_S)
            self._began = time.monotonic() - ring.taken * sample_s
        for at in range(0, len(spectra), step := max(1, round(_PACED_S / sample_s))):
            piece = spectra[at : at + step]
            time.sleep(
                max(self._began + (start + at + len(piece)) * sample_s - time.monotonic(), 0)
            )
            if not ring.put(beam, start + at, piece, first_channel):
                return False
        return True


class _Scaling:
    """One beam's floats as 16-bit integers, by gains that its first spectra set."""

    def __init__(self) -> None:
        self._scaled: FloatScaling | None = None
        self._held: list[Arrival] = []

    def integers(self, arrival: Arrival) -> list[Arrival]:
        if arrival.samples.dtype.kind != "f":
            return [arrival]
        self._held += [arrival] * bool(self._scaled or arrival.samples.any())
        if self._scaled is None:
            if sum(len(one.samples) for one in self._held) < _SCALING_SPECTRA:
                return []
            head = np.concatenate([one.samples for one in self._held])
            self._scaled = FloatScaling(head[head.any(axis=1)])
        held, self._held = self._held, []
        return [one._replace(samples=self._scaled(one.samples)) for one in held]
