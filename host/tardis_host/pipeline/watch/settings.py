"""What a user may choose about `watch`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tardis_host.engines.choice import Engine
from tardis_host.inputs.known_sources import KnownSources
from tardis_host.outputs.live.publisher import OutputSettings
from tardis_host.pipeline.options import SearchOptions
from tardis_host.support.galaxy import Galaxy


@dataclass(frozen=True)
class WatchSettings:
    outputs: OutputSettings
    engines: Sequence[Engine] = (Engine(),)
    options: SearchOptions = field(default_factory=SearchOptions)
    known: KnownSources = field(default_factory=KnownSources)
    ring_s: float | None = None
    patience_s: float | None = None  # replaces each live source's own wait for a late beam
    duration_s: float | None = None
    real_time: bool = False  # files are replayed in real time, even with no live source
    resend: bool = False  # a board's link sends again what it loses, as it does for files
    inject_every_s: float | None = None  # of data, between the bursts of a health check
    inject_snr: float | None = None
    galaxy: Galaxy | None = None  # for triggers on the excess DM
