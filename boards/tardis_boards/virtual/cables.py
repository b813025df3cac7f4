"""Converting between packets and the bytes on a simulated board's wire."""

import struct
import zlib
from ipaddress import IPv4Address
from typing import Protocol

from tardis_boards.board import Link
from tardis_boards.links.ethernet import Ethernet
from tardis_model.hardware.link import slip
from tardis_model.hardware.link.udp import HOST_BITS, PORT

_PREAMBLE = b"\x55" * 7 + b"\xd5"
_HOST_MAC_PREFIX = bytes.fromhex("0201")  # the host's IP address fills the rest
_IP, _ARP, _UDP = 0x0800, 0x0806, 17
_MIN_FRAME = 60
_ETHERNET = struct.Struct(">6s6sH")
_ARP_BODY = struct.Struct(">6sH6s4s6s4s")
_IP_HEADER = struct.Struct(">BBHIBBH4s4s")
_UDP_HEADER = struct.Struct(">4H")


class Cable(Protocol):
    """A packet's `port` tells senders apart. A serial line has only one, which is 0."""

    def wrap(self, packet: bytes, port: int = 0) -> bytes: ...

    def unwrap(self, from_board: bytes) -> tuple[list[tuple[bytes, int]], bytes]:
        """Return each packet with its port, and any bytes to send back, such as ARP replies."""
        ...


def cable_for(link: Link) -> Cable:
    return EthernetCable(link) if isinstance(link, Ethernet) else SerialCable()


class SerialCable:
    def __init__(self) -> None:
        self._deframer = slip.Deframer()

    def wrap(self, packet: bytes, port: int = 0) -> bytes:
        return slip.frame(packet)

    def unwrap(self, from_board: bytes) -> tuple[list[tuple[bytes, int]], bytes]:
        return [(packet, 0) for packet in self._deframer.feed(from_board)], b""


class EthernetCable:
    """A host on the board's own network. Like a real one, it drops a frame with a bad checksum."""

    def __init__(
        self, link: Ethernet, host: IPv4Address | None = None, preamble: bytes = _PREAMBLE
    ) -> None:
        self._board_mac, self._board = link.mac.to_bytes(6), link.address.packed
        first = IPv4Address(int(link.address) >> HOST_BITS << HOST_BITS) + 1
        self._host = (host or (first + 1 if first == link.address else first)).packed
        self._host_mac, self._preamble = _HOST_MAC_PREFIX + self._host, preamble

    def wrap(self, packet: bytes, port: int = 0) -> bytes:
        datagram = _UDP_HEADER.pack(port, PORT, _UDP_HEADER.size + len(packet), 0) + packet

        def header(checksum: int) -> bytes:
            size = _IP_HEADER.size + len(datagram)
            return _IP_HEADER.pack(0x45, 0, size, 0, 64, _UDP, checksum, self._host, self._board)

        return self._frame(_IP, header(_ip_checksum(header(0))) + datagram)

    def unwrap(self, from_board: bytes) -> tuple[list[tuple[bytes, int]], bytes]:
        packets, answers = [], b""
        while from_board:
            end = 2 + int.from_bytes(from_board[:2], "little")
            frame, from_board = from_board[2:end].removeprefix(_PREAMBLE), from_board[end:]
            if (
                len(frame) < _MIN_FRAME
                or zlib.crc32(frame[:-4]).to_bytes(4, "little") != frame[-4:]
            ):
                continue
            recipient, _, kind = _ETHERNET.unpack_from(frame)
            body = frame[_ETHERNET.size :]
            if kind == _ARP:
                form, _, mac, address, _, wanted = _ARP_BODY.unpack_from(body)
                if wanted == self._host:
                    reply = _ARP_BODY.pack(form, 2, self._host_mac, self._host, mac, address)
                    answers += self._frame(_ARP, reply)
            elif recipient == self._host_mac and not _ip_checksum(body[: _IP_HEADER.size]):
                datagram = body[_IP_HEADER.size :]
                _, port, size, _ = _UDP_HEADER.unpack_from(datagram)
                packets.append((datagram[_UDP_HEADER.size : size], port))
        return packets, answers

    def _frame(self, kind: int, body: bytes) -> bytes:
        frame = _ETHERNET.pack(self._board_mac, self._host_mac, kind) + body
        frame = frame.ljust(_MIN_FRAME, b"\0")
        frame = self._preamble + frame + zlib.crc32(frame).to_bytes(4, "little")
        return len(frame).to_bytes(2, "little") + frame


def _ip_checksum(header: bytes) -> int:
    return -int.from_bytes(header) % 0xFFFF
