"""Power beams in SPEAD heaps over UDP, as FBFUSE sends them."""

import ipaddress
import logging
import math
import socket
import time
from typing import Any

import numpy as np

from tardis_host.live.ring import DeliveryPolicy
from tardis_host.live.source import Arrival, Arrivals, LiveSource, expected_header
from tardis_host.support.addresses import LOOPBACK, Address, parse_address
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import MAX_BEAMS, check_range

TIMESTAMP, BEAM, FIRST_CHANNEL, PAYLOAD = 0x1600, 0x5555, 0x4103, 0x5556
PATIENCE_S = 0.2
_SETTINGS = ("epoch", "clock", "channels", "beams", "first_beam", "order", "samples", "interface")
_BUFFER_BYTES, _HELD_HEAPS, _OPEN_HEAPS = 1 << 26, 1 << 14, 256
_GATHER_S = 0.01
_LAST_EPOCH = 1e10

log = logging.getLogger(__name__)


class SpeadListener(LiveSource):
    """A heap is bytes of one beam and sub-band, by time and then channel. It never ends."""

    def __init__(self, where: str, band: Band) -> None:
        address = parse_address(where, "spead")
        try:
            self._configure(address.settings, band)
        except TardisError as error:
            raise TardisError(f"{where}: {error}") from None
        self._stream, port = _listening(address)
        self._name = f"spead://{address._replace(port=port)}"
        log.info("listening on %s", self._name)
        self.beams = [expected_header(f"{self._name} beam {n}", band, 8) for n in self._numbers]
        self.stored, self.policy = self.beams[0], DeliveryPolicy(PATIENCE_S, False, self._channels)
        if self._is_rising:
            self.stored.file_order = np.arange(band.channels)[::-1]
        self._band, self._first_tick = band, -1

    def _configure(self, given: dict[str, str], band: Band) -> None:
        def number(key: str, usual: float, least: float, most: float, kind: Any = int) -> Any:
            try:
                value = kind(given.get(key, usual))
            except ValueError:
                what = "a whole number" if kind is int else "a number"
                raise TardisError(f"{key} must be {what}, got {given[key][:40]!r}") from None
            check_range(key, value, least, most)
            return value

        def is_usual(key: str, usual: str, other: str) -> bool:
            if given.get(key, usual) not in (usual, other):
                raise TardisError(f"{key} must be {usual} or {other}, got {given[key][:40]!r}")
            return given.get(key) != other

        if unknown := set(given) - set(_SETTINGS):
            raise TardisError(f"{min(unknown)[:40]!r} is not one of {', '.join(_SETTINGS)}")
        if "epoch" not in given:
            raise TardisError("add ?epoch=SECONDS, the Unix time at which its timestamp was 0")
        self._epoch = number("epoch", 0, 0, _LAST_EPOCH, float)
        self._clock_hz = number("clock", 1 / band.sample_s, 0.999 / band.sample_s, 1e12, float)
        self._channels = number("channels", band.channels, 1, band.channels)
        if band.channels % self._channels:
            raise TardisError(f"channels, those of a heap, must divide the band's {band.channels}")
        first = number("first_beam", 0, 0, MAX_BEAMS)
        self._numbers = range(first, first + number("beams", band.beams, 1, MAX_BEAMS))
        self._is_rising = is_usual("order", "rising", "falling")
        self._sign = 0x80 * is_usual("samples", "signed", "unsigned")

    def arrivals(self) -> Arrivals:
        import spead2

        while True:
            try:
                items = {item.id: item for item in self._stream.get_nowait().get_items()}
            except spead2.Empty:
                yield None
                time.sleep(_GATHER_S)  # waking for each heap costs more
                continue
            except spead2.Stopped:
                return
            if not items:  # a start, a stop or descriptors
                continue
            try:
                yield self._arrival(items)
            except TardisError as error:
                self.unreadable += 1
                if math.log10(self.unreadable).is_integer():
                    log.warning("%s: unreadable heap %d %s", self._name, self.unreadable, error)

    def close(self) -> None:
        self._stream.stop()

    def _arrival(self, items: dict[int, Any]) -> Arrival:
        if lacking := {TIMESTAMP, BEAM, PAYLOAD} - set(items):
            raise TardisError(f"lacks item {min(lacking):#x}: send power beams, not voltages")
        tick, beam, channel = (_number(items.get(key)) for key in (TIMESTAMP, BEAM, FIRST_CHANNEL))
        values, count, band = np.frombuffer(items[PAYLOAD], np.uint8), self._channels, self._band
        if beam not in self._numbers:
            raise TardisError(f"is of beam {beam}: set first_beam and beams")
        if channel % count or channel >= band.channels or len(values) % count or not len(values):
            raise TardisError(f"has {len(values)} bytes from channel {channel}: set channels")
        if not self._epoch + tick / self._clock_hz < _LAST_EPOCH:
            raise TardisError(f"has the timestamp {tick}, which is centuries away: set clock")
        if self._first_tick < 0:
            self._first_tick = tick
        spectra = values.reshape(-1, count) ^ np.uint8(self._sign)
        if self._is_rising:
            spectra, channel = spectra[:, ::-1], band.channels - count - channel
        start = self._epoch + self._first_tick / self._clock_hz
        first = round((tick - self._first_tick) / self._clock_hz / band.sample_s)
        return Arrival(beam - self._numbers.start, start, first, spectra, channel)


def _number(item: Any) -> int:
    if item is None:
        return 0
    return int(item.immediate_value) if item.is_immediate else int.from_bytes(bytes(item)[:8])


def _listening(address: Address) -> tuple[Any, int]:
    try:
        import spead2.recv
    except ImportError:
        raise TardisError("SPEAD needs spead2: install tardis-fpga[spead]") from None
    # A sender that stops may start again.
    config = spead2.recv.StreamConfig(
        max_heaps=_OPEN_HEAPS, stop_on_stop_item=False, allow_out_of_order=True
    )
    ring = spead2.recv.RingStreamConfig(heaps=_HELD_HEAPS)
    stream = spead2.recv.Stream(spead2.ThreadPool(), config, ring)
    logging.getLogger("spead2").setLevel(logging.ERROR)  # its losses are counted here as gaps
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
            host = socket.gethostbyname(address.host)
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            if ipaddress.ip_address(host).is_multicast:
                interface = address.settings.get("interface", LOOPBACK)
                request = socket.inet_aton(host) + socket.inet_aton(interface)
                receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            receiver.bind((host, address.port))
            stream.add_udp_reader(receiver)
            return stream, receiver.getsockname()[1]
    except OSError as error:
        raise TardisError(f"cannot listen on {address}: {error.strerror or error}") from None
