"""SIGPROC filterbanks, from a file or a pipe."""

import logging
import math
from io import BufferedReader
from pathlib import Path

import numpy as np

from tardis_host.recordings.base import Samples, sum_bits
from tardis_host.recordings.packing import Packing
from tardis_host.recordings.sigproc.described import DescribedByKeywords
from tardis_host.recordings.sigproc.header import Header
from tardis_host.recordings.streams import FileSource, PipeSource
from tardis_model.errors import TardisError

_PROBE_BYTES, _PROBE_SPECTRA = 1 << 18, 8

log = logging.getLogger(__name__)


class Filterbank(DescribedByKeywords):
    """`stream` is positioned just after `header`. It is kept only for a pipe (`path` is None)."""

    format = "SIGPROC"

    def __init__(
        self,
        name: str,
        path: Path | None,
        stream: BufferedReader,
        header: Header,
        stokes: bool | None,
    ) -> None:
        super().__init__(name, header, stokes)
        self.path, values = path, header.values
        self._depth: int = values["nbits"]
        self._packing = Packing(self._depth, header.byte_order, lowest_first=True)
        self._spectrum_bits: int = math.prod(self._shape) * self._depth

        # A live pipe must not wait for a long probe, which only tells whether samples are signed.
        probe_bytes = max(_PROBE_BYTES, _PROBE_SPECTRA * self._spectrum_bits // 8)
        probe = stream.read(probe_bytes if values.get("signed") else -(-self._spectrum_bits // 8))
        if 8 * len(probe) < self._spectrum_bits:
            raise TardisError("it holds a header but no whole spectrum")
        self._source = FileSource(path, header.size) if path else PipeSource(stream, probe)
        self.length = (
            None if self._source.size is None else self._whole_spectra(8 * self._source.size)
        )

        self._is_signed = self._signed(values.get("signed", 0), probe)
        self.zero = self._summed << (self._depth - 1) if self._is_signed else 0
        self.bits = sum_bits(self._depth, self._summed)

    def _whole_spectra(self, bits: int) -> int:
        spectra, spare_bits = divmod(bits, self._spectrum_bits)
        if spare_bits >= 8:
            log.warning("%s ends part way through a spectrum, which is left out", self.name)
        return spectra

    def _signed(self, flag: int, probe: bytes) -> bool:
        if not flag or self._depth not in (8, 16):
            return False
        if flag < 0 and self._depth == 8:
            return True
        # Tools disagree on the other cases, so infer it from the samples: with the wrong
        # signedness, noise that crosses the wrap-around jumps by the whole range.
        size, width = self._depth // 8, math.prod(self._shape)

        def jumps(kind: str) -> float:
            values = np.frombuffer(
                probe, f"{self._packing.byte_order}{kind}{size}", len(probe) // size
            )
            return float(np.abs(values[width:].astype(np.int64) - values[:-width]).sum())

        return jumps("i") < jumps("u")

    def _load(self, start: int, count: int) -> Samples:
        size = math.prod(self._shape)
        values = self._packing.read(self._source.read, start * size, count * size)
        if len(values) < count * size:
            count = self._whole_spectra(len(values) * self._depth)
        products = values[: count * size].reshape(count, *self._shape)[:, : self._summed]
        if self._is_signed:
            products = products ^ (1 << (self._depth - 1))
        return self._intensity(products)
