"""Holding one beam's events until they can be sifted."""

import numpy as np

from tardis_host.candidates import events as chain_events
from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.events import Detections, strongest
from tardis_host.candidates.sifting import sift
from tardis_model.chain import FLUSH_COLUMNS
from tardis_model.detection.events import EVENT, Events
from tardis_model.planning.plan import Plan

_HOLD_COLUMNS = 64  # a burst's stronger events may end this much later than its first
_HALO_COLUMNS = 2048


class Sifter:
    """Gives each of one beam's bursts when the stream ends, or sooner if `prompt`.

    A prompt one gives a burst once its strongest event so far has stood for a moment. It cannot
    know what higher DMs will find later, so a bright burst may come more than once. It forgets old
    events.
    """

    def __init__(
        self,
        plan: Plan,
        lead_in: int = 0,
        offset_s: float = 0.0,
        *,
        prompt: bool = False,
        max_events: int | None = None,
    ) -> None:
        self._plan, self._lead_in, self._offset_s, self._prompt = plan, lead_in, offset_s, prompt
        self._max_events = max_events
        self._held, self._judged = [np.zeros(0, EVENT)], 0
        self._count = self.dropped = self.sifted = 0  # of events
        self._memory = 2 * int(plan.runs.delays.max()) + _HALO_COLUMNS * plan.runs.tiers[-1].step

    def add(self, events: Events, summed: int) -> list[Candidate]:
        """The bursts now due, when the chain has `summed` so many spectra."""
        if len(events):
            self._held.append(events)
            self._count += len(events)
        if self._count > 2 * chain_events.MAX_EVENTS:
            self._thin()
        return self._due(summed) if self._prompt and summed > self._judged else []

    def finish(self) -> list[Candidate]:
        """The bursts that are left, strongest first."""
        return self._due(1 << 62)

    def standing(self) -> list[Candidate]:
        """The bursts that the events now held would make, due or not."""
        found = Detections.of(self._thin(), self._plan, self._lead_in)
        return list(sift(found, self._plan, self._offset_s)[0].values())

    def _thin(self) -> Events:
        held = strongest(np.concatenate(self._held))[: self._max_events]
        self.dropped += self._count - len(held)
        self._held, self._count = [held], len(held)
        return held

    def _due(self, end: int) -> list[Candidate]:
        held, first, self._judged = self._thin(), self._judged, end
        ripe = (held["column"] + FLUSH_COLUMNS + _HOLD_COLUMNS) * self._plan.runs.steps[
            held["trial"]
        ]
        self._held = [held[ripe >= end - self._memory]]
        self._count = len(self._held[0])
        if not (is_due := (ripe >= first) & (ripe < end)).any():
            return []
        found = Detections.of(held, self._plan, self._lead_in)
        candidates, unsifted = sift(found, self._plan, self._offset_s)
        self.dropped, self.sifted = self.dropped + unsifted, self.sifted + int(is_due.sum())
        return [one for event, one in candidates.items() if is_due[event]]
