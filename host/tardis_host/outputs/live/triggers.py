"""Choosing which bursts are triggers, and recording what became of each."""

import functools
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tardis_host.outputs.candidate_list import Kind
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.outputs.live.receiver import Receiver, Window, WouldDiscardError
from tardis_host.support.addresses import Address
from tardis_host.support.background import Background
from tardis_host.support.messages import explain
from tardis_host.support.utc import utc_text

TRIGGER_PORT = 30000
COLUMNS = (
    *("name", "time_s", "dm", "snr", "beam", "receiver", "outcome", "latency_s"),
    *("start_utc", "end_utc", "sweep_end_utc", "sent_utc", "search_latency_s"),
)
_OUTCOMES = ("sent", "failed", "refused", "held_off", "known_source", "unknown_time")
_MAX_WAITING = 8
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
    override_ratio: float = 2.0  # so many times the last trigger's S/N overrides its hold-off
    known_sources: bool = True  # they may trigger
    min_excess_dm: float | None = None  # over the Galaxy's DM, which counts as 0 if it is not known


class _Trigger(NamedTuple):
    swept: float  # the Unix time at which its sweep ended
    snr: float


class Triggers:
    """`record` is given a row of COLUMNS for each trigger and receiver, from any thread."""

    def __init__(
        self,
        rules: TriggerRules,
        record: Callable[[Sequence[object]], None],
        is_overdue: Callable[[], bool],
    ) -> None:
        self._rules, self._record = rules, record
        self._senders = {
            Receiver(one, rules.utc_start): Background(
                f"trigger {one}", _MAX_WAITING, is_overdue=is_overdue
            )
            for one in rules.receivers
        }
        self._last: dict[Kind, _Trigger] = {}
        self.outcomes = Counter(dict.fromkeys(_OUTCOMES, 0))
        self.latency_s = math.nan  # of the last that was sent

    def consider(self, burst: Announcement) -> bool:
        """Whether it is a trigger. If so, it is on its way."""
        one, rules = burst.candidate, self._rules
        is_in_cuts = rules.dms[0] <= one.dm <= rules.dms[1] and one.width_s <= rules.max_width_s
        if rules.min_excess_dm is not None:
            is_in_cuts &= one.dm - (burst.galactic_dm or 0) >= rules.min_excess_dm
        if one.flag or one.snr < rules.min_snr or not is_in_cuts:
            return False
        trigger = _Trigger(burst.unix + burst.sweep_s, one.snr)
        if reason := self._reason_against(burst, trigger):
            self.outcomes[reason] += 1
            return False
        self._last[burst.kind] = trigger
        for receiver, sender in self._senders.items():
            if not sender.add(functools.partial(self._send, burst, receiver)):
                self._note(burst, receiver, self._window(burst), "failed: too many were waiting")
        return True

    def finish(self) -> None:
        for sender in self._senders.values():
            sender.finish()

    def _reason_against(self, burst: Announcement, trigger: _Trigger) -> str:
        rules = self._rules
        if not burst.is_dated:
            return "unknown_time"
        if burst.kind == Kind.KNOWN and not rules.known_sources:
            return "known_source"
        for kind, last in self._last.items():
            is_soon = abs(trigger.swept - last.swept) < rules.hold_off_s
            # A known source never holds off a new one.
            if is_soon and kind >= burst.kind and trigger.snr < rules.override_ratio * last.snr:
                return "held_off"
        return ""

    def _window(self, burst: Announcement) -> Window:
        margin_s = self._rules.margin_s + _WIDTHS * burst.candidate.width_s
        return Window(burst.unix - margin_s, burst.unix + burst.sweep_s + burst.tail_s + margin_s)

    def _send(self, burst: Announcement, receiver: Receiver) -> None:
        window = self._window(burst)
        try:
            receiver.send(burst, window := receiver.window_for(burst, window))
        except WouldDiscardError as error:
            self._note(burst, receiver, window, f"refused: {error}")
            self._senders[receiver].fail(str(error))
        except OSError as error:
            self._note(burst, receiver, window, f"failed: {explain(error)}")
            raise
        else:
            self._note(burst, receiver, window, "sent")

    def _note(self, burst: Announcement, receiver: Receiver, window: Window, outcome: str) -> None:
        swept, now, fields = burst.unix + burst.sweep_s, time.time(), burst.fields
        self.outcomes[outcome.partition(":")[0]] += 1
        if outcome == "sent":
            self.latency_s = now - swept
        facts = (burst.name, *(fields[key] for key in COLUMNS[1:5]), receiver.address, outcome)
        times = map(utc_text, (*window, swept, now))
        self._record(
            (*facts, f"{now - swept:.3f}", *times, f"{time.monotonic() - burst.swept:.3f}")
        )
