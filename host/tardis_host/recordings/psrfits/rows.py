"""The rows of a PSRFITS SUBINT table, read a part at a time: one row can take 100 MB."""

import logging
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tardis_host.recordings.base import Samples
from tardis_host.recordings.channels import check_channel_count
from tardis_host.recordings.packing import DEPTHS, Packing
from tardis_host.recordings.psrfits.byte_columns import float_order, integer_form
from tardis_host.recordings.psrfits.fits_tables import FitsTable
from tardis_host.recordings.streams import FileSource
from tardis_model.arrays import Floats
from tardis_model.errors import TardisError

_PROBE_BYTES, _PROBED_ROWS = 1 << 18, 16

log = logging.getLogger(__name__)


class Scaling(NamedTuple):
    """The value of a stored sample is sample * scale + offset."""

    scale: Floats  # (product, channel)
    offset: Floats  # (product, channel)
    weight: Floats  # (channel,)


class Rows:
    """Integers come back unsigned: `zero` has been added to signed ones."""

    def __init__(self, path: Path, table: FitsTable) -> None:
        keywords = table.keywords
        self._fields = dict(table.row.fields or {})
        self._row_bytes = table.row.itemsize
        self._path = path
        self._source = FileSource(path, table.origin)
        self.channels, self.products, self.spectra, self.depth = (
            int(keywords.number(keyword)) for keyword in ("NCHAN", "NPOL", "NSBLK", "NBITS")
        )
        self._spectrum_bits = self.channels * self.products * self.depth
        self._check()
        self.lengths = self._lengths(int(keywords.number("NAXIS2")), keywords.number("NSTOT", 0))

        order, is_signed = ">", self.depth == 16 or keywords.number("SIGNINT", 0) == 1
        if self._fields["DATA"][0].base.itemsize == 1:
            if self.depth == 16:
                order, is_signed = integer_form(self._probe(), self.channels * self.products)
            elif self.depth == 32:
                order = float_order(self._probe())
        self._sign_bit = 1 << (self.depth - 1) if is_signed and self.depth < 32 else 0
        # FITS stores an unsigned 16-bit column as signed numbers and a TZERO.
        stored_zero = keywords.number(f"TZERO{list(self._fields).index('DATA') + 1}", 0)
        self.zero = 0 if stored_zero == self._sign_bit else self._sign_bit
        self._origin = self.zero + abs(keywords.number("ZERO_OFF", 0))
        backend = (table.primary.text("TELESCOP").upper(), table.primary.text("BACKEND").upper())
        lowest_first = self.depth == 1 and backend == ("PARKES", "FB_1BIT")
        self._packing = Packing(self.depth, order, lowest_first)

    def _probe(self) -> bytes:
        """The first few spectra of a row that holds more than padding."""
        size = self._spectrum_bits // 8
        for row in range(0, len(self.lengths), -(-len(self.lengths) // _PROBED_ROWS)):
            count = min(int(self.lengths[row]), max(2, _PROBE_BYTES // size))
            probe = self._source.read(row * self._row_bytes + self._fields["DATA"][1], count * size)
            if any(probe):
                break
        return probe

    def _check(self) -> None:
        check_channel_count(self.channels)
        if self.depth not in DEPTHS:
            raise TardisError(f"its NBITS is {self.depth}, not one of {DEPTHS}")
        if self.products not in (1, 2, 4):
            raise TardisError(f"its NPOL is {self.products}, not 1, 2 or 4")
        if "DATA" not in self._fields:
            raise TardisError("its SUBINT table has no DATA column")
        size = self._fields["DATA"][0].itemsize
        if self.spectra < 1 or size != math.ceil(self.spectra * self._spectrum_bits / 8):
            raise TardisError(
                f"its rows hold {size:,} bytes of DATA, which is not NSBLK × NPOL × NCHAN × NBITS "
                f"= {self.spectra} × {self.products} × {self.channels} × {self.depth} bits: "
                "correct the header"
            )

    def _lengths(self, declared: int, total: float) -> Samples:
        """How many spectra each row holds."""
        if declared < 1:
            raise TardisError("its SUBINT table has no rows, so it holds no spectra")
        count, spare_bytes = divmod(self._source.size, self._row_bytes)
        count, last = min(count, declared), self.spectra
        if count < declared:
            data, at = self._fields["DATA"][:2]
            if (
                at + data.itemsize == self._row_bytes
                and 8 * (spare_bytes - at) >= self._spectrum_bits
            ):
                count, last = count + 1, 8 * (spare_bytes - at) // self._spectrum_bits
            if not count:
                raise TardisError("it ends before its first spectrum: copy it again")
            log.warning("%s is cut short: using the spectra that are whole", self._path)
        before_last = (count - 1) * self.spectra
        if before_last < total < before_last + last:
            last = int(total) - before_last
        return np.append(np.full(count - 1, self.spectra), last)

    def column(self, row: int, name: str) -> Floats | None:
        if name not in self._fields:
            return None
        dtype, at = self._fields[name][:2]
        if dtype.base.kind not in "iuf" or not dtype.itemsize:
            raise TardisError(f"its {name} column does not hold numbers: correct the header")
        stored = self._source.read(row * self._row_bytes + at, dtype.itemsize)
        with np.errstate(invalid="ignore"):
            return np.frombuffer(stored, dtype.base).astype(np.float64)

    def per_channel(self, row: int, name: str, default: float) -> Floats:
        """(product, channel). Some writers give one set of values for all the products."""
        values = self.column(row, name)
        if values is None:
            values = np.full(self.channels, default)
        if len(values) not in (self.channels, self.channels * self.products):
            raise TardisError(
                f"its {name} has {len(values)} values for {self.channels} channels: correct the "
                "header"
            )
        return np.broadcast_to(values.reshape(-1, self.channels), (self.products, self.channels))

    def scaling(self, row: int) -> Scaling:
        scale = self.per_channel(row, "DAT_SCL", 1.0)
        with np.errstate(all="ignore"):
            offset = self.per_channel(row, "DAT_OFFS", 0.0) - self._origin * scale
        return Scaling(scale, offset, self.per_channel(row, "DAT_WTS", 1.0)[0])

    def samples(self, row: int, first: int, count: int) -> tuple[Samples, Samples]:
        """(time, product, channel), and which spectra are not mere zero padding."""
        origin = row * self._row_bytes + self._fields["DATA"][1]
        size = self.products * self.channels
        values = self._packing.read(
            lambda offset, wanted: self._source.read(origin + offset, wanted),
            first * size,
            count * size,
        ).reshape(count, self.products, self.channels)
        is_recorded = np.asarray(values.any(axis=(1, 2)))
        return values ^ self._sign_bit if self._sign_bit else values, is_recorded
