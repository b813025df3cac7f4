"""DADA files, and streams in which each header is followed by some of an observation's bytes."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tardis_host.recordings.base import DAY_S, Recording, RecordingMetadata, Samples, beam_name
from tardis_host.recordings.dada.dialects import Layout, layout_of
from tardis_host.recordings.dada.header import (
    DEFAULT_HEADER_BYTES,
    DadaHeader,
    is_header,
    read_header,
)
from tardis_host.recordings.dada.positions import beam_pointing
from tardis_host.recordings.quantising import recorded_noise
from tardis_host.recordings.streams import FileSource, PeekableStream
from tardis_host.support.utc import from_dada, mjd_of, unix_of
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

_MAX_GAP_SPECTRA = 1 << 24
_COMPARED_SPECTRA = 256

log = logging.getLogger(__name__)


class DadaBeam(RecordingMetadata):
    """One beam's metadata. `first` is its first spectrum's index within the observation."""

    format = "DADA"

    def __init__(self, name: str, header: DadaHeader, layout: Layout, beam: int = 0) -> None:
        self.layout = layout
        self.name = name if layout.beams == 1 else f"{name} beam {beam}"
        self.band, self.file_order, self.bits = layout.order.band, layout.order.slots, layout.bits
        self.source_name = header.text("SOURCE")
        names = beam_name(header.text("BEAM")), str(beam) * (layout.beams > 1)
        self.header_beam = ".".join(filter(None, names))
        self.pointing, self.shares_pointing = beam_pointing(header, layout, beam)
        if (stated := from_dada(header.text("UTC_START"))) is not None:
            self.utc_start = math.floor(stated)
        self.beam, self.began = beam, _began(header)
        self.first = -(-header.offset // layout.page_bytes) * layout.spectra
        if self.began is not None:
            self.start_mjd = mjd_of(self.began) + self.first * self.band.sample_s / DAY_S


class DadaFile(DadaBeam):
    def __init__(
        self, name: str, path: Path, header: DadaHeader, layout: Layout, beam: int
    ) -> None:
        super().__init__(name, header, layout, beam)
        self.path, page_bytes = path, self.layout.page_bytes
        self._source = FileSource(path, header.size + -header.offset % page_bytes)
        pages, spare = divmod(self._source.size, page_bytes)
        if pages < 1:
            raise TardisError("it holds a header but no whole spectrum")
        self.length = pages * layout.spectra
        self._spare_bytes = spare

    def check_end(self, header: DadaHeader) -> int:
        """How many spectra to use. A stated size may be left over from an earlier stage, so what
        lies past it is used if it looks like what lies before it."""
        size, length = self.layout.page_bytes, self.length or 0
        within = header.transfer_bytes - -header.offset % size
        if within < size or (past := self._source.size - within) <= 0:
            if self._spare_bytes:
                log.warning(
                    "%s ends part way through a spectrum or page, which is left out", self.name
                )
            return length
        end, count = within // size * self.layout.spectra, _COMPARED_SPECTRA
        level, sigma = recorded_noise(self.read(end - count, count))
        later_level, later_sigma = recorded_noise(later := self.read(end, count))
        is_alike = np.abs(later_level - level) <= sigma
        is_alike &= (later_sigma <= 2 * sigma) & (sigma <= 2 * later_sigma)
        goes_on = len(later) > 1 and 2 * is_alike.sum() > len(is_alike)
        fate = "look like its data, and are used" if goes_on else "are left out"
        log.warning("%s has %d bytes past its FILE_SIZE, which %s", self.name, past, fate)
        return length if goes_on else end

    def _load(self, start: int, count: int) -> Samples:
        layout, spectra, size = self.layout, self.layout.spectra, self.layout.page_bytes
        end, step = -(-(start + count) // spectra), max(1, (1 << 24) // size)
        parts = []
        for page in range(start // spectra, end, step):  # in batches, as pages hold every beam
            pages = self._source.read(page * size, min(step, end - page) * size)
            parts.append(layout.decode(pages, slice(self.beam, self.beam + 1))[0])
        return np.concatenate(parts)[start % spectra :][:count]


class DadaPiece(NamedTuple):
    beams: list[DadaBeam]  # the same list for as long as the observation goes on
    first: int  # spectra since its start
    samples: Samples  # (beam, time, channel)


class StreamReader:
    """Reads an observation's transfers, from one stream or from several in turn.

    A transfer may end inside a spectrum, so its last bytes are held for the next one.
    """

    def __init__(self, name: str, band: Band | None, stokes: bool | None = None) -> None:
        self._name, self._band, self._stokes = name, band, stokes
        self._beams: list[DadaBeam] = []
        self._facts: dict[str, str] | None = None
        self._held, self._offset = bytearray(), 0  # the offset is that of the first byte held
        self.header: DadaHeader | None = None  # of the latest transfer
        self.received = 0  # bytes of that transfer

    def read(self, stream: PeekableStream) -> Iterator[DadaPiece]:
        """Yield spectra as they arrive. An empty piece marks the start of each observation."""
        self.header = None
        while stream.peek(1):
            self.header, self.received = (header := read_header(stream.peek)), 0
            stream.take(header.size)
            yield from self._begin_transfer(header)
            size = header.transfer_bytes or math.inf
            while piece := stream.some(int(min(size - self.received, 1 << 22))):
                self.received += len(piece)
                yield from self._whole_pages(piece)
                if self.received == size:
                    if is_header(stream.peek(DEFAULT_HEADER_BYTES)):
                        break
                    size = math.inf  # the size was left over from an earlier stage
                    if stream.peek(1):
                        log.warning("%s goes on past the size in its header", self._name)

    def forget(self) -> None:
        """Take the next transfer as the start of an observation, whatever its header says."""
        self._facts = None

    def _begin_transfer(self, header: DadaHeader) -> Iterator[DadaPiece]:
        varying = ("OBS_OFFSET", "FILE_", "TRANSFER_")
        facts = {key: value for key, value in header.values.items() if not key.startswith(varying)}
        if facts != self._facts or header.offset != self._offset + len(self._held):
            layout = layout_of(header, self._band, self._stokes)
            beams = [DadaBeam(self._name, header, layout, n) for n in range(layout.beams)]
            self._beams, self._facts = beams, facts
            self._held, self._offset = bytearray(), header.offset
            nothing = np.zeros((layout.beams, 0, layout.sizes["F"]), np.uint8)
            yield DadaPiece(beams, beams[0].first, nothing)

    def _whole_pages(self, piece: bytes) -> Iterator[DadaPiece]:
        layout, held = self._beams[0].layout, self._held
        held += piece
        skipped = min(-self._offset % layout.page_bytes, len(held))
        whole = (len(held) - skipped) // layout.page_bytes * layout.page_bytes
        first = (self._offset + skipped) // layout.page_bytes * layout.spectra
        pages = bytes(held[skipped : skipped + whole])
        del held[: skipped + whole]
        self._offset += skipped + whole
        if whole:
            yield DadaPiece(self._beams, first, layout.decode(pages))


class DadaPipe(Recording):
    """One beam, read once and in order. What is lost between transfers counts as dropped."""

    def __init__(self, pieces: Iterator[DadaPiece], opening: DadaPiece) -> None:
        self._beam = opening.beams[0]
        self._describe_like(self._beam)
        self.pieces, self.opening = pieces, opening
        self._held: Samples = opening.samples[0].astype(self.dtype)
        self._held_from = 0

    def _load(self, start: int, count: int) -> Samples:
        if start < self._held_from:
            raise TardisError("a pipe can be read only once, in order: save it to a file first")
        parts = [self._held[start - self._held_from :]]
        end = self._held_from + len(self._held)
        while end < start + count and (piece := next(self.pieces, None)):
            gap, beam = piece.first - self._beam.first - end, piece.beams[0]
            facts = ((one.began, one.band, one.bits, one.name) for one in (beam, self._beam))
            if next(facts) != next(facts) or not 0 <= gap <= _MAX_GAP_SPECTRA:
                raise TardisError(f"{self.name} goes on to another observation: use `watch`")
            if gap:
                log.warning("%s lacks %d spectra, which count as dropped", self.name, gap)
            lost = np.broadcast_to(self._held.dtype.type(0), (gap, self.band.channels))
            for part in (lost, piece.samples[0]):
                parts.append(part[max(start - end, 0) :])
                end += len(part)
        self._held = np.concatenate(parts)
        self._held_from = end - len(self._held)
        return self._held[:count]


def open_dada(
    name: str, path: Path | None, stream: PeekableStream, band: Band | None, stokes: bool | None
) -> list[Recording]:
    """A file's beams. A pipe, or a file saved from one with its later headers, gives a DadaPipe."""
    header = read_header(stream.peek)
    if path is not None and not _has_another_header(path, header):
        layout = layout_of(header, band, stokes)
        beams = [DadaFile(name, path, header, layout, beam) for beam in range(layout.beams)]
        length = beams[0].check_end(header)
        for beam in beams:
            beam.length = length
        return list(beams)
    pieces = StreamReader(name, band, stokes).read(stream)
    return [DadaPipe(pieces, next(pieces))]


def _has_another_header(path: Path, header: DadaHeader) -> bool:
    rest = FileSource(path, header.size + header.transfer_bytes)
    return rest.size >= DEFAULT_HEADER_BYTES and is_header(rest.read(0, DEFAULT_HEADER_BYTES))


def _began(header: DadaHeader) -> float | None:
    """The observation's start, in Unix seconds."""
    stated = header.text("UTC_START")
    began = from_dada(stated)
    if began is not None:
        began += header.number("PICOSECONDS", default=0) / 1e12
    if re.fullmatch(r"[0-9]{5}(\.[0-9]*)?", header.text("MJD_START")):
        # FREDDA's own key. Elsewhere it repeats UTC_START, at times with too few digits.
        by_mjd = unix_of(header.number("MJD_START"))
        if began is None or ("DORDER" in header and 1e-5 < abs(by_mjd - began) < 1):
            return by_mjd
    if stated and began is None:
        raise TardisError(f"its UTC_START is {stated[:40]!r}, not like 2026-01-31-23:59:59")
    return began
