"""A health check: bursts are added to the live data, and the search should find each of them."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tardis_host.live.ring import Ring
from tardis_host.outputs.live.announcement import INJECTED
from tardis_host.outputs.live.metrics import Measure
from tardis_host.pipeline.recovery import may_come_from, recovered
from tardis_host.pipeline.stream import Found
from tardis_host.pipeline.watch.settings import WatchSettings
from tardis_host.recordings.blocks import Block
from tardis_host.recordings.injected import NOISE_SPECTRA, Injection, Signal
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan
from tardis_model.survey.pulse import Pulse

_SNR_RATIO = 3  # to the threshold
_WIDTH_SAMPLES = 4
_MIN_GAP_S = 1.0

log = logging.getLogger(__name__)


@dataclass
class _Check:
    burst: Injection
    beam: int
    end: float  # the spectrum at which its sweep ends
    signal: Signal | None = None  # while it is being added
    outcome: str = ""


class HealthCheck:
    """Injects into each beam in turn. With no interval in the settings, it does nothing."""

    def __init__(self, ring: Ring, plan: Plan, settings: WatchSettings) -> None:
        self._ring, self._survey, self._every_s = ring, plan.survey, settings.inject_every_s
        self._snr = settings.inject_snr or _SNR_RATIO * settings.options.snr
        dms = np.unique([trial.dm for trial in plan.trials])
        self._dms = dms[dms >= dms[-1] / 4]  # one near DM 0 would rightly be flagged
        self._random, self._due_s = np.random.default_rng(0), -np.inf
        self._checks: list[_Check] = []
        self._injected, self._snr_ratio = 0, np.nan
        self.outcomes = Counter(found=0, missed=0)
        min_s = max(ring.band.sweep_s(dms[-1]), NOISE_SPECTRA * ring.band.sample_s) + _MIN_GAP_S
        if self._every_s and self._every_s < min_s:
            raise TardisError(
                f"--inject-every must outlast a sweep: give {np.ceil(min_s):g} or more"
            )

    def inject(self, blocks: Sequence[Block]) -> None:
        """Add what is due to the blocks that were just taken, and to the ring's copy of them."""
        if not self._every_s or not blocks:
            return
        ring, first = self._ring, blocks[0].first
        if self._due_s == -np.inf:
            self._due_s = max(first, 0) * ring.band.sample_s + self._every_s
        while self._due_s < ring.taken * ring.band.sample_s:
            self._checks.append(self._new_check(blocks))
            self._due_s += self._every_s
        for check in self._checks:
            if check.signal:
                check.signal.add_to(samples := blocks[check.beam].samples, first)
                ring.rewrite(check.beam, first, samples)
                check.signal = check.signal if ring.taken <= check.end else None
            if check.end < ring.span.start:
                self._decide(check, "missed")
        # One that is missed is remembered for longer, in case it is given late.
        self._checks = [one for one in self._checks if one.end > ring.span.start - ring.capacity]

    def marked(self, found: Found) -> Found:
        """With a flag, which stops a trigger, if it may come from an injected burst."""
        one, band = found.row.candidate, self._ring.band
        for check in self._checks:
            if check.beam == found.row.beam and may_come_from(check.burst, one, band):
                if not one.flag and recovered(check.burst, [one], band):
                    self._snr_ratio = one.snr / check.burst.snr
                    self._decide(check, "found")
                flagged = replace(one, flag="; ".join(filter(None, [INJECTED, one.flag])))
                return found._replace(row=replace(found.row, candidate=flagged))
        return found

    def end_stretch(self, was_searched: bool) -> None:
        """The ring is about to move or end. A burst that this cuts short has no outcome."""
        for check in self._checks:
            if was_searched and check.end < self._ring.taken:
                self._decide(check, "missed")
        self._checks, self._due_s = [], -np.inf

    def measures(self) -> list[Measure]:
        ratio = "S/N of the last injected burst that was found, over that injected"
        return [
            Measure("injected_total", "Bursts injected", self._injected),
            Measure("injection_outcomes_total", "Injected bursts", self.outcomes, "outcome"),
            Measure("injection_snr_ratio", ratio, self._snr_ratio),
        ] * bool(self._every_s)

    def _new_check(self, blocks: Sequence[Block]) -> _Check:
        ring, band, beam = self._ring, self._ring.band, self._injected % self._ring.beams
        self._injected += 1
        dm = float(self._random.choice(self._dms))
        width_s = max(_WIDTH_SAMPLES * band.sample_s, self._survey.narrowest_pulse.width_s)
        pulse = Pulse(width_s, profile="gaussian")
        edges = band.low_mhz, band.high_mhz
        burst = Injection(dm, 0.0, self._snr, pulse, *edges, self._survey.smear_share(dm))
        burst = replace(burst, time_s=self._due_s - burst.span_s(band)[0])
        nearby = ring.read(beam, ring.taken - NOISE_SPECTRA, ring.taken)
        bits = min(blocks[beam].header.bits, 8 * nearby.itemsize)
        end = burst.span_s(band)[1] / band.sample_s
        return _Check(burst, beam, end, Signal(burst, band, nearby, bits))

    def _decide(self, check: _Check, outcome: str) -> None:
        if not check.outcome:
            check.outcome = outcome
            self.outcomes[outcome] += 1
            if outcome == "missed":
                facts = check.beam, check.burst.time_s, check.burst.dm
                log.warning(
                    "the burst injected into beam %d at %.3f s, DM %.4g, was missed", *facts
                )
