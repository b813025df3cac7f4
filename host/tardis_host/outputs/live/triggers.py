"""Telling `dada_dbevent` which stretch of voltages to keep."""

import functools
import math
import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tardis_host.outputs.live.announcement import Announcement
from tardis_host.support.addresses import Address
from tardis_host.support.background import Background
from tardis_host.support.messages import explain
from tardis_host.support.utc import DADA_FORM, utc_text

TRIGGER_PORT = 30000
COLUMNS = (
    *("name", "time_s", "dm", "snr", "beam", "receiver", "outcome", "latency_s"),
    *("start_utc", "end_utc", "sweep_end_utc", "sent_utc"),
)
_TIMEOUT_S, _MAX_WAITING = 2.0, 8
_WIDTHS = 3  # either side of the sweep, for the burst itself and the error in its DM


@dataclass(frozen=True)
class TriggerRules:
    receivers: Sequence[Address] = ()
    min_snr: float = 0.0
    dms: tuple[float, float] = (0.0, math.inf)
    max_width_s: float = math.inf
    hold_off_s: float = 10.0
    margin_s: float = 0.1
    utc_start: float | None = None  # of the receiver's observation, if it is not the source's


class Triggers:
    """`record` is given a row of COLUMNS for each trigger and receiver, from any thread."""

    def __init__(self, rules: TriggerRules, record: Callable[[Sequence[object]], None]) -> None:
        self._rules, self._record, self._last = rules, record, -math.inf
        self._senders = [Background(f"trigger {one}", _MAX_WAITING) for one in rules.receivers]
        self.outcomes = Counter(dict.fromkeys(("sent", "failed", "held_off"), 0))
        self.latency_s = math.nan  # of the last that was sent

    def consider(self, burst: Announcement) -> bool:
        """Whether it is a trigger. If so, it is on its way."""
        one, rules = burst.candidate, self._rules
        is_in_cuts = rules.dms[0] <= one.dm <= rules.dms[1] and one.width_s <= rules.max_width_s
        if one.flag or one.snr < rules.min_snr or not is_in_cuts:
            return False
        if abs((swept := burst.unix + burst.sweep_s) - self._last) < rules.hold_off_s:
            self.outcomes["held_off"] += 1
            return False
        self._last = swept
        for sender, receiver in zip(self._senders, rules.receivers, strict=True):
            if not sender.add(functools.partial(self._send, burst, receiver)):
                self._note(burst, receiver, "failed: too many were waiting")
        return True

    def finish(self) -> None:
        for sender in self._senders:
            sender.finish()

    def _send(self, burst: Announcement, receiver: Address) -> None:
        one, (began, start, end) = burst.candidate, self._times(burst)
        window = " ".join(utc_text(edge, f"{DADA_FORM} %f") for edge in (start, end))
        facts = f"{one.dm:.3f} {one.snr:.2f} {1e3 * one.width_s:.3f} {burst.beam.number}"
        message = f"N_EVENTS 1\n{utc_text(began, DADA_FORM)}\n{window} {facts}\n"
        try:
            with socket.create_connection(receiver[:2], _TIMEOUT_S) as connection:
                connection.sendall(message.encode())
        except OSError as error:
            self._note(burst, receiver, f"failed: {explain(error)}")
            raise
        self._note(burst, receiver, "sent")

    def _times(self, burst: Announcement) -> tuple[float, float, float]:
        """The observation's start, and the window's two ends."""
        rules = self._rules
        began = math.floor((rules.utc_start or burst.beam.recording.began or burst.origin) + 1e-5)
        margin_s = rules.margin_s + _WIDTHS * burst.candidate.width_s
        end = burst.unix + burst.sweep_s + burst.tail_s + margin_s
        return began, max(burst.unix - margin_s, began), end

    def _note(self, burst: Announcement, receiver: Address, outcome: str) -> None:
        latency_s = time.monotonic() - burst.swept
        self.outcomes[outcome.partition(":")[0]] += 1
        if outcome == "sent":
            self.latency_s = latency_s
        times = (*self._times(burst)[1:], burst.unix + burst.sweep_s, time.time())
        facts = (burst.name, *(burst.fields[key] for key in COLUMNS[1:5]))
        self._record((*facts, receiver, outcome, f"{latency_s:.3f}", *map(utc_text, times)))
