"""Which DMs to try."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import (
    MAX_DM,
    MAX_TRIALS,
    WIDTH_S,
    check_range,
    coerce_int,
    coerce_tuple,
)
from tardis_model.survey.pulse import BHAT_INDEX, Pulse, bhat_scattering_s

DEFAULT_EPSILON = 1.0
SPACINGS = ("paper", "exponential", "coherent", "exact")

# Maps a trial's DM to a number, such as the gap to the next trial.
DmFunction = Callable[[float], float]


@dataclass(frozen=True)
class TrialGrid:
    """Which DMs to try, in pc cm⁻³. The other keys of `[trials]` are arguments of `Survey`.

    - `dm_min`: the first DM. None means 0.
    - `dm_max`: the last DM is the first at or past this. It is needed unless there are `dms`.
    - `epsilon`: the DM error factor ε; halving it doubles the DMs. None means 1.
    - `count`: the number of DMs, in place of `epsilon`.
    - `spacing_width_s`: the pulse width that the gaps allow for. None means the narrowest pulse's.
    - `dms`: your own list, in place of all the others.
    - `spacing`: `"paper"`, `"exponential"`, `"coherent"` or `"exact"`. None means `"paper"`.
    """

    dm_min: float | None = None
    dm_max: float | None = None
    epsilon: float | None = None
    count: int | None = None
    spacing_width_s: float | None = None
    dms: tuple[float, ...] | None = None
    spacing: str | None = None

    def __post_init__(self) -> None:
        if self.dms is None:
            self._check_range()
            self._check_density()
            return
        given = [name for name, value in vars(self).items() if value is not None]
        if others := [name for name in given if name != "dms"]:
            raise TardisError(
                f"[trials] dms replaces the other keys of the grid: remove {', '.join(others)}"
            )
        coerce_tuple(self, "dms", "[trials]")
        check_range("[trials] the number of dms", len(self.dms), 1, MAX_TRIALS)
        for dm in self.dms:
            check_range("[trials] each of dms", dm, 0, MAX_DM)

    @property
    def dm_range(self) -> tuple[float, float]:
        """The lowest and highest DM asked for. The last trial may lie a little beyond."""
        if self.dms is not None:
            return min(self.dms), max(self.dms)
        assert self.dm_max is not None
        return self.dm_min or 0.0, self.dm_max

    def _check_range(self) -> None:
        if self.dm_max is None:
            raise TardisError("[trials] needs dm_max, or a list of dms")
        dm_min, dm_max = self.dm_range
        check_range("[trials] dm_min", dm_min, 0, MAX_DM)
        check_range("[trials] dm_max", dm_max, 0, MAX_DM)
        if dm_min > dm_max:
            raise TardisError(f"[trials] needs dm_min <= dm_max, got {dm_min} and {dm_max}")

    def _check_density(self) -> None:
        dm_min, dm_max = self.dm_range
        if self.spacing not in (None, *SPACINGS):
            raise TardisError(
                f"[trials] spacing must be one of {', '.join(SPACINGS)}, got {self.spacing!r}"
            )
        if self.spacing == "exponential" and dm_min < 1e-6:
            raise TardisError("[trials] exponential spacing cannot start at DM 0: raise dm_min")
        if self.epsilon is not None and self.count is not None:
            raise TardisError("[trials] takes epsilon or count, not both: remove one")
        if self.epsilon is not None:
            check_range("[trials] epsilon", self.epsilon, 1e-6, 1e6)
        check_range("[trials] spacing_width_s", self.spacing_width_s or 0, 0, WIDTH_S[1])
        if self.count is not None:
            coerce_int(self, "count", "[trials]", 1, MAX_TRIALS)
            if (self.count == 1) != (dm_min == dm_max):
                raise TardisError(
                    "[trials] count must be 1 if dm_min equals dm_max, and more if not: "
                    "change count or the DM range"
                )


def trial_dms(
    band: Band, grid: TrialGrid, pulse: Pulse, smear: DmFunction | None = None
) -> list[float]:
    """The grid's DMs. For "exact" spacing these are the paper's, which are then moved.

    `smear` gives the fraction of each DM's intra-channel smearing that is left in the data.
    """
    if grid.dms is not None:
        return list(grid.dms)
    dm_min, dm_max = grid.dm_range
    step = unit_step(band, grid, pulse, smear)
    if grid.count is not None:
        return walk_by_count(step, dm_min, dm_max, grid.count)
    dms = _walk(step, grid.epsilon or DEFAULT_EPSILON, dm_min, dm_max, MAX_TRIALS)
    if dms[-1] < dm_max:
        raise TardisError(
            f"reaching DM {dm_max:g} takes more than {MAX_TRIALS} trials: "
            "raise epsilon or lower dm_max"
        )
    return dms


def unit_step(
    band: Band, grid: TrialGrid, pulse: Pulse, smear: DmFunction | None = None
) -> DmFunction:
    """The gap between trials at ε = 1. The pulse sets DM_τ, unless the grid does."""
    if grid.spacing == "exponential":
        return lambda dm: 2 / band.channels * dm
    diagonal_dm, dm_per_s = band.smearing_dm(band.sample_s), band.smearing_dm(1.0)
    width_s = _spacing_width(band, pulse, grid.spacing_width_s)
    residual = (
        smear if smear and grid.spacing != "coherent" else lambda _: grid.spacing != "coherent"
    )
    return lambda dm: (
        2 / band.channels * math.hypot(residual(dm) * dm, diagonal_dm, dm_per_s * width_s(dm))
    )


def walk_by_count(step: DmFunction, dm_min: float, dm_max: float, count: int) -> list[float]:
    """`count` DMs from `dm_min` to `dm_max`, with gaps in proportion to `step`."""
    # Bisection keeps a scale that reaches dm_max, so the last trial is never just short of it.
    enough = 2 * (dm_max - dm_min) / step(dm_min) + 1e-30
    short = enough * 1e-40
    while enough > short * (1 + 1e-13):
        middle = math.sqrt(short * enough)
        if _walk(step, middle, dm_min, dm_max, count)[-1] < dm_max:
            short = middle
        else:
            enough = middle
    return _walk(step, enough, dm_min, dm_max, count)


def _walk(step: DmFunction, scale: float, dm_min: float, dm_max: float, most: int) -> list[float]:
    dms = [dm_min]
    while dms[-1] < dm_max and len(dms) < most:
        dms.append(dms[-1] + scale * step(dms[-1]))
    return dms


def _spacing_width(band: Band, pulse: Pulse, fixed_s: float | None) -> Callable[[float], float]:
    """τ'_av against DM, with the averages over the band taken once."""
    if fixed_s is not None:
        return lambda _: fixed_s
    growth = pulse.bhat_scale * float(np.mean((band.tops_mhz / 1000) ** -BHAT_INDEX))
    base_s = pulse.broadened_width_s(band) - growth * bhat_scattering_s(0)
    return (lambda dm: base_s + growth * bhat_scattering_s(dm)) if growth else (lambda _: base_s)
