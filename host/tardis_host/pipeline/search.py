"""The search of one recording."""

from collections.abc import Callable
from dataclasses import dataclass

from tardis_host.candidates.candidate import Candidate, Image
from tardis_host.candidates.result import SearchResult
from tardis_host.candidates.sifter import Sifter
from tardis_host.conditioning.coverage import Coverage
from tardis_host.conditioning.feed import open_feed
from tardis_host.engines.choice import Engine
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.stream import search_stream
from tardis_host.recordings.base import Recording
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
    with (
        engine.chain(plan, settings, resend=not live or live.resend) as chain,
        open_feed(recording, settings, bool(live), begun) as feed,
    ):
        if not feed.spectra:
            raise TardisError(f"{recording.name} holds no spectra")

        lead_in, offset_s, chunks = feed.lead_in.spectra, recording.offset_s, feed.chunks()
        if progress and not live:
            chunks = iter(with_progress(chunks, "searching", feed.spectra))
        coverage = Coverage(feed, settings, chain)
        sifter = patient = Sifter(plan, lead_in, offset_s)
        if live:
            sifter = Sifter(plan, lead_in, offset_s, prompt=True, hindsight=patient)
        look, prompt_look = (options.refiner(plan, offset_s) for _ in range(2))
        beams, found = (chunk[:, None] for chunk in coverage.played(chunks)), list[Candidate]()
        for _, candidate in search_stream(beams, chain, plan, options, [sifter], lead_in):
            if not live:
                found.append(candidate)
                continue
            for one in prompt_look.examine([candidate], feed):
                live.announce(one)
        candidates = look.pictured(
            look.examine(found + patient.finish(), feed), feed, options.plots
        )
        bandpass = feed.bandpass()

    counts = chain.stats() | coverage.counts | dict(look.counts) | {"events": patient.sifted}
    counts["unkept_spectra"] = feed.spectra - len(feed.span)
    counts["dropped_events"] += patient.dropped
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
