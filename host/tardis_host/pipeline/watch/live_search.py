"""The loop: from the ring, through the search, to the desk."""

import itertools
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tardis_host.candidates.candidate import Image
from tardis_host.candidates.coincidence import Row
from tardis_host.candidates.result import SearchResult
from tardis_host.candidates.sifter import Sifter
from tardis_host.conditioning.lead_in import HELD_BACK, LeadIn
from tardis_host.engines.choice import Engine
from tardis_host.engines.shared import shared_chain
from tardis_host.inputs.known_sources import KnownSources
from tardis_host.live.ring import Ring
from tardis_host.live.source import LiveSource
from tardis_host.live.streams import Replayed
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.candidate_list import listed
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.outputs.live.metrics import Measure
from tardis_host.outputs.live.publisher import OutputSettings, Publisher
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import search_recording
from tardis_host.pipeline.stream import search_stream
from tardis_host.pipeline.watch.judge import Judge
from tardis_host.pipeline.watch.masking import MaskGauge
from tardis_host.pipeline.watch.sources import SourceThreads
from tardis_host.recordings import ArrayRecording, Recording
from tardis_host.recordings.base import Description
from tardis_host.recordings.simulated import Burst, simulate
from tardis_host.support.signals import first_stop_calls
from tardis_host.support.utc import mjd_of
from tardis_model.arrays import Raw
from tardis_model.chain import Chain
from tardis_model.conditioning.conditioner import EPOCH_SPECTRA, SETTLING_SPECTRA
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan

_HEAD = SETTLING_SPECTRA + HELD_BACK  # spectra, from which a lead-in is made
_BLOCK_S, _MAX_BLOCKS = 0.25, 4  # searched at a time; more of them when it is behind
_SPARE_S = 12.0  # of the ring, either side of the longest sweep
_MAX_EVENTS = 1024  # held for a beam, so that sifting a storm takes a bounded time
_MARGIN_S = 1.0  # saved either side of a sweep
_LOOK_SHARE = 0.4  # of the sky's time, for second looks
_WARN_S = 10.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WatchSettings:
    desk: OutputSettings
    engines: Sequence[Engine] = (Engine(),)
    options: SearchOptions = field(default_factory=SearchOptions)
    known: KnownSources = field(default_factory=KnownSources)
    ring_s: float | None = None
    patience_s: float | None = None  # in place of each live source's own
    duration_s: float | None = None
    real_time: bool = False  # files keep the sky's pace even with no live source
    resend: bool = False  # as it does for files, a board's link sends again what it loses


class LiveSearch:
    def __init__(self, sources: Sequence[LiveSource], plan: Plan, choice: WatchSettings) -> None:
        self._sources, self._plan, self._choice = sources, plan, choice
        self._band = band = replace(plan.survey.band, beams=1)
        self._settings = choice.options.conditioning(band, plan.survey)
        self._is_live = choice.real_time or not all(isinstance(one, Replayed) for one in sources)
        block = EPOCH_SPECTRA * max(1, round(_BLOCK_S / band.sample_s / EPOCH_SPECTRA))
        self._blocks = (block, _MAX_BLOCKS) if self._is_live else (block * _MAX_BLOCKS, 1)
        self.ring = self._new_ring(block * _MAX_BLOCKS)
        self.feeders = SourceThreads(sources, self.ring, paced=self._is_live)
        self.desk = Publisher(choice.desk, patient=not self._is_live)
        self._blank = self._blank_result()
        self._unsaved = deque[Announcement]()
        self._judge: Judge | None = None
        self._gauge: MaskGauge | None = None
        self._counts = Counter[str]()  # of the stretches that have ended
        self._warned, self._warned_of = time.monotonic(), np.zeros(self.ring.beams)
        self._searched_to, self.searched = 0, 0

    @property
    def beams(self) -> list[Recording]:
        return [beam for source in self._sources for beam in source.beams]

    def run(self) -> None:
        """Until the sources end, or the first Ctrl-C."""
        ring, choice = self.ring, self._choice
        resend = choice.resend or not self._is_live
        if self._is_live:
            self._warm_up()
        with (
            shared_chain(choice.engines, self._plan, self._settings, ring.beams, resend) as chain,
            self.desk.reporting(self._measures, lambda: [beam.name for beam in self.beams]),
            first_stop_calls(ring.stop),
        ):
            try:
                sizes = ring.beams, ring.capacity * self._band.sample_s, ring.size_bytes / 1e6
                log.info("watching; beams: %d; the ring holds %.4g s, in %.0f MB", *sizes)
                self.feeders.start()
                self._search_stretch(chain)
                while ring.follow():
                    log.warning(
                        "the sources have left the ring, after a break or because the search fell "
                        "behind: it starts again at %.3f s",
                        ring.taken * self._band.sample_s,
                    )
                    self._search_stretch(chain)
            finally:
                ring.stop()

    def _warm_up(self) -> None:
        """Find a made-up burst, so that no real one waits for code to be compiled or loaded."""
        band, trial = self._band, self._plan.trials[0]
        burst = Burst(trial.dm, 512 * band.sample_s, 3 * self._choice.options.snr, trial.pulse)
        sky = np.concatenate(list(simulate(band, 1024, [burst], seed=0))).astype(np.uint16)
        recording = ArrayRecording(sky * (1 if self.ring.nothing.itemsize == 1 else 16), band)
        engine = Engine(threads=self._choice.engines[0].threads)
        search_recording(recording, self._plan, engine, replace(self._choice.options, clip=False))

    def _new_ring(self, max_taken: int) -> Ring:
        band, choice, sweep = self._band, self._choice, int(self._plan.runs.delays.max())
        least = _HEAD + 2 * max_taken
        spare = max(round(_SPARE_S / band.sample_s), 2 * least)
        if choice.ring_s and (spare := (round(choice.ring_s / band.sample_s) - sweep) // 2) < least:
            min_s = math.ceil((sweep + 2 * least + 2) * band.sample_s)
            raise TardisError(f"--ring must hold the longest sweep and more: give {min_s} or more")
        policies = [
            source.policy
            if choice.patience_s is None or isinstance(source, Replayed)
            else replace(source.policy, patience_s=choice.patience_s)
            for source in self._sources
            for _ in source.beams
        ]
        bits, capacity = max(beam.bits for beam in self.beams), sweep + 2 * spare
        try:
            ring = Ring(band, policies, bits, capacity, spare)
        except (MemoryError, ValueError):
            raise TardisError("the ring does not fit in memory: give a shorter --ring") from None
        if choice.duration_s:
            ring.max_spectra = math.ceil(choice.duration_s / band.sample_s)
        return ring

    def _search_stretch(self, chain: Chain) -> None:
        """From a fresh chain until the sources end or leave the ring."""
        ring, plan, taken = self.ring, self._plan, self._taken()
        head: list[Raw] = []
        for chunk in filter(len, taken):
            head.append(chunk)
            if sum(map(len, head)) >= _HEAD:
                break
        if not head:
            return
        if not ring.is_dated and not self.searched:
            log.warning("the source has no date: its start is taken from this computer's clock")
        first = self._searched_to = ring.taken - sum(map(len, head))
        lead_ins = [self._lead_in(beam, first) for beam in range(ring.beams)]
        lead_in, offset_s = lead_ins[0].spectra, first * self._band.sample_s
        sifters = [
            Sifter(plan, lead_in, offset_s, prompt=True, max_events=_MAX_EVENTS) for _ in lead_ins
        ]
        options, look_s = (
            self._choice.options,
            _LOOK_SHARE * _BLOCK_S if self._is_live else math.inf,
        )
        judge = self._judge = Judge(plan, options, ring, sifters, self._blank, look_s)
        gauge = self._gauge = MaskGauge(ring, self._settings, chain)
        parts = zip(*(one.chunks() for one in lead_ins), strict=True)
        opening = itertools.chain((np.stack(part).swapaxes(0, 1) for part in parts), head)
        del head, lead_ins

        def chunks() -> Iterator[Raw]:
            yield from opening
            for chunk in itertools.chain([ring.nothing], taken):
                yield from (chunk, ring.nothing) if len(chunk) else [chunk]  # which says: sum now
                self._attend(judge, first + chain.summed - lead_in)
                gauge.read()

        for beam, candidate in search_stream(chunks(), chain, plan, options, sifters, lead_in):
            judge.add(beam, candidate)
        self._attend(judge, math.inf)
        self._counts, self._judge = self._counts + judge.counts + Counter(chain.stats()), None

    def _taken(self) -> Iterator[Raw]:
        while (chunk := self.ring.take(*self._blocks)) is not None:
            yield chunk

    def _lead_in(self, beam: int, first: int) -> LeadIn:
        head = self.ring.read(beam, first, min(first + _HEAD, self.ring.taken))
        return LeadIn(head[head.any(axis=1)], self._settings, self.beams[beam].bits >= 8)

    def _attend(self, judge: Judge, summed: float) -> None:
        """Between blocks, once the chain has summed up to this spectrum."""
        ring = self.ring
        reached = int(max(min(summed, ring.taken), self._searched_to))
        self._searched_to, self.searched = reached, self.searched + reached - self._searched_to
        for row in judge.verdicts(summed):
            self.desk.announce(verdict := self._verdict(row))
            self._unsaved.append(verdict)
        while self._unsaved:
            first, end = self._around(self._unsaved[0])
            if end > ring.taken and summed < math.inf:
                break
            verdict, first = self._unsaved.popleft(), max(first, ring.span.start)
            if self.desk.archive.accepts(one := verdict.candidate):
                spectra = ring.read(verdict.beam.number, first, min(end, ring.taken))
                pictured = replace(verdict, candidate=judge.pictured(verdict.beam.number, one))
                self.desk.archive.save(pictured, first, spectra)
        if time.monotonic() - self._warned > _WARN_S:
            self._warn_of_gaps()

    def _around(self, verdict: Announcement) -> tuple[int, int]:
        """The spectra to save."""
        one, sample_s = verdict.candidate, self._band.sample_s
        margin_s = _MARGIN_S + 4 * one.width_s
        end_s = one.time_s + verdict.sweep_s + verdict.tail_s + margin_s
        return math.floor((one.time_s - margin_s) / sample_s), math.ceil(end_s / sample_s)

    def _warn_of_gaps(self) -> None:
        lost, self._warned_of = self.ring.missing - self._warned_of, self.ring.missing.copy()
        self._warned = time.monotonic()
        if self._is_live and len(beams := np.flatnonzero(lost)):
            names = ", ".join(map(str, beams[:8])) + f" and {len(beams) - 8} more" * (
                len(beams) > 8
            )
            log.warning(
                "just lost up to %.3g s in beam %s", lost.max() * self._band.sample_s, names
            )

    def _verdict(self, row: Row) -> Announcement:
        ring, one, recording = self.ring, row.candidate, self.beams[row.beam]
        start_mjd = mjd_of(ring.origin) if ring.is_dated else None
        result = replace(self._blank, name=recording.name, source_name=recording.source_name)
        beam = Beam(row.beam, replace(result, start_mjd=start_mjd), Description.of(recording))
        (fields,) = listed([row], {row.beam: beam}, self._choice.known)
        last = (one.time_s + self._band.sweep_s(one.dm)) / self._band.sample_s
        return Announcement(one, beam, fields, ring.origin, ring.arrival(int(last)))

    def _blank_result(self) -> SearchResult:
        """What the lists, the plots and the matching of beams need to know of the search."""
        dms = [trial.dm for trial in self._plan.trials]
        return SearchResult(
            name="",
            path="",
            source_name="",
            start_mjd=None,
            offset_s=0.0,
            band=self._band,
            spectra=0,
            engine=self._choice.engines[0].name,
            snr=self._choice.options.snr,
            dm_range=(min(dms), max(dms)),
            trials=len(dms),
            plots=0,
            candidates=(),
            searched=Image.of(np.ones((1, 1))),
            user_mask=self._choice.options.mask,
            counts={},
        )

    def _measures(self) -> list[Measure]:
        ring, sample_s, judge, gauge = self.ring, self._band.sample_s, self._judge, self._gauge
        counts = self._counts + (judge.counts if judge else Counter())
        masked = gauge.shares if gauge else np.full(ring.beams, np.nan)

        def of_beams(name: str, meaning: str, values: Iterable[float]) -> Measure:
            return Measure(name, meaning, {str(n): one for n, one in enumerate(values)}, "beam")

        behind_s = time.monotonic() - ring.arrival(self._searched_to - 1)
        unreadable = sum(source.unreadable for source in self._sources)
        dropped = counts["dropped_events"]
        return [
            Measure("behind_seconds", "Seconds since the last spectrum searched came in", behind_s),
            Measure("searched_seconds_total", "Seconds of sky searched", self.searched * sample_s),
            Measure("restarts_total", "Times that the search started again", ring.skips),
            Measure("unreadable_total", "Unreadable heaps and connections", unreadable),
            Measure("events_total", "Events", counts["events"]),
            Measure("dropped_events_total", "Weak events dropped in storms", dropped),
            Measure("unfitted_total", "Candidates with no time for a fit", counts["unfitted"]),
            Measure("ring_bytes", "Bytes in the ring", ring.size_bytes),
            of_beams("gaps_total", "Gaps", ring.gaps),
            of_beams("lost_seconds_total", "Seconds lost", ring.missing * sample_s),
            of_beams("late_total", "Late pieces", ring.late),
            of_beams("repeated_total", "Repeated pieces", ring.repeated),
            of_beams("early_total", "Pieces with no room", ring.early),
            of_beams("masked_ratio", "Share masked", masked),
        ]
