"""Power beams in SPEAD heaps over UDP, as FBFUSE sends them."""

import logging
import math
import time
from typing import Any

import numpy as np

from tardis_host.live.ring import DeliveryPolicy
from tardis_host.live.source import Arrival, Arrivals, LiveSource, expected_header
from tardis_host.live.spead_sockets import listening, split_range
from tardis_host.support.addresses import parse_address
from tardis_host.support.utc import mjd_of
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import MAX_BEAMS, check_range

TIMESTAMP, BEAM, FIRST_CHANNEL, PAYLOAD = 0x1600, 0x5555, 0x4103, 0x5556
_STREAM_CONTROL = 0x6
PATIENCE_S = 0.2
_SETTINGS = ("epoch", "clock", "channels", "beams", "first_beam", "order", "samples", "interface")
_GATHER_S = 0.01
_LAST_EPOCH = 1e10

log = logging.getLogger(__name__)


class SpeadListener(LiveSource):
    """A heap is bytes of one beam and sub-band, by time and then channel. It never ends."""

    states_start = False

    def __init__(self, where: str, band: Band) -> None:
        address = parse_address(where, "spead")
        try:
            self._configure(address.settings, band)
            hosts = split_range(address.host)
        except TardisError as error:
            raise TardisError(f"{where}: {error}") from None
        self._streams, port = listening(hosts, address)
        self._name = f"spead://{address._replace(port=port)}"
        log.info("listening on %s", self._name)
        self.beams = [expected_header(f"{self._name} beam {n}", band, 8) for n in self._numbers]
        for beam in self.beams:
            beam.start_mjd = mjd_of(self._epoch)
        self.stored, self.policy = self.beams[0], DeliveryPolicy(PATIENCE_S, False, self._channels)
        if self._is_rising:
            self.stored.file_order = np.arange(band.channels)[::-1]
        self._band, self._first_tick = band, -1
        self._contradiction = ""  # between the payload's descriptor and the settings
        self._is_sign_given, self._has_warned_of_sign = "samples" in address.settings, False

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
            heaps = []
            for stream in self._streams:
                try:
                    heaps.append(stream.get_nowait())
                except spead2.Empty:
                    continue
                except spead2.Stopped:
                    return
            yield from map(self._read, heaps)
            if not heaps:
                yield None
                time.sleep(_GATHER_S)  # waking for each heap costs more

    def close(self) -> None:
        for stream in self._streams:
            stream.stop()

    def _read(self, heap: Any) -> Arrival | None:
        try:
            for raw in heap.get_descriptors():
                if raw.id == PAYLOAD:
                    self._compare_descriptor(raw, heap.flavour)
            items = {item.id: item for item in heap.get_items() if item.id != _STREAM_CONTROL}
            return self._arrival(items) if items else None
        except TardisError as error:
            self.unreadable += 1
            if math.log10(self.unreadable).is_integer():
                log.warning("%s: unreadable heap %d %s", self._name, self.unreadable, error)
            return None

    def _compare_descriptor(self, raw: Any, flavour: Any) -> None:
        """Take the payload's sign from it, unless that was set. Note any other difference."""
        import spead2

        try:
            described = spead2.Descriptor.from_raw(raw, flavour)
        except Exception:  # NumPy and Python's parser each raise several kinds
            raise TardisError("has a descriptor of its payload that cannot be read") from None
        dtype, shape = described.dtype, tuple(described.shape)
        types = [(dtype.kind, 8 * dtype.itemsize)] if dtype else list(described.format)
        axes = [size for size in shape[:: -1 if described.order == "F" else 1] if size != 1]
        self._contradiction = ""
        if types not in ([("i", 8)], [("u", 8)]):
            self._contradiction = f"samples of type {dtype or types}: send 8-bit integers"
        elif len(axes) > 2 or (len(axes) == 2 and axes[1] not in (None, self._channels)):
            self._contradiction = (
                f"the shape {shape}: send it by time and then {self._channels} channels, or set "
                "channels"
            )
        elif (sign := 0x80 * (types[0][0] == "i")) != self._sign:
            if not self._is_sign_given:
                self._sign = sign
            elif not self._has_warned_of_sign:
                self._has_warned_of_sign = True
                log.warning(
                    "%s: the sender describes its samples as %s, but the samples setting is used",
                    self._name,
                    "signed" if sign else "unsigned",
                )

    def _arrival(self, items: dict[int, Any]) -> Arrival:
        if self._contradiction:
            raise TardisError(f"is described as having {self._contradiction}")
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
        beam -= self._numbers.start
        return Arrival(beam, start, first, spectra, self.beams[beam], channel)


def _number(item: Any) -> int:
    if item is None:
        return 0
    return int(item.immediate_value) if item.is_immediate else int.from_bytes(bytes(item)[:8])
