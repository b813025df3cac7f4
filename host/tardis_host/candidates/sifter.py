"""One beam's events, less what the pulses found so far explain.

A pulse raises events at many DMs and times. The strongest event is examined, the S/N that its pulse
would give each other event is subtracted from that event, and those that still stand are examined
in their turn.
"""

import bisect
import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.events import centres
from tardis_host.candidates.finding import Finding
from tardis_host.candidates.flags import LOWEST_DM
from tardis_host.candidates.tracks import (
    DRIFT_RATIO,
    TRACK,
    Tracks,
    is_same_burst,
    overlap,
    passes_near,
    tracks_of,
)
from tardis_model.arrays import Floats, Ints
from tardis_model.detection.detector import WIDTHS
from tardis_model.detection.events import SNR_UNIT, Events
from tardis_model.planning.plan import Plan

MAX_EVENTS = 500_000
_CROWDED_SPECTRA = 256  # dropped events count as a loss in intervals of this length
_STANDS = 0.85  # of the threshold for events: the S/N that an event must keep
_MARGIN = 1.3  # for the ways in which a real pulse differs from its fit
# Dense interference is not a sum of simple pulses, and would take endless rounds. When refinement
# is busy, an event is given up once it has been in the groups of this many leaders.
_CHANCES = 2
# A pulse that was not fitted may have all its signal in a quarter of the band, and wings as wide as
# itself. It may also disturb the running means, by this fraction of its S/N for this many spectra.
_PATCHINESS, _HALO_FRACTION, _HALO_SPECTRA = 4.0, 0.01, 512

# `left` is the S/N that no pulse explains. `end` is the chain's spectrum at which the event ends.
_EVENT = np.dtype([*TRACK.descr, *((name, float) for name in ("snr", "left", "end"))])
_EVENT = np.dtype([*_EVENT.descr, ("trial", np.int64), ("boxcar", np.int64), ("chances", np.int64)])
# A pulse explains no event whose boxcar is below its `narrowest`.
_PULSE = np.dtype([*TRACK.descr, ("snr", float), ("is_patchy", bool), ("narrowest", float)])


class Timeline(NamedTuple):
    """How a chain's spectra are numbered in the search."""

    lead_in: int  # the chain's number for the search's spectrum 0
    offset_s: float  # the time of that spectrum


class Leader(NamedTuple):
    """An event that no stronger one could account for."""

    candidate: Candidate
    end: float  # the chain's spectrum at which its sweep and boxcar end


class Sifter:
    """`min_snr` is the least S/N of the events that it is given."""

    def __init__(self, plan: Plan, timeline: Timeline, min_snr: float) -> None:
        self._plan, self._band, self._timeline = plan, plan.survey.band, timeline
        self._standing_snr = _STANDS * min_snr
        self._events: Tracks = np.zeros(0, _EVENT)  # in order of time
        self._new: list[Events] = []
        self._pulses: Tracks = np.zeros(0, _PULSE)
        self._leaders: list[Leader] | None = []
        self._members: dict[Candidate, Ints] = {}  # of each leader: places in `_events`
        self._longest_s = float(plan.runs.delays.max()) * self._band.sample_s
        self._crowded_to = -math.inf  # the last interval in which events were dropped
        self._held = 0  # events
        self.counts = Counter(events=0, dropped_events=0)

    @property
    def is_crowded(self) -> bool:
        """Whether events may soon be dropped, unless some are explained."""
        return self._held > MAX_EVENTS // 2

    def add(self, events: Events) -> None:
        self._new.append(events)
        self._leaders = None
        self._held += len(events)
        self.counts["events"] += len(events)

    def leaders(self, most: int) -> list[Leader]:
        """Strongest first. Past the `most` strongest, what they cannot account for is dropped."""
        if self._leaders is None:
            events, self._leaders, self._members = self._gathered(), [], {}
            is_free = np.ones(len(events), np.bool_)
            for index in np.argsort(-events["left"], kind="stable").tolist():
                if len(self._leaders) >= most:
                    break
                if is_free[index]:
                    is_free[index] = False
                    near = self._near(pulse := self._unfitted(events[index]), events)
                    near = near[is_free[near]]
                    left = events["left"][near] - self._explained(pulse, events[near])
                    members = np.append(near[left < self._standing_snr], index)
                    is_free[members] = False
                    self._leaders.append(leader := self._leader(events[index], events[members]))
                    self._members[leader.candidate] = members
            self._count_dropped(events[is_free])
            events["left"][is_free] = 0
            self._events, self._held = events, int((~is_free).sum())
        return self._leaders

    def explain(self, finding: Finding, is_busy: bool) -> None:
        """Subtract the pulse that was found at a leader, or if none was, all that it may be.

        If a new pulse is not the leader's own, but only crosses it, the leader may still stand.
        """
        leader, pulse, row, is_new = finding
        place, self._leaders = self._find(leader), None
        own = self._events[place] if len(place) else self._as_event(leader)
        if pulse is None:
            source = self._unfitted(own[0])
            if leader.flag and not row:  # what is strongest with no sweep spans the band
                source["is_patchy"], source["snr"] = False, _MARGIN * source["snr"]
        else:
            track = tracks_of([pulse], self._band)[0]
            # The chain clips and filters, so it often sees a pulse fainter than the fit does.
            seen = _MARGIN * own["left"][0] / max(overlap(self._band, track, own)[0], 1e-9)
            snr = min(pulse.snr, max(seen, 0))
            source = np.array([(*track.tolist(), snr, False, 0)], _PULSE)[0]
        if pulse.flag if pulse else not row:
            source["narrowest"] = source["width"] / self._band.sample_s / DRIFT_RATIO
        self._pulses = np.append(self._pulses, source)
        self._subtract(source, self._events)
        members = self._members.pop(leader, np.zeros(0, np.int64))
        self._events["chances"][members] -= 1
        self._events["left"][members[is_busy & (self._events["chances"][members] <= 0)]] = 0
        if not is_new or is_same_burst(self._band, source, own)[0]:
            self._events["left"][place] = 0

    def forget_before(self, time_s: float) -> None:
        """No event will now come whose sweep ends before this."""
        reach = self._pulses["time"] + self._pulses["width"] + 2 * self._longest_s
        self._pulses = self._pulses[reach + _HALO_SPECTRA * self._band.sample_s > time_s]

    def _gathered(self) -> Tracks:
        """The events that stand, with the new ones among them."""
        events = self._events
        if self._new:
            new, self._new = _sorted(self._converted(np.concatenate(self._new))), []
            first, last = new["time"][[0, -1]]
            is_near = np.abs(self._pulses["time"] - self._pulses["time"].clip(first, last))
            for pulse in self._pulses[is_near < self._reach_s(self._pulses)]:
                self._subtract(pulse, new)
            events = _sorted(np.concatenate([events, new]))
        events = events[events["left"] >= self._standing_snr]
        if (excess := len(events) - MAX_EVENTS) > 0:
            order = np.argsort(events["left"], kind="stable")
            self._count_dropped(events[order[:excess]])
            events = events[np.sort(order[excess:])]
        return events

    def _count_dropped(self, events: Tracks) -> None:
        """Also count the time that they cover, once, and the greatest S/N that was lost in it."""
        intervals = events["time"] // (_CROWDED_SPECTRA * self._band.sample_s)
        for interval in np.unique(intervals[intervals > self._crowded_to]):
            snr = round(_CROWDED_SPECTRA * events["left"][intervals == interval].max())
            self.counts.update(crowded_spectra=_CROWDED_SPECTRA, crowded_snr_total=snr)
            self._crowded_to = interval
        self.counts["dropped_events"] += len(events)

    def _reach_s(self, pulse: Tracks) -> Floats:
        """How far from a pulse's time the events that it raises may be."""
        columns = WIDTHS[-1] * self._plan.runs.tiers[-1].step + _HALO_SPECTRA
        own = pulse["width"] + 8 * pulse["wings"]
        return np.asarray(self._longest_s + columns * self._band.sample_s + own)

    def _near(self, pulse: Tracks, events: Tracks) -> Ints:
        reach = self._reach_s(pulse)
        first, end = _places(events, pulse["time"] - reach, pulse["time"] + reach)
        halo_s = pulse["is_patchy"] * _HALO_SPECTRA * self._band.sample_s
        return first + np.flatnonzero(passes_near(self._band, pulse, events[first:end], halo_s))

    def _explained(self, pulse: Tracks, events: Tracks) -> Floats:
        if not len(events):
            return np.zeros(0)
        if not pulse["is_patchy"]:
            return np.asarray(pulse["snr"] * overlap(self._band, pulse, events))
        most = overlap(self._band, pulse, events, _PATCHINESS) + _HALO_FRACTION
        return np.asarray(pulse["snr"] * most)

    def _subtract(self, pulse: Tracks, events: Tracks) -> None:
        near = self._near(pulse, events)
        near = near[events["left"][near] >= self._standing_snr]
        near = near[events["boxcar"][near] >= pulse["narrowest"]]
        # The chain removes much of a train of pulses, so their parts must not be added up.
        left = events["snr"][near] - self._explained(pulse, events[near])
        # A patchy pulse gives only an upper limit, which either explains an event or does not.
        is_changed = (~pulse["is_patchy"] | (left < self._standing_snr)) & (
            left < events["left"][near]
        )
        events["left"][near[is_changed]] = left[is_changed]

    def _unfitted(self, event: Tracks) -> Tracks:
        # A pulse that fills the widest boxcars may be far wider than they are.
        is_widest = event["boxcar"] >= WIDTHS[-2] * self._plan.runs.tiers[-1].step
        wings = event["width"] * (4 if is_widest else 1)
        # It may also spill out of its trial's part of the band.
        top, bottom = np.clip([[2, -1], [-1, 2]] @ np.array([event["top"], event["bottom"]]), 0, 1)
        place = event["time"], event["dm"], event["width"], wings, top, bottom
        return np.asarray(np.array([(*place, event["left"], True, 0)], _PULSE)[0])

    def _find(self, leader: Candidate) -> Ints:
        first, end = _places(self._events, leader.time_s, math.nextafter(leader.time_s, math.inf))
        some = self._events[first:end]
        return first + np.flatnonzero(
            (some["trial"] == leader.trial) & (some["boxcar"] == leader.boxcar)
        )

    def _as_event(self, candidate: Candidate) -> Tracks:
        track, snr = tracks_of([candidate], self._band)[0].tolist(), candidate.snr
        return np.array([(*track, snr, snr, 0, candidate.trial, candidate.boxcar, 0)], _EVENT)

    def _converted(self, events: Events) -> Tracks:
        plan, trial, sample_s = self._plan, events["trial"], self._band.sample_s
        out, step = np.zeros(len(events), _EVENT), plan.runs.steps[trial]
        for name in TRACK.names or ():
            out[name] = _trial_tracks(plan)[name][trial]
        out["time"] = (
            self._timeline.offset_s + centres(events, plan, self._timeline.lead_in) * sample_s
        )
        out["trial"], out["boxcar"] = trial, events["width"] * step
        out["width"] = np.maximum(out["width"] + (out["boxcar"] - step) * sample_s, sample_s)
        out["snr"] = out["left"] = events["snr"] / SNR_UNIT
        out["chances"], out["end"] = _CHANCES, events["column"] * step
        return out

    def _leader(self, event: Tracks, members: Tracks) -> Leader:
        dms, band = _trial_tracks(self._plan)["dm"], self._band
        sweep_s = band.sweep_s(event["dm"] - dms.min()) * (event["bottom"] - event["top"])
        is_lowest = dms.max() > dms.min() and sweep_s <= (event["width"] + band.sample_s) / 2
        candidate = Candidate(
            time_s=float(event["time"]),
            dm=float(event["dm"]),
            snr=float(event["snr"]),
            width_s=float(event["width"]),
            trial=int(event["trial"]),
            boxcar=int(event["boxcar"]),
            events=len(members),
            first_s=float((members["time"] - members["width"] / 2).min()),
            last_s=float((members["time"] + members["width"] / 2).max()),
            flag=LOWEST_DM if is_lowest else "",
        )
        return Leader(candidate, float(event["end"]))


def _sorted(events: Tracks) -> Tracks:
    """By time, and alike whatever order an engine gave them in."""
    return np.asarray(events[np.lexsort((events["boxcar"], events["trial"], events["time"]))])


def _places(events: Tracks, first_s: float, end_s: float) -> tuple[int, int]:
    times = events["time"]
    return bisect.bisect_left(times, first_s), bisect.bisect_left(times, end_s)


@lru_cache(maxsize=1)
def _trial_tracks(plan: Plan) -> Tracks:
    """The pulse that each trial is matched to, at time 0."""
    count, rows = plan.runs.channels, []
    for trial in plan.trials:
        part = trial.channels or range(count)
        rows.append((0, trial.dm, trial.pulse.width_s, 0, part.start / count, part.stop / count))
    return np.array(rows, TRACK)
