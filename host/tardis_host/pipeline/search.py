"""The search of one recording."""

from collections.abc import Callable
from dataclasses import dataclass

from tardis_host.candidates.candidate import Candidate, Image
from tardis_host.candidates.refinement.pictures import with_waterfalls
from tardis_host.candidates.result import SearchResult
from tardis_host.conditioning.coverage import Coverage
from tardis_host.conditioning.feed import open_feed
from tardis_host.engines.choice import Engine
from tardis_host.engines.group import open_chains
from tardis_host.inputs.known_sources import KnownSources
from tardis_host.outputs.candidate_list import best_to_plot
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.stream import Decisions, Search
from tardis_host.recordings.base import Recording
from tardis_host.recordings.blocks import BeamSpectra, Block
from tardis_host.support.progress import with_progress
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan


@dataclass(frozen=True)
class Live:
    """How to search a pipe as it arrives."""

    announce: Callable[[Candidate], None]  # hears of each provisional candidate
    resend: bool = False  # send again what a board's link loses, as for a file


def search_recording(
    recording: Recording,
    plan: Plan,
    engine: Engine | None = None,
    options: SearchOptions | None = None,
    progress: bool = False,
    live: Live | None = None,
    known: KnownSources | None = None,
) -> SearchResult:
    """Search one beam with a plan made for its band. `progress` shows bars on a terminal."""
    engine, options, band = engine or Engine(), options or SearchOptions(), plan.survey.band
    if recording.band.channels != band.channels:
        raise TardisError(
            f"{recording.name} has {recording.band.channels} channels and the plan has "
            f"{band.channels}: make the plan for this recording's band"
        )
    live = live if recording.length is None else None
    settings = options.conditioning(band, plan.survey)
    begun = int(plan.runs.delays.max()) // 2 * options.refine
    decisions, offset_s = Decisions(prompt=live is not None), recording.offset_s
    with (
        open_chains([engine], plan, settings, resend=not live or live.resend) as chains,
        open_feed(recording, settings, bool(live), begun) as feed,
    ):
        if not feed.spectra:
            raise TardisError(f"{recording.name} holds no spectra")
        search, chunks = Search(plan, options, chains, feed, decisions, offset_s), feed.chunks()
        if progress and not live:
            chunks = iter(with_progress(chunks, "searching", feed.spectra))
        search.start([feed.lead_in])
        coverage = Coverage(feed.spectra, chains.mask_counts)
        for chunk in coverage.split(chunks):
            if len(chunk):
                search.push([Block.of(0, search.pushed.stop, chunk, recording)])
            else:
                search.flush()
            if live:
                for row, _ in search.due():
                    live.announce(row.candidate)
        found = [row.candidate for row, _ in search.finish()]
        spectra = BeamSpectra(feed, 0)
        nearby = (known or KnownSources()).near(recording.pointing.position_deg)
        best = best_to_plot(found, nearby, band, options.plots)
        pictured = with_waterfalls(best, spectra, plan, settings, len(best), offset_s)
        by_original = dict(zip(best, pictured, strict=True))
        candidates = [by_original.get(one, one) for one in found]
        bandpass = feed.bandpass()

    counts = dict(search.counts) | coverage.counts
    counts["unkept_spectra"] = feed.spectra - len(feed.span)
    dms = [trial.dm for trial in plan.trials]
    return SearchResult(
        name=recording.name,
        path=str(recording.path.resolve()) if recording.path else "",
        source_name=recording.source_name,
        start_mjd=recording.start_mjd,
        offset_s=recording.offset_s,
        band=band,
        spectra=feed.spectra,
        engine=engine.name,
        snr=options.snr,
        dm_range=plan.survey.grid.dm_range,
        trials=len(dms),
        plots=options.plots,
        candidates=tuple(candidates),
        searched=Image.of(coverage.searched),
        user_mask=tuple(options.mask),
        counts=counts,
        dms=tuple(sorted(set(dms))),
        bandpass=Image.of(bandpass[None]),
    )
