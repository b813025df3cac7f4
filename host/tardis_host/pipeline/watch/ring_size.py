"""Making a ring that suits the survey and the sources."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tardis_host.conditioning.lead_in import HEAD_SPECTRA
from tardis_host.live.ring import Ring
from tardis_host.live.source import LiveSource
from tardis_host.live.streams import Replayed
from tardis_host.pipeline.watch.settings import WatchSettings
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan

_SPARE_S = 12.0  # either side of the longest sweep


def make_ring(
    sources: Sequence[LiveSource], plan: Plan, settings: WatchSettings, max_taken: int
) -> Ring:
    """`max_taken` is the most spectra that the search takes from it at a time."""
    band, sweep = replace(plan.survey.band, beams=1), int(plan.runs.delays.max())
    min_spare = HEAD_SPECTRA + 2 * max_taken
    spare = max(round(_SPARE_S / band.sample_s), 2 * min_spare)
    if settings.ring_s:
        spare = (round(settings.ring_s / band.sample_s) - sweep) // 2
    if spare < min_spare:
        min_s = math.ceil((sweep + 2 * min_spare + 2) * band.sample_s)
        raise TardisError(f"--ring must hold the longest sweep and more: give {min_s} or more")
    policies = [
        source.policy
        if settings.patience_s is None or isinstance(source, Replayed)
        else replace(source.policy, patience_s=settings.patience_s)
        for source in sources
        for _ in source.beams
    ]
    headers = [beam for source in sources for beam in source.beams]
    try:
        ring = Ring(band, policies, headers, sweep + 2 * spare, spare)
    except (MemoryError, ValueError):
        raise TardisError("the ring does not fit in memory: give a shorter --ring") from None
    if settings.duration_s:
        ring.max_spectra = math.ceil(settings.duration_s / band.sample_s)
    return ring
