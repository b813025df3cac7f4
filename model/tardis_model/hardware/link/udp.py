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
HOST_BITS = 8  # a board hears only addresses that differ from its own in these

ROUND_TRIP_S = 0.001  # that is planned for: a USB adapter's, or a port's that saves on interrupts
POLL_S = 0.000125  # between the driver's questions


def payload_rate(buffer_bytes: int, round_trip_s: float = ROUND_TRIP_S) -> float:
    """The bytes of samples a second that can be sent without overrunning this input buffer.

    A packet's room can be used again once the next question has found it free and the reply is
    back. Less than a packet's room may be left over. The wire itself is faster than any of this.
    """
    packet_bytes = HEADER_BYTES + MAX_PAYLOAD_BYTES + CHECKSUM_BYTES
    packets = min(buffer_bytes, MAX_ROOM_BYTES) // packet_bytes
    return packets * MAX_PAYLOAD_BYTES / (round_trip_s + 2 * POLL_S)
