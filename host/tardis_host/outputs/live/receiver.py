"""Telling one `dada_dbevent` which stretch of voltages to keep."""

import math
import socket
from typing import NamedTuple

from tardis_host.outputs.live.announcement import Announcement
from tardis_host.support.addresses import Address
from tardis_host.support.utc import DADA_FORM, unix_of, utc_text

_TIMEOUT_S = 2.0
_ROUNDING_S = 1e-5  # of a time that was an MJD
# The receiver rounds a window outwards to its RESOLUTION, and skips one that overlaps the last.
_BETWEEN_WINDOWS_S = 0.01


class Window(NamedTuple):
    """In Unix seconds."""

    start: float
    end: float


class WouldDiscardError(Exception):
    """The receiver would discard this trigger, without a reply to say so."""


class Receiver:
    """`began` is when its observation began, if that is not when the burst's own did."""

    def __init__(self, address: Address, began: float | None) -> None:
        self.address, self._began = address, began
        self._last_sent = (0, -math.inf)  # a UTC_START, and the end of the window

    def window_for(self, burst: Announcement, wanted: Window) -> Window:
        """The part of `wanted` that the receiver can still give."""
        utc_start, began = self._observation(burst)
        if burst.unix + burst.sweep_s <= began:
            raise WouldDiscardError("the burst is before the receiver's UTC_START")
        start = max(wanted.start, began)
        if self._last_sent[0] == utc_start:
            start = max(start, self._last_sent[1] + _BETWEEN_WINDOWS_S)
        if start >= wanted.end:
            raise WouldDiscardError("an earlier trigger's window ends after this one")
        return Window(start, wanted.end)

    def send(self, burst: Announcement, window: Window) -> None:
        one, (utc_start, began) = burst.candidate, self._observation(burst)
        # The receiver takes its first byte to be at UTC_START, whatever PICOSECONDS says.
        edges = (utc_start + max(edge - began, 0) for edge in window)
        times = " ".join(utc_text(edge, f"{DADA_FORM} %f") for edge in edges)
        facts = f"{one.dm:.3f} {one.snr:.2f} {1e3 * one.width_s:.3f} {burst.beam.number}"
        message = f"N_EVENTS 1\n{utc_text(utc_start, DADA_FORM)}\n{times} {facts}\n"
        with socket.create_connection(self.address[:2], _TIMEOUT_S) as connection:
            connection.sendall(message.encode())
        self._last_sent = utc_start, window.end

    def _observation(self, burst: Announcement) -> tuple[int, float]:
        """The receiver's UTC_START, and the true time of its first sample."""
        if self._began is not None:
            return math.floor(self._began), self._began
        header = burst.beam.recording
        assert header.start_mjd is not None
        began = unix_of(header.start_mjd) if header.began is None else header.began
        return header.utc_start or math.floor(began + _ROUNDING_S), began
