"""The search of a stream of arrays that hold every beam."""

from collections.abc import Iterable, Iterator

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.engines.choice import Engine
from tardis_host.engines.group import open_chains
from tardis_host.live.recent import RecentSpectra
from tardis_host.live.source import expected_header
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.stream import Decisions, Search
from tardis_host.recordings.blocks import Block
from tardis_model.arrays import Raw
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan


def search_chunks(
    chunks: Iterable[Raw], plan: Plan, engine: Engine, options: SearchOptions
) -> Iterator[tuple[int, Candidate]]:
    """Each (beam, candidate) as soon as it is final. An empty chunk flushes the chain."""
    band = plan.survey.band
    recent, header = RecentSpectra(band.beams), expected_header("the stream", band)
    settings = options.conditioning(band, plan.survey)
    with open_chains([engine], plan, settings, band.beams) as chains:
        search = Search(plan, options, chains, recent, Decisions(prompt=True, hindsight=False))
        search.start(lead_ins=[])
        for chunk in chunks:
            _check(chunk, band.beams, band.channels)
            if len(chunk):
                recent.add(chunk, search.needed_from)
                first, beams = search.pushed.stop, range(band.beams)
                search.push([Block.of(beam, first, chunk[:, beam], header) for beam in beams])
            else:
                search.flush()
            yield from ((row.beam, row.candidate) for row, _ in search.due())
        yield from ((row.beam, row.candidate) for row, _ in search.finish())


def _check(chunk: Raw, beams: int, channels: int) -> None:
    shape, dtype = getattr(chunk, "shape", ()), getattr(chunk, "dtype", type(chunk).__name__)
    if shape[1:] != (beams, channels) or dtype not in (np.uint8, np.uint16):
        raise TardisError(
            f"spectra must be uint8 or uint16 with shape (time, {beams} beams, {channels} "
            f"channels), got {dtype} with shape {shape}"
        )
