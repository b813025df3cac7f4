"""Where a board on Ethernet listens, and how fast it can be fed."""

from ipaddress import IPv4Address

from tardis_model.hardware.link.packets import (
    CHECKSUM_BYTES,
    HEADER_BYTES,
    MAX_PAYLOAD_BYTES,
    MAX_ROOM_BYTES,
)

DEFAULT_ADDRESS = IPv4Address("192.168.77.50")
PORT = 4777
DEFAULT_DEVICE = f"udp://{DEFAULT_ADDRESS}:{PORT}"
HOST_BITS = 8  # a board answers only hosts whose address differs from its own in these low bits

ROUND_TRIP_S = 0.001  # assumed in planning; typical of a USB adapter, or of interrupt coalescing
POLL_S = 0.000125  # between the driver's polls


def payload_rate(buffer_bytes: int, round_trip_s: float = ROUND_TRIP_S) -> float:
    """The sample bytes per second that can be sent without overrunning this input buffer.

    A packet's space can be reused once the next poll has found it free and the reply has arrived.
    Only whole packets fit in the buffer. The wire itself is faster than this limit.
    """
    packet_bytes = HEADER_BYTES + MAX_PAYLOAD_BYTES + CHECKSUM_BYTES
    packets = min(buffer_bytes, MAX_ROOM_BYTES) // packet_bytes
    return packets * MAX_PAYLOAD_BYTES / (round_trip_s + 2 * POLL_S)
