"""Finding a FITS table without reading it: astropy parses the headers and lays out a row."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from tardis_model.errors import TardisError

MAX_HEADER_BYTES = 1 << 20  # of all the headers up to the table's; a real one takes about 20 kB
_BLOCK_BYTES = 2880
_CARD_BYTES = 80


class Keywords:
    """A header, in which a keyword that is blank, "*" or unreadable counts as absent."""

    def __init__(self, header: fits.Header) -> None:
        self._header = header

    def text(self, keyword: str) -> str:
        try:
            with _quietly():
                value = self._header.get(keyword)
        except TardisError:
            return ""
        return str(value).strip().strip("*") if isinstance(value, str | int | float) else ""

    def number(self, keyword: str, default: float | None = None) -> float:
        try:
            if math.isfinite(value := float(self.text(keyword))):
                return value
        except ValueError:
            pass
        if default is None:
            raise TardisError(f"its header gives no number for {keyword}: correct the header")
        return default


@dataclass(frozen=True)
class FitsTable:
    primary: Keywords
    keywords: Keywords
    origin: int  # of the first row, in the file
    row: np.dtype[Any]


def find_table(stream: BinaryIO, name: str) -> FitsTable:
    stream.seek(0)
    budget = MAX_HEADER_BYTES
    primary = None
    while raw := _read_header(stream, budget):
        budget -= len(raw)
        with _quietly():
            header = fits.Header.fromstring(raw.decode("ascii", errors="replace"))
        keywords = Keywords(header)
        primary = primary or keywords
        with _quietly():
            if keywords.text("EXTNAME").upper() == name:
                return FitsTable(primary, keywords, stream.tell(), _row(keywords))
            stream.seek(max(0, header.data_size_padded), 1)
    raise TardisError(f"it is FITS with no {name} table, so not PSRFITS")


def _read_header(stream: BinaryIO, budget: int) -> bytes:
    blocks: list[bytes] = []
    while len(block := stream.read(_BLOCK_BYTES)) == _BLOCK_BYTES:
        blocks.append(block)
        if len(blocks) * _BLOCK_BYTES > budget:
            raise TardisError(f"its headers run past the limit of {MAX_HEADER_BYTES:,} bytes")
        if any(block[at : at + 8] == b"END     " for at in range(0, _BLOCK_BYTES, _CARD_BYTES)):
            return b"".join(blocks)
    if blocks or block:
        raise TardisError("it ends inside a header: copy it again")
    return b""


def _row(keywords: Keywords) -> np.dtype[Any]:
    columns = [
        fits.Column(keywords.text(f"TTYPE{n}").upper() or f"#{n}", keywords.text(f"TFORM{n}"))
        for n in range(1, min(int(keywords.number("TFIELDS")), 999) + 1)
    ]
    row: np.dtype[Any] = fits.ColDefs(columns).dtype.newbyteorder(">")
    if row.itemsize != keywords.number("NAXIS1"):
        raise TardisError("its columns do not add up to the length of a row: correct the header")
    return row


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence astropy's warnings about non-standard headers, and convert its errors to ours."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except TardisError:
            raise
        except Exception as error:  # astropy has no one type for a damaged header
            raise TardisError(f"a FITS header is damaged ({str(error)[:120]})") from None
