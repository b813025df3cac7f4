"""Sources that are read in order: recordings, pipes, and the connections of `dada_dbnic`."""

import itertools
import logging
import math
import select
import socket
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from tardis_host.live.ring import DeliveryPolicy
from tardis_host.live.source import Arrival, Arrivals, LiveSource, expected_header
from tardis_host.recordings import Reading, Recording
from tardis_host.recordings.base import replace_non_finite
from tardis_host.recordings.channels import is_same_band
from tardis_host.recordings.dada.reader import DadaPiece, DadaPipe, StreamReader
from tardis_host.recordings.opening import open_source
from tardis_host.recordings.streams import PeekableStream
from tardis_host.support.addresses import parse_address
from tardis_host.support.messages import explain
from tardis_host.support.utc import unix_of
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

DADA_PORT = 56056
PATIENCE_S = 1.0  # these lose nothing, so a beam that lags is likely to come
_PIECE_S, _WAKE_S = 0.03, 0.2
_HUNG_S = 2.0  # a sender that is silent for so long gives way to a new one
_SAME_SAMPLE = 1e-8  # a third of a millisecond in a night

log = logging.getLogger(__name__)


class Replayed(LiveSource):
    """One beam of a file. It is always waited for."""

    policy = DeliveryPolicy(math.inf)

    def __init__(self, stored: Recording, reading: Reading) -> None:
        self.stored, self.beams = stored, [reading.apply(stored)]

    def arrivals(self) -> Arrivals:
        return _played(self.beams[0])


class _Stream(LiveSource):
    """It may bring several beams only if it is the sole source: others cannot await its header."""

    policy = DeliveryPolicy(PATIENCE_S)

    def __init__(self, name: str, band: Band, is_alone: bool) -> None:
        self._name, self._band, self._awaits_header = name, band, is_alone
        self.beams = [expected_header(name, band)]
        self._arrivals = self._read()
        while self._awaits_header and self.stored is None:
            next(self._arrivals)
        self._awaits_header = False

    def arrivals(self) -> Arrivals:
        return self._arrivals

    @abstractmethod
    def _read(self) -> Arrivals:
        """It yields None after each header that it accepts."""

    def _accept_header(self, beams: Sequence[Recording], stored: Recording) -> None:
        """Take what a header says, if it is what the search was set up for."""
        new, old = beams[0], self.beams[0]
        is_exact = math.isclose(new.band.sample_s, old.band.sample_s, rel_tol=_SAME_SAMPLE)
        if not (is_same_band(new.band, old.band) and (is_exact or self._awaits_header)):
            band = new.band
            raise TardisError(
                f"{self._name} has low_mhz = {band.low_mhz:.10g}, high_mhz = {band.high_mhz:.10g}, "
                f"channels = {band.channels} and sample_s = {band.sample_s:.12g}: change the "
                "survey's [band] to match"
            )
        if not self._awaits_header and (len(beams) != len(self.beams) or new.bits > 8 >= old.bits):
            raise TardisError(
                f"{self._name} brings {len(beams)} beams of {new.bits} bits, which were not "
                "expected: start again with it as the only source"
            )
        self.beams, self.stored = list(beams), stored

    def _dada(self, pieces: Iterator[DadaPiece]) -> Arrivals:
        for beams, first, samples in pieces:
            if not samples.shape[1]:
                self._accept_header(beams, beams[0])
                self._levels = np.zeros((len(beams), samples.shape[2]), np.float32)
                yield None
                continue
            # A long page goes in by slices, so that no beam waits for all of another's.
            for at in range(0, samples.shape[1], step := 8 * _piece_spectra(beams[0].band)):
                for beam, spectra in enumerate(samples[:, at : at + step]):
                    finite = replace_non_finite(spectra, self._levels[beam])
                    yield Arrival(beam, beams[0].began, first + at, finite, beams[beam])


class Piped(_Stream):
    """SIGPROC or DADA on standard input or a named pipe."""

    def __init__(self, path: str, band: Band, reading: Reading, is_alone: bool) -> None:
        self._path, self._reading = path, reading
        super().__init__("stdin" if path == "-" else path, band, is_alone)

    def _read(self) -> Arrivals:
        reading = self._reading
        pipe = open_source(self._path, reading.polarisations, reading.stored_band(self._band))[0]
        if isinstance(pipe, DadaPipe):
            refuse_averaging(self._name, reading)
            yield from self._dada(itertools.chain([pipe.opening], pipe.pieces))
        else:
            self._accept_header([reading.apply(pipe)], pipe)
            yield None
            yield from _played(self.beams[0])


class DadaListener(_Stream):
    """It never ends. Like `dada_nicdb`, it takes a connection for each transfer, and replies."""

    def __init__(self, where: str, band: Band, is_alone: bool) -> None:
        address = parse_address(where, "dada", DADA_PORT)
        if address.settings:
            raise TardisError(f"{where} needs nothing after its port: the header tells the rest")
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            self._server = socket.create_server(address[:2], family=family)
        except OSError as error:
            raise TardisError(f"cannot listen on {address}: {error.strerror}") from None
        name = f"dada://{address._replace(port=self._server.getsockname()[1])}"
        log.info("listening on %s", name)
        self._is_closed, self._reader = False, StreamReader(name, band)
        super().__init__(name, band, is_alone)

    def close(self) -> None:
        self._is_closed = True

    def _read(self) -> Arrivals:
        with self._server:
            while not self._is_closed:
                if not select.select([self._server], [], [], _WAKE_S)[0]:
                    yield None
                    continue
                try:
                    with self._server.accept()[0] as sender:
                        yield from self._transfers(sender)
                except OSError as error:
                    self.unreadable += 1
                    log.error("lost a connection to %s: %s", self._name, explain(error))

    def _transfers(self, sender: socket.socket) -> Arrivals:
        reader, stream = self._reader, PeekableStream(lambda most: self._receive(sender, most))
        try:
            yield from self._dada(reader.read(stream))
        except TardisError as error:
            self.unreadable += 1
            log.error("left out a transfer to %s: %s", self._name, error)
            reader.forget()
            # `dada_dbnic` gives up after a failed transfer, and its ring's writer then blocks.
            while reader.header and (unwanted := stream.some(1 << 20)):
                reader.received += len(unwanted)
        if reader.header:
            with suppress(OSError, TardisError):  # other senders do not wait for a reply
                sender.settimeout(_HUNG_S)
                sender.sendall(reader.header.acknowledgement(reader.received))

    def _receive(self, sender: socket.socket, most: int) -> bytes:
        heard = time.monotonic()
        with suppress(ConnectionError):
            while not self._is_closed:
                if select.select([sender], [], [], _WAKE_S)[0]:
                    return sender.recv(most)
                is_silent = time.monotonic() - heard > _HUNG_S
                if is_silent and select.select([self._server], [], [], 0)[0]:
                    break
        return b""


def refuse_averaging(name: str, reading: Reading) -> None:
    if (reading.average_time, reading.average_channels) != (1, 1):
        raise TardisError(f"{name} cannot be averaged here: have its sender do that")


def _played(recording: Recording) -> Arrivals:
    start, first = recording.start_mjd and unix_of(recording.start_mjd), 0
    # A file is slow to read in small pieces, and a pipe would be late in large ones.
    step = _piece_spectra(recording.band) * (1 if recording.length is None else 8)
    for chunk in recording.chunks(step):
        yield Arrival(0, start, first, chunk, recording)
        first += len(chunk)


def _piece_spectra(band: Band) -> int:
    return 8 * max(1, round(_PIECE_S / band.sample_s / 8))
