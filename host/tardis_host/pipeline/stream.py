"""The search: a stream of beams in, candidates out, on any engine."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.events import event_threshold, recorded_events
from tardis_host.candidates.sifter import Sifter
from tardis_host.live.recent import OneBeam, Recent
from tardis_host.pipeline.options import SearchOptions
from tardis_model.arrays import Raw
from tardis_model.chain import Chain
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan

_KEPT_COLUMNS = 2048  # before the longest sweep, to level it by


def search_stream(
    chunks: Iterable[Raw],
    chain: Chain,
    plan: Plan,
    options: SearchOptions,
    sifters: Sequence[Sifter],
    lead_in: int = 0,
) -> Iterator[tuple[int, Candidate]]:
    """Each (beam, candidate), as soon as that beam's sifter gives it. A file is a stream that ends.

    A chunk is (time, beam, channel), and may be empty. The first `lead_in` spectra only settle the
    chain. The candidates are the chain's own, and have yet to get their second look.
    """
    beams, channels, spectra = len(sifters), plan.runs.channels, -lead_in

    def played() -> Iterator[Raw]:
        nonlocal spectra
        for chunk in chunks:
            _check(chunk, beams, channels)
            spectra += len(chunk)
            yield chunk

    summed, min_snr = 0, options.first_snr(plan)
    for events in chain.run(played(), event_threshold(options.snr, min_snr), drain=True):
        if len(events) or chain.summed > summed:
            events = recorded_events(events, plan, lead_in, spectra, min_snr, options.refine)
            summed = chain.summed
            for beam, sifter in enumerate(sifters):
                due = sifter.add(events[events["beam"] == beam], summed)
                yield from ((beam, candidate) for candidate in due)
    for beam, sifter in enumerate(sifters):
        yield from ((beam, candidate) for candidate in sifter.finish())


def search_endless(
    chunks: Iterable[Raw], chain: Chain, plan: Plan, options: SearchOptions, beams: int
) -> Iterator[tuple[int, Candidate]]:
    """Each as soon as it has had its second look, for which the last spectra are kept."""
    sifters, recent = [Sifter(plan, prompt=True) for _ in range(beams)], Recent()
    looks = [options.refiner(plan) for _ in range(beams)]
    memory = int(plan.runs.delays.max()) + _KEPT_COLUMNS * plan.runs.tiers[-1].step

    def kept() -> Iterator[Raw]:
        for chunk in chunks:
            _check(chunk, beams, plan.runs.channels)
            recent.add(chunk, chain.summed - memory)
            yield chunk

    for beam, candidate in search_stream(kept(), chain, plan, options, sifters):
        yield from ((beam, one) for one in looks[beam].examine([candidate], OneBeam(recent, beam)))


def _check(chunk: Raw, beams: int, channels: int) -> None:
    shape, dtype = getattr(chunk, "shape", ()), getattr(chunk, "dtype", type(chunk).__name__)
    if shape[1:] != (beams, channels) or dtype not in (np.uint8, np.uint16):
        raise TardisError(
            f"spectra must be uint8 or uint16 with shape (time, {beams} beams, {channels} "
            f"channels), got {dtype} with shape {shape}"
        )
