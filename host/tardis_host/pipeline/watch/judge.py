"""One verdict a burst, from the provisional candidates of every beam."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.coincidence import Row, match_beams
from tardis_host.candidates.flags import MOST_BEAMS, is_in_most_beams
from tardis_host.candidates.result import SearchResult
from tardis_host.candidates.sifter import Sifter
from tardis_host.live.recent import OneBeam
from tardis_host.live.ring import Ring
from tardis_host.pipeline.options import SearchOptions
from tardis_model.arrays import Floats
from tardis_model.chain import FLUSH_COLUMNS
from tardis_model.planning.plan import Plan

_MAX_HELD = 1024
_LEVEL_SPECTRA = 128
_SHARE_SEEN, _MIN_SEEN_SNR = 0.5, 2.0  # noise is not so high in most beams at once
_AGREEING_COLUMNS = FLUSH_COLUMNS + 96  # after a sweep's end, every beam's sifter has spoken
# A bright burst shows first at DMs that are too low, whose sweeps end sooner, and in wide boxcars.
# So a wide candidate waits, for so many spectra to each one of its boxcar, for a stronger event.
_NARROW, _WAIT_A_SPECTRUM, _MAX_WAIT = 8, 32, 2048


@dataclass
class _Seen:
    candidate: Candidate
    beam: int
    due: float  # in spectra
    is_done: bool = False


class Judge:
    """For one unbroken stretch. Second looks stop when a block has had `max_look_s` of them."""

    def __init__(
        self,
        plan: Plan,
        options: SearchOptions,
        ring: Ring,
        sifters: Sequence[Sifter],
        blank: SearchResult,
        max_look_s: float,
    ) -> None:
        self._plan, self._ring, self._sifters, self._blank = plan, ring, sifters, blank
        self._looks = [options.refiner(plan) for _ in sifters]
        self._min_snr, self._max_look_s = options.snr, max_look_s
        self._seen: list[_Seen] = []
        self._told: list[_Seen] = []
        self._memory = 2 * _MAX_WAIT + 2 * _AGREEING_COLUMNS * plan.runs.tiers[-1].step
        self._dropped = self._unlooked = 0

    @property
    def counts(self) -> Counter[str]:
        return Counter(
            events=sum(one.sifted for one in self._sifters),
            dropped_events=self._dropped + sum(one.dropped for one in self._sifters),
            unfitted=self._unlooked + sum(one.counts["unfitted"] for one in self._looks),
        )

    def pictured(self, beam: int, one: Candidate) -> Candidate:
        return self._looks[beam].pictured([one], OneBeam(self._ring, beam), 1)[0]

    def add(self, beam: int, one: Candidate) -> None:
        band, runs = self._plan.survey.band, self._plan.runs
        sweep = band.sweep_s(one.dm) / band.sample_s
        # Noise often gives a narrow burst a boxcar as wide as its smear within a channel.
        excess = one.boxcar - _NARROW - self._plan.trials[one.trial].smear * sweep / band.channels
        wait = min(_WAIT_A_SPECTRUM * excess, _MAX_WAIT, runs.delays.max() - sweep)
        agreed = _AGREEING_COLUMNS * int(runs.steps[one.trial])
        end = (one.time_s + one.width_s / 2) / band.sample_s + sweep
        self._seen.append(_Seen(one, beam, end + agreed + max(wait, 0)))

    def verdicts(self, summed: float) -> Iterator[Row]:
        """Those that are due when the chain has summed up to this spectrum."""
        self._seen.sort(key=lambda seen: -seen.candidate.snr)
        self._dropped += sum(not seen.is_done for seen in self._seen[_MAX_HELD:])
        del self._seen[_MAX_HELD:]
        if due := {id(s.candidate): s for s in self._seen if s.due <= summed and not s.is_done}:
            self._drop_overtaken(list(due.values()))
            rows = [(row, seen) for row, seen in self._matched() if id(seen.candidate) in due]
            # In a storm the time goes first to what may be real.
            rows.sort(key=lambda pair: is_in_most_beams(len(pair[0].beams), self._ring.beams))
            give_up = time.monotonic() + self._max_look_s
            for row, seen in rows:
                yield from self._examined(row, seen, time.monotonic() < give_up)
            for seen in due.values():
                seen.is_done = True
        self._seen, self._told = (
            [seen for seen in kept if seen.due > summed - self._memory]
            for kept in (self._seen, self._told)
        )

    def _drop_overtaken(self, due: Sequence[_Seen]) -> None:
        """A later and stronger event may by now account for one that has waited."""
        waited = [seen for seen in due if seen.candidate.boxcar > _NARROW]
        standing = {
            (beam, one.trial, one.time_s)
            for beam in {seen.beam for seen in waited}
            for one in self._sifters[beam].standing()
        }
        fallen = {
            id(s) for s in waited if (s.beam, s.candidate.trial, s.candidate.time_s) not in standing
        }
        self._seen = [seen for seen in self._seen if id(seen) not in fallen]

    def _matched(self) -> Iterator[tuple[Row, _Seen]]:
        of_beams: list[list[Candidate]] = [[] for _ in self._sifters]
        for seen in self._seen:
            of_beams[seen.beam].append(seen.candidate)
        results = [replace(self._blank, candidates=tuple(found)) for found in of_beams]
        places = {(s.beam, s.candidate.trial, s.candidate.time_s): s for s in self._seen}
        for row in match_beams(results):
            yield row, places[row.beam, row.candidate.trial, row.candidate.time_s]

    def _examined(self, row: Row, seen: _Seen, has_time: bool) -> Iterator[Row]:
        found = [seen.candidate]
        if has_time:
            found = self._looks[row.beam].examine(found, OneBeam(self._ring, row.beam))
        else:
            self._unlooked += 1
        start_s = self._ring.span.start * self._blank.band.sample_s
        for one in found:
            if not has_time and (one.snr < self._min_snr or one.time_s < start_s):
                continue
            pair = ((one,), tuple(told.candidate for told in self._told))
            rows = match_beams([replace(self._blank, candidates=side) for side in pair])
            if all(len(match.beams) == 1 for match in rows):
                self._told.append(_Seen(one, row.beam, seen.due))
                yield self._compared(replace(row, candidate=one))

    def _compared(self, row: Row) -> Row:
        """A storm can blind a beam's chain, so the raw spectra of every beam have a say too."""
        one, saw, watching = row.candidate, set(row.beams), self._ring.beams
        if is_in_most_beams(watching, watching) and not is_in_most_beams(len(saw), watching):
            snrs = _raw_snrs(self._ring, one)
            least = max(_SHARE_SEEN * snrs[row.beam], _MIN_SEEN_SNR)
            saw |= set(np.flatnonzero(snrs >= least).tolist())
            watching = int(np.isfinite(snrs).sum())  # one with no spectra did not fail to see it
        if not is_in_most_beams(len(saw), watching):
            return row
        flag = "; ".join(filter(None, [one.flag, MOST_BEAMS]))
        return Row(replace(one, flag=flag), row.beam, tuple(sorted(saw)))


def _raw_snrs(ring: Ring, one: Candidate) -> Floats:
    """Roughly, along its sweep in each beam, against the spectra just before. NaN for none."""
    band = ring.band
    centres = (one.time_s + band.delay_s(one.dm, band.centres_mhz)) / band.sample_s
    smear_s = band.sweep_s(one.dm) / band.channels
    width = max(round(math.hypot(one.width_s, smear_s) / band.sample_s), 1)
    starts, snrs = np.rint(centres - width / 2).astype(np.int64) - _LEVEL_SPECTRA, []
    for spectra in ring.along(starts, _LEVEL_SPECTRA + width):
        before, during = np.split(spectra.astype(np.float32), [_LEVEL_SPECTRA])
        noise = before.std(axis=0) * math.sqrt(1 / width + 1 / _LEVEL_SPECTRA)
        is_usable = (noise > 0) & during.any(axis=0)
        each = (during.mean(axis=0) - before.mean(axis=0))[is_usable] / noise[is_usable]
        snrs.append(each.sum() / math.sqrt(len(each)) if len(each) else math.nan)
    return np.array(snrs)
