"""The loop of `watch`: from the ring, through the search, to the publisher."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from tardis_host.engines.group import ChainGroup, open_chains
from tardis_host.live.source import LiveSource
from tardis_host.live.streams import Replayed
from tardis_host.outputs.live.publisher import Publisher
from tardis_host.pipeline.stream import Decisions, Found, Search
from tardis_host.pipeline.watch.announcing import Announcer, check_sources
from tardis_host.pipeline.watch.feeding import SourceThreads
from tardis_host.pipeline.watch.health import HealthCheck
from tardis_host.pipeline.watch.resumable import ResumableSearch
from tardis_host.pipeline.watch.ring_size import make_ring
from tardis_host.pipeline.watch.saving import Saver
from tardis_host.pipeline.watch.settings import WatchSettings
from tardis_host.pipeline.watch.status import Status
from tardis_host.pipeline.watch.warm_up import warm_up
from tardis_host.recordings.blocks import Block
from tardis_host.support.messages import EXPECTED_ERRORS, explain
from tardis_host.support.signals import Shutdown, Stopped
from tardis_model.conditioning.conditioner import EPOCH_SPECTRA
from tardis_model.planning.plan import Plan

_BLOCK_S, _MAX_BLOCKS = 0.25, 4  # one block is searched at a time, or more when it is behind
_FIT_FRACTION = 0.4  # of real time, that may be spent on fits
_RETRY_S = 1.0  # between attempts to open an engine that has failed
# Seconds after a stop signal at which each stage gives up. The whole must take under 10 s.
_LAST_BLOCK_S, _LAST_SEARCH_S, _LAST_OUTPUT_S, _EXIT_S = 3.0, 6.0, 7.0, 9.0
_END_OUTPUT_S = 30.0  # how long a live search's outputs may take once its sources have ended

log = logging.getLogger(__name__)


class LiveSearch:
    """After `run`, `ending` says why it ended, and `has_failed` whether anything went wrong."""

    def __init__(self, sources: Sequence[LiveSource], plan: Plan, settings: WatchSettings) -> None:
        check_sources(sources, settings)
        self._sources, self._plan, self._settings = sources, plan, settings
        band = plan.survey.band
        self._conditioning = settings.options.conditioning(band, plan.survey)
        self._is_live = settings.real_time or not all(isinstance(one, Replayed) for one in sources)
        block = EPOCH_SPECTRA * max(1, round(_BLOCK_S / band.sample_s / EPOCH_SPECTRA))
        self._blocks = (block, _MAX_BLOCKS) if self._is_live else (block * _MAX_BLOCKS, 1)
        self.ring = ring = make_ring(sources, plan, settings, block * _MAX_BLOCKS)
        self._threads = SourceThreads(sources, ring, paced=self._is_live)
        self._shutdown, self._outputs_due = Shutdown(_LAST_SEARCH_S, _EXIT_S), math.inf
        self.publisher = Publisher(settings.outputs, not self._is_live, self._is_overdue)
        self._search = ResumableSearch(self._new_search, ring, plan, self._is_live)
        self.status = Status(self._search, ring, sources, warns=self._is_live)
        self._announcer = Announcer(ring, plan, settings, self._is_live)
        self._announcer.prepare(beam for source in sources for beam in source.beams)
        self.health = HealthCheck(ring, plan, settings)
        self._saver = Saver(ring, self.publisher.archive, plan, self._conditioning)
        self._engines = ExitStack()
        self._chains: ChainGroup | None = None  # None while the engine is away
        self._retry_at, self._has_bug = 0.0, False
        self.ending = ""

    @property
    def has_failed(self) -> bool:
        return self._has_bug or self._threads.failed > 0

    def run(self) -> None:
        """Search until the sources end, or until the first stop signal."""
        ring, settings = self.ring, self._settings
        if self._is_live:
            warm_up(self._plan, settings.options, settings.engines[0].threads, ring.bits)
        with self._engines:
            self._open_engines()
            with (
                self._shutdown.listening(ring.stop),
                self.publisher.reporting(
                    lambda: self.status.measures() + self.health.measures(),
                    self._beam_names,
                    lambda: self.ending,
                    self.status.sensitivity_notes,
                ),
            ):
                try:
                    sizes = ring.beams, ring.capacity * ring.band.sample_s, ring.size_bytes / 1e6
                    log.info("watching; beams: %d; the ring holds %.4g s, in %.0f MB", *sizes)
                    self._threads.start()
                    self._search_to_the_end()
                    self.ending = self._why_it_ended()
                except BaseException as error:
                    is_signal = isinstance(error, Stopped)
                    failure = f"of an error: {explain(error)}"
                    self.ending = self._why_it_ended() if is_signal else failure
                    raise
                finally:
                    self._shutdown.may_interrupt = False
                    ring.stop()
                    self._search.forget()
                    if self._is_live:
                        self._outputs_due = time.monotonic() + _END_OUTPUT_S

    def _search_to_the_end(self) -> None:
        ring = self.ring
        while True:
            while (blocks := ring.take(*self._blocks)) is not None:
                self._announcer.prepare(block.header for block in blocks)
                self.health.inject(blocks)
                self._take(blocks)
            self._take(None)
            self.health.end_stretch(was_searched=self._shutdown.signal is None)
            self._search.forget()
            if not ring.follow():
                return
            log.warning(
                "the input's timestamps are outside the ring buffer, after a break or because the "
                "search fell behind: it starts again at %.3f s",
                ring.taken * ring.band.sample_s,
            )

    def _take(self, blocks: list[Block] | None) -> None:
        """Search the next blocks, if any. None ends an unbroken stretch of time."""
        search, is_stopping = self._search, self._shutdown.signal is not None
        try:
            if not self._chains and not is_stopping and time.monotonic() > self._retry_at:
                self._reopen_engines()
            if blocks is None:
                self._publish(search.finish_quickly() if is_stopping else search.finish())
            elif not blocks:
                self._publish(search.idle())
            elif self._chains and self._shutdown.elapsed_s < _LAST_BLOCK_S:
                self._publish(search.push(blocks))
            else:
                search.skip(blocks)
            self.status.update()
            is_silent = self.ring.silent_s > self.ring.ahead * self.ring.band.sample_s
            self._saver.save_ready(has_ended=blocks is None or is_silent)
        except Exception as error:
            if not self._is_live:  # files can be searched again
                raise
            self._note_failure(error)
            with suppress(Exception):
                self._publish(search.abandon())
            self._chains = None
            with suppress(Exception):
                self._engines.close()

    def _open_engines(self) -> None:
        settings, resend = self._settings, self._settings.resend or not self._is_live
        self._chains = self._engines.enter_context(
            open_chains(settings.engines, self._plan, self._conditioning, self.ring.beams, resend)
        )

    def _reopen_engines(self) -> None:
        try:
            self._open_engines()
        except EXPECTED_ERRORS:  # the first failure was reported
            self._retry_at = time.monotonic() + _RETRY_S
        else:
            log.info("the search starts again")

    def _note_failure(self, error: Exception) -> None:
        self.status.failures += 1
        self._has_bug |= not isinstance(error, EXPECTED_ERRORS)
        self._retry_at = time.monotonic() + _RETRY_S
        log.error("the search has stopped, and will start again when it can: %s", explain(error))

    def _new_search(self) -> Search:
        assert self._chains
        max_fit_s = _FIT_FRACTION * _BLOCK_S if self._is_live else math.inf
        decisions = Decisions(prompt=True, hindsight=False, match_beams=True, max_fit_s=max_fit_s)
        return Search(self._plan, self._settings.options, self._chains, self.ring, decisions)

    def _publish(self, bursts: Sequence[Found]) -> None:
        for burst in map(self._announcer.announcement, map(self.health.marked, bursts)):
            self.publisher.announce(burst)
            self._saver.add(burst)

    def _beam_names(self) -> list[str]:
        return [beam.name for source in self._sources for beam in source.beams]

    def _is_overdue(self) -> bool:
        return self._shutdown.elapsed_s > _LAST_OUTPUT_S or time.monotonic() > self._outputs_due

    def _why_it_ended(self) -> str:
        if self._shutdown.signal:
            return f"it was stopped by {self._shutdown.signal.name}"
        if self.ring.has_had_enough:
            return "it reached --duration"
        failed = self._threads.failed
        return "its sources ended" + f", {failed} of them with an error" * bool(failed)
