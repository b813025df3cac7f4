"""A survey: the band, the trials, the pulses looked for, and any engine sizes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.chip_options import ChipOptions
from tardis_model.survey.engine_options import EngineOptions
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.limits import (
    MAX_DM,
    MAX_WIDTH_SPECTRA,
    WIDTH_S,
    check_kind,
    check_range,
    coerce_int,
    coerce_tuple,
)
from tardis_model.survey.port_options import PortOptions
from tardis_model.survey.pulse import Pulse

SELECTIONS = ("paper", "averaged", "single")
DEFAULT_MAX_WIDTH_S = 0.5
FEW_CHANNELS = 512  # up to this many channels, each trial's samples are selected separately
_MAX_SUB_BANDS, _MAX_SMEAR = 32, 3.0


@dataclass(frozen=True)
class Survey:
    """All that a survey file describes. Every DM of `grid` is tried with each of `pulses`.

    - `band`, `grid`: its `Band` and its `TrialGrid`.
    - `pulses`: each `Pulse` to look for. With none, it looks for one that is a sample wide.
    - `engine`: any sizes of the core that you fix, as `EngineOptions`.
    - `selection`: which samples a trial sums. `"paper"` takes the best for a pulse at the trial's
      own DM, `"averaged"` the best over arrival phases and nearby DMs, and `"single"` one per
      channel.
    - `tiers`: whether to downsample each trial as far as its smeared pulse allows.
    - `max_width_s`: adds trials for bursts up to this wide. With `tiers`, None means 0.5 s.
    - `share`: whether nearby trials reuse one selection of samples, which is quicker. None does so
      only with more than 512 channels, and then only with `tiers` or for downsampled trials.
    - `coherent`: the DM at which the channels were coherently dedispersed, True for the burst's own
      DM, or False if they were not. None means unknown, and adds trials for bursts with far less
      intra-channel smearing than their DM implies.
    - `sub_bands`: adds trials on overlapping parts of the band, down to 1 / `sub_bands` of it.
    - `chip`, `ports`: the `[chip]` and `[ports]` tables, as `load_survey` reads them.
    - `max_step`: the largest downsampling factor, a power of two. Fewer tiers allow a shorter
      block.
    """

    band: Band
    grid: TrialGrid
    pulses: tuple[Pulse, ...] = ()
    engine: EngineOptions = field(default_factory=EngineOptions)
    selection: str = "paper"
    tiers: bool = False
    max_width_s: float | None = None
    share: bool | None = None
    coherent: bool | float | None = False
    sub_bands: int = 1
    chip: ChipOptions = field(default_factory=ChipOptions)
    ports: PortOptions = field(default_factory=PortOptions)
    max_step: int | None = None

    def __post_init__(self) -> None:
        if self.pulses is not None:
            coerce_tuple(self, "pulses", "a survey's")
        for name, value, kind in (
            ("band", self.band, Band),
            ("grid", self.grid, TrialGrid),
            ("engine", self.engine, EngineOptions),
            *(("pulse", pulse, Pulse) for pulse in self.pulses or ()),
        ):
            check_kind(f"a survey's {name}", value, kind)
        if not self.pulses:
            object.__setattr__(self, "pulses", (Pulse(self.band.sample_s),))
        if self.selection not in SELECTIONS:
            raise TardisError(
                f"[trials] selection must be one of {', '.join(SELECTIONS)}, got {self.selection!r}"
            )
        max_parts = min(_MAX_SUB_BANDS, max(self.band.channels // 2, 1))
        check_range("--sub-bands, or [trials] sub_bands,", self.sub_bands, 1, max_parts)
        check_range("[trials] coherent", self.coherent or 0, 0, MAX_DM)
        if self.max_width_s is not None:
            max_s = MAX_WIDTH_SPECTRA * self.band.sample_s
            check_range(
                "--max-width, or [trials] max_width_s,", self.max_width_s, WIDTH_S[0], max_s
            )
        if self.max_step is not None:
            coerce_int(self, "max_step", "[trials]", 1, MAX_WIDTH_SPECTRA)
            if self.max_step & self.max_step - 1:
                raise TardisError(f"[trials] max_step must be a power of two, got {self.max_step}")

    def smear_share(self, dm: float) -> float:
        """The fraction of the intra-channel smearing at `dm` that is left in the data."""
        if self.coherent is None or isinstance(self.coherent, bool):
            return float(not self.coherent)
        return min(abs(dm - self.coherent) / max(dm, 1e-9), _MAX_SMEAR)

    @property
    def parts(self) -> list[range]:
        """Each part's channels: the band's halves, quarters and so on, overlapping by half."""
        counts = sorted({min(1 << n, self.sub_bands) for n in range(1, self.sub_bands)})
        parts = list[range]()
        for count in counts:
            edges = [n * self.band.channels // (2 * count) for n in range(2 * count + 1)]
            parts += map(range, edges, edges[2:])
        return parts

    def on_part(self, channels: range | None) -> "Survey":
        """This survey restricted to `channels`, or unchanged if that is None."""
        return replace(self, band=self.band.part(channels), sub_bands=1) if channels else self

    def shares(self, step: int) -> bool:
        """Whether trials with this `step` reuse one another's selections; see `share`."""
        usual = self.band.channels > FEW_CHANNELS and (self.tiers or step > 1)
        return usual if self.share is None else self.share

    @property
    def widest_spectra(self) -> float:
        """The widest burst that the trials must match; 0 if none was asked for."""
        width_s = self.max_width_s or DEFAULT_MAX_WIDTH_S * self.tiers
        return min(width_s / self.band.sample_s, MAX_WIDTH_SPECTRA)

    @cached_property
    def narrowest_pulse(self) -> Pulse:
        """The pulse that sets the trials' spacing."""
        return min(
            self.pulses, key=lambda pulse: (pulse.bhat_scale, pulse.broadened_width_s(self.band))
        )
