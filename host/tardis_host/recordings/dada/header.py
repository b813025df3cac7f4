"""The DADA header: a key and its value on each line, padded with NULs."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from tardis_model.errors import TardisError

DEFAULT_HEADER_BYTES, MAX_HEADER_BYTES = 4096, 1 << 20
_OWN_KEYS = re.compile(rb"(?m)^[ \t]*(HEADER[ \t]+DADA|(HDR_SIZE|NCHAN|NBIT|TSAMP)[ \t]+-?[0-9.])")
_NO_VALUE = ("unset", "unknown", "undefined")


@dataclass(frozen=True)
class DadaHeader:
    values: dict[str, str]
    raw: bytes  # as it came, with its padding

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def text(self, *keys: str) -> str:
        """The value of the first of `keys` that is present, or an empty string."""
        return next((self.values[key] for key in keys if key in self), "")

    def number(self, *keys: str, default: float | None = None) -> float:
        if not (key := next(filter(self.__contains__, keys), "")):
            if default is None:
                raise TardisError(f"its header lacks {' or '.join(keys)}")
            return default
        try:
            value = float(self.values[key].split()[0])
        except ValueError:
            value = math.nan
        if not abs(value) < 1 << 53:
            raise TardisError(f"its {key} is {self.values[key][:40]!r}, and must be a number")
        return value

    def count(self, *keys: str, default: int | None = None, minimum: int = 1) -> int:
        if (value := self.number(*keys, default=default)) % 1 or value < minimum:
            raise TardisError(f"its {keys[0]} is {value:g}, not a whole number from {minimum} up")
        return int(value)

    @property
    def size(self) -> int:
        return self.count("HDR_SIZE", default=DEFAULT_HEADER_BYTES)

    @property
    def offset(self) -> int:
        """Bytes of the observation before the samples that follow."""
        return self.count("OBS_OFFSET", default=0, minimum=0)

    @property
    def transfer_bytes(self) -> int:
        """The number of bytes after which another header may follow, or 0 if not given."""
        sizes = (self.count(key, default=0, minimum=0) for key in ("TRANSFER_SIZE", "FILE_SIZE"))
        return next(filter(None, sizes), 0)

    def acknowledgement(self, received: int) -> bytes:
        """What `dada_dbnic` waits for after a transfer: its header, with the bytes that came."""
        if received == self.transfer_bytes:
            return self.raw
        # The sender compares the text, so the line has the layout that PSRDADA gives it.
        line = f"TRANSFER_SIZE {received:<20}   ".encode()
        text = re.sub(rb"(?m)^TRANSFER_SIZE[ \t][^#\n\0]*", line, self.raw, count=1)
        return text[: len(self.raw)].ljust(len(self.raw), b"\0")


def is_header(start: bytes) -> bool:
    """Whether a file's first DEFAULT_HEADER_BYTES look like a DADA header."""
    return bool(re.match(rb"[ -~\s]{8}", start) and _OWN_KEYS.search(start.partition(b"\0")[0]))


def read_header(peek: Callable[[int], bytes]) -> DadaHeader:
    """Parse a header. `peek(count)` returns up to `count` bytes from the start of the input."""
    if not is_header(start := peek(DEFAULT_HEADER_BYTES)):
        raise TardisError("it does not start with a DADA header")
    if (size := _parsed(start).size) > MAX_HEADER_BYTES:
        raise TardisError(f"its HDR_SIZE is over the limit of {MAX_HEADER_BYTES:,} bytes")
    if len(text := peek(size)) < size:
        raise TardisError("it ends inside its header: copy it again")
    if (header := _parsed(text)).size != size:
        raise TardisError(f"its header runs past its HDR_SIZE of {size}: correct the header")
    return header


def _parsed(text: bytes) -> DadaHeader:
    values: dict[str, str] = {}
    for line in text.partition(b"\0")[0].decode(errors="replace").splitlines():
        key, *value = line.partition("#")[0].strip().split(maxsplit=1) or [""]
        if value and value[0].lower() not in _NO_VALUE:
            values.setdefault(key, value[0])  # PSRDADA too takes the first
    return DadaHeader(values, text)
