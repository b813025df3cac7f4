"""A survey: the band, the trials, the pulses looked for, and any engine sizes."""

from dataclasses import dataclass, field

from tardis_model.band import Band
from tardis_model.pulse import Pulse
from tardis_model.sizes import EngineOptions
from tardis_model.trials import TrialGrid


@dataclass(frozen=True)
class Survey:
    """Every DM of `grid` is tried with each of `pulses`; none means one a sample wide."""

    band: Band
    grid: TrialGrid
    pulses: tuple[Pulse, ...] = ()
    engine: EngineOptions = field(default_factory=EngineOptions)

    def __post_init__(self) -> None:
        if not self.pulses:
            object.__setattr__(self, "pulses", (Pulse(self.band.sample_s),))
