"""The loop of `watch`: from the ring, through the search, to the publisher."""

import logging
import math
from collections.abc import Sequence

from tardis_host.candidates.result import SearchedBeam
from tardis_host.engines.group import ChainGroup, open_chains
from tardis_host.live.source import LiveSource
from tardis_host.live.streams import Replayed
from tardis_host.outputs.beams import BeamHeader
from tardis_host.outputs.candidate_list import listed
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.outputs.live.publisher import Publisher
from tardis_host.pipeline.stream import Decisions, Found, Search
from tardis_host.pipeline.watch.ring_size import make_ring
from tardis_host.pipeline.watch.saving import Saver
from tardis_host.pipeline.watch.settings import WatchSettings
from tardis_host.pipeline.watch.sources import SourceThreads
from tardis_host.pipeline.watch.status import Status
from tardis_host.pipeline.watch.warm_up import warm_up
from tardis_host.recordings.base import RecordingMetadata
from tardis_host.support.signals import on_first_stop_signal
from tardis_host.support.utc import mjd_of
from tardis_model.conditioning.conditioner import EPOCH_SPECTRA
from tardis_model.planning.plan import Plan

_BLOCK_S, _MAX_BLOCKS = 0.25, 4  # one block is searched at a time, or more when it is behind
_FIT_FRACTION = 0.4  # of real time, that may be spent on fits

log = logging.getLogger(__name__)


class LiveSearch:
    def __init__(self, sources: Sequence[LiveSource], plan: Plan, settings: WatchSettings) -> None:
        self._sources, self._plan, self._settings = sources, plan, settings
        band = plan.survey.band
        self._conditioning = settings.options.conditioning(band, plan.survey)
        self._is_live = settings.real_time or not all(isinstance(one, Replayed) for one in sources)
        block = EPOCH_SPECTRA * max(1, round(_BLOCK_S / band.sample_s / EPOCH_SPECTRA))
        self._blocks = (block, _MAX_BLOCKS) if self._is_live else (block * _MAX_BLOCKS, 1)
        self.ring = make_ring(sources, plan, settings, block * _MAX_BLOCKS)
        self.threads = SourceThreads(sources, self.ring, paced=self._is_live)
        self.publisher = Publisher(settings.outputs, blocking=not self._is_live)
        self.status = Status(self.ring, sources, warns=self._is_live)
        self._saver = Saver(self.ring, self.publisher.archive, plan, self._conditioning)

    def run(self) -> None:
        """Search until the sources end, or until the first Ctrl-C."""
        ring, plan, settings = self.ring, self._plan, self._settings
        resend = settings.resend or not self._is_live
        if self._is_live:
            warm_up(plan, settings.options, settings.engines[0].threads, ring.bits)
        with (
            open_chains(settings.engines, plan, self._conditioning, ring.beams, resend) as chains,
            self.publisher.reporting(self.status.measures, self._beam_names),
            on_first_stop_signal(ring.stop),
        ):
            try:
                sizes = ring.beams, ring.capacity * ring.band.sample_s, ring.size_bytes / 1e6
                log.info("watching; beams: %d; the ring holds %.4g s, in %.0f MB", *sizes)
                self.threads.start()
                self._search_until_a_break(chains)
                while ring.follow():
                    log.warning(
                        "the input's timestamps are outside the ring buffer, after a break or "
                        "because the search fell behind: it starts again at %.3f s",
                        ring.taken * ring.band.sample_s,
                    )
                    self._search_until_a_break(chains)
            finally:
                ring.stop()

    def _beam_names(self) -> list[str]:
        return [beam.name for source in self._sources for beam in source.beams]

    def _search_until_a_break(self, chains: ChainGroup) -> None:
        max_fit_s = _FIT_FRACTION * _BLOCK_S if self._is_live else math.inf
        decisions = Decisions(prompt=True, hindsight=False, match_beams=True, max_fit_s=max_fit_s)
        search = Search(self._plan, self._settings.options, chains, self.ring, decisions)
        while (blocks := self.ring.take(*self._blocks)) is not None:
            if blocks:
                search.push(blocks)
                search.flush()
            self.status.update(search)
            self._publish(search.due())
            self._saver.save_ready()
        self._publish(search.finish())
        self.status.end_search(search)
        self._saver.save_ready(has_ended=True)

    def _publish(self, bursts: Sequence[Found]) -> None:
        for burst in map(self._announcement, bursts):
            self.publisher.announce(burst)
            self._saver.add(burst)

    def _announcement(self, found: Found) -> Announcement:
        (row, header), ring = found, self.ring
        dms = [trial.dm for trial in self._plan.trials]
        searched = SearchedBeam(
            name=header.name,
            source_name=header.source_name,
            start_mjd=mjd_of(ring.origin) if ring.is_dated else None,
            offset_s=0.0,
            band=ring.band,
            dm_range=(min(dms), max(dms)),
        )
        beam, one = BeamHeader(row.beam, searched, RecordingMetadata.of(header)), row.candidate
        (fields,) = listed([row], {row.beam: beam}, self._settings.known)
        last = (one.time_s + ring.band.sweep_s(one.dm)) / ring.band.sample_s
        return Announcement(one, beam, fields, ring.origin, ring.arrival(int(last)))
