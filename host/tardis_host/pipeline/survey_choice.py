"""Choosing the survey for a recording."""

import logging
import math
from dataclasses import dataclass, replace

from tardis_host.engines.choice import Abilities
from tardis_host.recordings import Recording
from tardis_host.recordings.channels import is_same_band
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.engine_options import EngineOptions
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.survey import FEW_CHANNELS, Survey

DEFAULT_DM_MAX = 1000.0
_FINE_EPSILON = 0.7  # about 2% more S/N than the usual grid, for 40% more trials
# Data with this few channels is often coherently dedispersed, and is cheap to search both with and
# without intra-channel smearing.
_COARSE_CHANNELS = 256

log = logging.getLogger(__name__)


def check_band(recording: Recording, survey: Survey) -> None:
    if not is_same_band(recording.band, survey.band):
        raise TardisError(
            f"{recording.name} disagrees with the survey. As read, it has "
            f"{_described(recording.band)}; the survey has {_described(survey.band)}. "
            "Change the survey's [band] to match"
        )


def _described(band: Band) -> str:
    return ", ".join(
        f"{key} = {getattr(band, key):.10g}"
        for key in ("low_mhz", "high_mhz", "channels", "sample_s")
    )


@dataclass(frozen=True)
class DmChoice:
    """The user's overrides of the survey's DMs."""

    least: float | None = None
    most: float | None = None
    listed: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.most is not None and not (self.least or 0) <= self.most:
            raise TardisError(f"the DMs cannot run from {self.least or 0:g} to {self.most:g}")

    def applied_to(self, grid: TrialGrid) -> TrialGrid:
        if self.listed is not None:
            grid = TrialGrid(dms=self.listed)
        if self.least is None and self.most is None:
            return grid
        least = grid.dm_range[0] if self.least is None else self.least
        most = grid.dm_range[1] if self.most is None else self.most
        if grid.dms is None and least <= most:
            return replace(grid, dm_min=least, dm_max=most)
        if dms := tuple(dm for dm in grid.dms or () if least <= dm <= most):
            return replace(grid, dms=dms)
        raise TardisError(
            f"no trial lies from DM {least:g} up to {most:g}: give both a lowest and a highest DM "
            "that include at least one trial"
        )


@dataclass(frozen=True)
class TrialChoice:
    """The user's overrides of the survey's trials."""

    dms: DmChoice = DmChoice()
    max_width_s: float | None = None
    coherent: bool = False
    sub_bands: int | None = None


def survey_for(
    recording: Recording,
    survey: Survey | None,
    choice: TrialChoice,
    abilities: Abilities | None = None,
) -> Survey:
    """Return `survey` with the user's overrides applied.

    With no survey, use the default trials for the recording's band, limited to the engine's
    `abilities`.
    """
    if survey is None:
        tiers, bits = abilities or Abilities()
        engine = EngineOptions(conditioned_bits=bits)
        is_cheap = tiers and recording.band.channels <= FEW_CHANNELS
        grid = TrialGrid(0.0, DEFAULT_DM_MAX, _FINE_EPSILON if is_cheap else None)
        coherent_default = None if tiers and recording.band.channels <= _COARSE_CHANNELS else False
        survey = Survey(
            recording.band, grid, (), engine, tiers=tiers, share=tiers, coherent=coherent_default
        )
    check_band(recording, survey)
    # Use the recording's exact sample time: a rounded one would shift the times of late bursts.
    if not math.isclose(recording.band.sample_s, survey.band.sample_s, rel_tol=1e-12):
        survey = replace(survey, band=replace(survey.band, sample_s=recording.band.sample_s))
    coherent = (survey.coherent or True) if choice.coherent else survey.coherent
    if recording.channel_dm and not coherent:
        log.info(
            "%s gives a DM of %g: if each channel was dedispersed at it, add --coherent",
            recording.name,
            recording.channel_dm,
        )
    return replace(
        survey,
        grid=choice.dms.applied_to(survey.grid),
        max_width_s=survey.max_width_s if choice.max_width_s is None else choice.max_width_s,
        coherent=(recording.channel_dm or True) if coherent is True else coherent,
        sub_bands=survey.sub_bands if choice.sub_bands is None else choice.sub_bands,
    )
