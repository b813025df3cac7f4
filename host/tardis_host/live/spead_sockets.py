"""The UDP sockets on which SPEAD heaps come."""

import ipaddress
import logging
import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from tardis_host.support.addresses import LOOPBACK, Address
from tardis_model.errors import TardisError

MAX_ADDRESSES = 256
_BUFFER_BYTES, _MIN_BUFFER_BYTES = 1 << 26, 1 << 16
_HELD_HEAPS, _OPEN_HEAPS = 1 << 14, 256

log = logging.getLogger(__name__)


def split_range(host: str) -> list[str]:
    """MeerKAT writes ADDRESS+N for an address and the N after it."""
    first, plus, more = host.partition("+")
    if not plus:
        return [host]
    with suppress(ValueError):
        if more.isdecimal() and int(more) < MAX_ADDRESSES:
            return [str(ipaddress.IPv4Address(first) + n) for n in range(int(more) + 1)]
    raise TardisError(
        f"a range of addresses must be like 239.1.0.0+3, and hold at most {MAX_ADDRESSES}"
    )


def listening(hosts: Sequence[str], address: Address) -> tuple[list[Any], int]:
    """A spead2 stream for each host, since senders may number their heaps alike; and the port."""
    try:
        import spead2.recv
    except ImportError:
        raise TardisError("SPEAD needs spead2: install tardis-fpga[spead]") from None
    # A sender that stops may start again.
    config = spead2.recv.StreamConfig(
        max_heaps=_OPEN_HEAPS, stop_on_stop_item=False, allow_out_of_order=True
    )
    ring, threads = spead2.recv.RingStreamConfig(heaps=_HELD_HEAPS), spead2.ThreadPool()
    logging.getLogger("spead2").setLevel(logging.CRITICAL)  # its losses are counted here as gaps
    streams, port = [], address.port
    try:
        for host in hosts:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
                buffer_bytes = _enlarge_buffer(receiver)
                _bind(receiver, host, port, address.settings.get("interface", LOOPBACK))
                streams.append(spead2.recv.Stream(threads, config, ring))
                streams[-1].add_udp_reader(receiver)
                port = receiver.getsockname()[1]
    except OSError as error:
        raise TardisError(f"cannot listen on {address}: {error.strerror or error}") from None
    if buffer_bytes < _BUFFER_BYTES:
        log.warning(
            "the system allows the SPEAD socket a buffer of only %.2g MB: if heaps are lost, raise "
            "net.core.rmem_max (on macOS, kern.ipc.maxsockbuf) to %d",
            buffer_bytes / 1e6,
            _BUFFER_BYTES,
        )
    return streams, port


def _enlarge_buffer(receiver: socket.socket) -> int:
    """Returns the size that it got. Linux trims a size that is too large, and macOS refuses it."""
    size = _BUFFER_BYTES
    while size >= _MIN_BUFFER_BYTES:
        try:
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
            break
        except OSError:
            size //= 2
    return receiver.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


def _bind(receiver: socket.socket, name: str, port: int, interface: str) -> None:
    host = socket.gethostbyname(name)
    if ipaddress.ip_address(host).is_multicast:
        request = socket.inet_aton(host) + socket.inet_aton(interface)
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    receiver.bind((host, port))
