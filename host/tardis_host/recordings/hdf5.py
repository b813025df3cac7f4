"""Breakthrough Listen's filterbanks in HDF5, as rawspec and blimpy write them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 (importing it gives h5py the bitshuffle filter)
import numpy as np

from tardis_host.recordings.base import FLOAT_BITS, Samples, sum_bits
from tardis_host.recordings.sigproc.described import DescribedByKeywords
from tardis_host.recordings.sigproc.header import Header
from tardis_host.support.angles import to_packed
from tardis_model.errors import TardisError

MAX_CHUNK_BYTES = 1 << 30  # a chunk is unpacked whole
_NUMBERS = {
    int: ("telescope_id", "data_type", "nchans", "ibeam"),
    float: ("tstart", "tsamp", "fch1", "foff", "src_raj", "src_dej"),
}


class Hdf5Filterbank(DescribedByKeywords):
    """Holds no open file, so that it can go to another process."""

    format = "HDF5"

    def __init__(self, name: str, path: Path, stokes: bool | None) -> None:
        self.path = path
        with _dataset(path) as data:
            _check(data)
            values, stored = _keywords(data.attrs), data.dtype
            self.length, products, channels = data.shape
        if values.setdefault("nchans", channels) != channels:
            raise TardisError(
                f"its header gives {values['nchans']} channels and its data have {channels}: "
                "correct the header"
            )
        # Trust the dataset's type: blimpy keeps the nbits of the file that it converted.
        depth = 8 * stored.itemsize if stored.kind != "f" and stored.itemsize <= 2 else FLOAT_BITS
        super().__init__(
            name, Header("=", values=values | {"nbits": depth, "nifs": products}), stokes
        )
        self.bits = sum_bits(depth, self._summed)
        self._sign_bit = 1 << (depth - 1) if stored.kind == "i" and depth < FLOAT_BITS else 0
        self.zero = self._summed * self._sign_bit

    def _load(self, start: int, count: int) -> Samples:
        assert self.path
        with _dataset(self.path) as data:
            products = data[start : start + count, : self._summed]
        if len(products) < count:
            raise TardisError(f"{self.path} was cut short while it was being read")
        if self._sign_bit:
            products = products.astype(np.int32) + self._sign_bit
        return self._intensity(products)


@contextmanager
def _dataset(path: Path) -> Iterator[Any]:
    try:
        # Locks fail on many clusters' file systems, and a reader needs none.
        with h5py.File(path, "r", locking=False) as file:
            yield file.get("data")
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise TardisError(f"its HDF5 is damaged ({str(error)[:120]}): copy it again") from None


def _check(data: Any) -> None:
    if not isinstance(data, h5py.Dataset) or data.ndim != 3 or data.dtype.kind not in "iuf":
        raise TardisError(
            "it is HDF5 but not a Breakthrough Listen filterbank, whose `data` are numbers by "
            "(time, polarisation, channel): convert it to a SIGPROC filterbank"
        )
    if not data.size or not (data.is_virtual or data.id.get_storage_size()):
        raise TardisError("it holds a header but no spectra")
    if math.prod(data.chunks or ()) * data.dtype.itemsize > MAX_CHUNK_BYTES:
        raise TardisError(
            f"its chunks are over the limit of {MAX_CHUNK_BYTES:,} bytes: h5repack can cut them"
        )


def _keywords(attributes: Any) -> dict[str, Any]:
    """Convert the HDF5 attributes to SIGPROC header values."""
    values: dict[str, Any] = {}
    for kind, keywords in _NUMBERS.items():
        for keyword in filter(attributes.__contains__, keywords):
            try:
                values[keyword] = kind(np.asarray(attributes[keyword]).item())
            except (ValueError, TypeError, OverflowError):
                raise TardisError(f"its {keyword} is not a number: correct the header") from None
    for keyword in {"src_raj", "src_dej"} & set(values):
        values[keyword] = to_packed(values[keyword])  # here they are decimal hours and degrees
    # The type is looked at first, as reading text of a damaged type can crash the library.
    has_name = "source_name" in attributes and h5py.check_string_dtype(
        attributes.get_id("source_name").dtype
    )
    for name in np.ravel(attributes["source_name"] if has_name else "")[:1].tolist():
        text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
        values["source_name"] = text.strip("\0 ")
    return values
