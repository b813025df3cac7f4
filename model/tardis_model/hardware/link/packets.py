"""The link's packets: a header, a payload and a CRC-32, in little-endian 32-bit words."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

LINK_VERSION = 1
MAGIC = 0xD0 + LINK_VERSION
REPLY_BIT = 0x80
HEADER_BYTES, CHECKSUM_BYTES = 16, 4
MAX_PAYLOAD_BYTES = 1440  # so that a packet fits in one Ethernet frame
SAMPLE_BITS = (1, 2, 4, 8, 16)  # a board without a detector takes only 8
POLL_BITS = 16  # the width of the block count in a POLL's reply
STREAM_BITS = 24  # the width of the counts of table bytes and result words
GAP_BITS = 31  # a live packet may skip fewer than 2 ** GAP_BITS samples

# Least significant first.
REQUEST_FIELDS = {"magic": 8, "kind": 8, "run": 8, "bits": 8, "value": 32, "place": 48, "tag": 16}
REPLY_FIELDS = {
    "magic": 8,
    "kind": 8,
    "run": 8,
    "switches": 8,
    "value": 32,
    "accepted": 32,
    "room": 16,
    "tag": 16,
}
HEADER = struct.Struct("<4BIIHH")  # either set of fields; `place` is in two parts
MAX_ROOM_BYTES = (1 << REPLY_FIELDS["room"]) - 4  # the most free space that a reply can report


class Kind(IntEnum):
    READ = 1
    WRITE = 2
    POLL = 3
    FIRST_TABLE = 4
    TABLE = 5
    REPLAY = 6
    LIVE = 7


@dataclass(slots=True)  # not frozen: that is slow, and a stream makes tens of thousands a second
class Request:
    """A packet from the host.

    A data packet carries `value` items of `bits` bits each, and `place` is the index of the first
    in its stream. `run` is the session's number.
    """

    kind: Kind
    run: int = 0
    bits: int = 0
    value: int = 0
    place: int = 0
    tag: int = 0
    payload: bytes = b""

    def encode(self) -> bytes:
        place = self.place & 0xFFFF_FFFF, self.place >> 32 & 0xFFFF
        value = self.value & 0xFFFF_FFFF
        header = HEADER.pack(MAGIC, self.kind, self.run, self.bits, value, *place, self.tag)
        return with_checksum(header + self.payload + bytes(-len(self.payload) % 4))


def with_checksum(body: bytes) -> bytes:
    """Append the CRC-32."""
    return body + zlib.crc32(body).to_bytes(CHECKSUM_BYTES, "little")


@dataclass(frozen=True)
class Reply:
    """The board's reply to the READ, WRITE or POLL request with the same `tag`."""

    magic: int
    kind: int
    run: int
    switches: int  # how often the tables have been switched, modulo 256
    value: int
    accepted: int  # samples accepted in this session, modulo 2 ** 32
    room: int  # free bytes in the input buffer
    tag: int
    payload: bytes


def decode_reply(packet: bytes) -> Reply | None:
    """Decode a reply, or return None if the packet is damaged or is not a reply."""
    body, checksum = packet[:-CHECKSUM_BYTES], packet[-CHECKSUM_BYTES:]
    if len(body) < HEADER_BYTES or len(body) % 4 or not body[1] & REPLY_BIT:
        return None
    if zlib.crc32(body) != int.from_bytes(checksum, "little"):
        return None
    fields: tuple[int, int, int, int, int, int, int, int] = HEADER.unpack_from(body)
    return Reply(*fields, body[HEADER_BYTES:])


def sample_requests(
    kind: Kind,
    run: int,
    place: int,
    spectra: NDArray[Any],
    max_bytes: int = MAX_PAYLOAD_BYTES,
    min_bits: int = 1,
) -> Iterator[Request]:
    """Pack (spectrum, channel) samples into requests, at the narrowest width that holds them.

    Each request has a whole number of spectra, unless one spectrum is too large for a packet.
    """
    peak, channels = int(spectra.max(initial=0)), spectra.shape[1]
    bits = next(bits for bits in SAMPLE_BITS if bits >= min_bits and not peak >> bits)
    step = 8 * max_bytes // bits
    step -= step % channels if step >= channels else 0
    samples = spectra.astype(f"<u{max(bits // 8, 1)}", copy=False).ravel()
    for first in range(0, len(samples), step):
        part = samples[first : first + step]
        payload = part.tobytes() if bits >= 8 else _packed(part, bits)
        yield Request(kind, run, bits, len(part), place + first, 0, payload)


def image_requests(image: bytes, run: int, place: int, max_bytes: int) -> Iterator[Request]:
    for start in range(0, len(image), max_bytes):
        part, kind = image[start : start + max_bytes], Kind.TABLE if start else Kind.FIRST_TABLE
        yield Request(kind, run, 8, len(part), place + start, payload=part)


def _packed(samples: NDArray[np.uint8], bits: int) -> bytes:
    digits = np.unpackbits(samples[:, None], axis=1, count=bits, bitorder="little")
    return np.packbits(digits, bitorder="little").tobytes()
