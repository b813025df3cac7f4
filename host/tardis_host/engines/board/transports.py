"""UDP and serial transports for a board's packets. Neither guarantees delivery."""

import os
import re
import select
import socket
import time
from contextlib import suppress
from typing import Protocol
from urllib.parse import urlsplit

import serial

from tardis_model.errors import TardisError
from tardis_model.hardware.link import slip
from tardis_model.hardware.link.udp import DEFAULT_DEVICE, PORT

_FORMS = f"give one like {DEFAULT_DEVICE}, /dev/ttyUSB1 or COM4"
_SERIAL_WAIT_S = 0.01
_WRITE_WAIT_S = 10.0


class Transport(Protocol):
    name: str
    advice: str  # what to check when nothing answers
    max_in_flight_bytes: int  # limit on data sent but not yet acknowledged
    max_requests: int  # limit on requests awaiting a reply

    def send(self, packet: bytes) -> None: ...

    def receive(self, wait_s: float) -> list[bytes]:
        """Return the packets received, waiting about `wait_s` if there are none yet."""
        ...

    def close(self) -> None: ...


def open_transport(device: str) -> Transport:
    """A path or a COM port is a serial line; anything else is a host, with or without a port."""
    if re.fullmatch(r"COM\d+", device, re.IGNORECASE) or ("/" in device and "://" not in device):
        return SerialTransport(device)
    try:
        parts = urlsplit(device if "://" in device else f"udp://{device}")
        if parts.scheme == "udp" and parts.hostname and not parts.path.strip("/"):
            return UdpTransport(parts.hostname, parts.port or PORT)
    except ValueError:
        pass
    raise TardisError(f"{device!r} does not name a board: {_FORMS}")


class UdpTransport:
    advice = (
        "check that it is flashed, that the cable runs at a gigabit, and that this computer has an "
        "address on the board's own network"
    )
    max_in_flight_bytes, max_requests = 1 << 16, 16

    def __init__(self, host: str, port: int) -> None:
        self.name = f"udp://{host}:{port}"
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.connect((host, port))  # so that only this peer's packets are received
        except OSError as error:
            self._socket.close()
            remedy = _FORMS if isinstance(error, socket.gaierror) else self.advice
            raise TardisError(f"cannot reach {self.name} ({error.strerror}): {remedy}") from None

    def send(self, packet: bytes) -> None:
        # A refused connection or a missing route may be transient, so treat it as a lost packet.
        with suppress(OSError):
            self._socket.send(packet)

    def receive(self, wait_s: float) -> list[bytes]:
        if select.select([self._socket], [], [], wait_s)[0]:
            with suppress(OSError):
                return [self._socket.recv(1 << 11)]
        return []

    def close(self) -> None:
        self._socket.close()


class SerialTransport:
    advice = "check that it is flashed, and that this is its port (an iCEBreaker's is the second)"
    # A reply takes milliseconds on a serial line, and the board drops requests that arrive
    # meanwhile.
    max_in_flight_bytes, max_requests = 1 << 13, 1

    def __init__(self, path: str) -> None:
        self.name, self._deframer = path, slip.Deframer()
        try:
            self._port = serial.Serial(
                path, slip.BAUD, timeout=_SERIAL_WAIT_S, write_timeout=_WRITE_WAIT_S, exclusive=True
            )
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            raise TardisError(
                f"cannot open {path} ({os.strerror(number) if number else 'not a serial port'}): "
                "check the port's name, that no other program has it, and that you may use it "
                "(on Linux, join the group dialout)"
            ) from None
        # Otherwise an FTDI chip delays the end of each reply by 16 ms. Only Linux has this setting.
        with suppress(AttributeError, NotImplementedError, ValueError):
            self._port.set_low_latency_mode(True)

    def send(self, packet: bytes) -> None:
        try:
            self._port.write(slip.frame(packet))
        except OSError:
            raise self._gone() from None

    def receive(self, wait_s: float) -> list[bytes]:
        end = time.monotonic() + wait_s
        try:
            while True:
                packets = self._deframer.feed(self._port.read(self._port.in_waiting or 1))
                if packets or time.monotonic() >= end:
                    return packets
        except OSError:
            raise self._gone() from None

    def close(self) -> None:
        self._port.close()

    def _gone(self) -> TardisError:
        return TardisError(f"{self.name} has stopped working: check its cable and power")
