"""SLIP framing of packets on a serial line (RFC 1055)."""

END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD
BAUD = 3_000_000  # the fastest that an FT231X offers
PAYLOAD_RATE = 0.85 * BAUD / 10  # bytes a second, less headers, escapes and the wait for replies
_LONGEST = 1 << 13  # the most bytes kept while waiting for an END

_END = bytes([END])
_ESCAPES = (
    (bytes([ESCAPE]), bytes([ESCAPE, ESCAPED_ESCAPE])),
    (_END, bytes([ESCAPE, ESCAPED_END])),
)


def frame(packet: bytes) -> bytes:
    """Escape and delimit a packet. The leading END ends any line noise that came before it."""
    for plain, escaped in _ESCAPES:
        packet = packet.replace(plain, escaped)
    return _END + packet + _END


class Deframer:
    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, received: bytes) -> list[bytes]:
        """The packets that these bytes complete."""
        *packets, unfinished = (self._unfinished + received).split(_END)
        self._unfinished = unfinished[-_LONGEST:]
        for plain, escaped in reversed(_ESCAPES):
            packets = [packet.replace(escaped, plain) for packet in packets]
        return [packet for packet in packets if packet]
