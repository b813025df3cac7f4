"""Which DMs to try."""

import math
from dataclasses import dataclass

from tardis_model.band import Band
from tardis_model.errors import TardisError

MAX_TRIALS = 65_536
DEFAULT_EPSILON = 1.0


@dataclass(frozen=True)
class TrialGrid:
    """The paper's grid, set by `epsilon` or by `count`, or else just the listed `dms`."""

    dm_min: float | None = None
    dm_max: float | None = None
    epsilon: float | None = None
    count: int | None = None
    spacing_width_s: float | None = None
    dms: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.dms is not None:
            if others := [name for name in given if name != "dms"]:
                raise TardisError(f"[trials] dms stands alone: remove {', '.join(others)}")
            if min(self.dms, default=-1) < 0:
                raise TardisError("[trials] dms must list one or more DMs, none below 0")
            return
        if self.dm_max is None:
            raise TardisError("[trials] needs dm_max, or a list of dms")
        if not 0 <= (self.dm_min or 0) <= self.dm_max < math.inf:
            raise TardisError(
                f"[trials] needs 0 <= dm_min <= dm_max, got {self.dm_min or 0} and {self.dm_max}"
            )
        if self.epsilon is not None and self.count is not None:
            raise TardisError("[trials] takes epsilon or count, not both: remove one")
        if self.epsilon is not None and not self.epsilon > 0:
            raise TardisError(f"[trials] epsilon must be above 0, got {self.epsilon}")
        if (self.spacing_width_s or 0) < 0:
            raise TardisError(
                f"[trials] spacing_width_s must be 0 or more, got {self.spacing_width_s}"
            )
        if self.count is not None and not 1 <= self.count <= MAX_TRIALS:
            raise TardisError(f"[trials] count must be 1 to {MAX_TRIALS}, got {self.count}")
        if self.count is not None and (self.count == 1) != ((self.dm_min or 0) == self.dm_max):
            raise TardisError("[trials] count is 1 exactly when dm_min equals dm_max: change one")


def trial_dms(band: Band, grid: TrialGrid, pulse_width_s: float) -> list[float]:
    """The grid's DMs. `pulse_width_s` sets DM_τ unless the grid has its own spacing width."""
    if grid.dms is not None:
        return list(grid.dms)
    assert grid.dm_max is not None
    dm_min, dm_max = grid.dm_min or 0.0, grid.dm_max
    width_s = pulse_width_s if grid.spacing_width_s is None else grid.spacing_width_s
    floor_dm = math.hypot(band.smearing_dm(band.sample_s), band.smearing_dm(width_s))

    def walk(epsilon: float, most: int) -> list[float]:
        dms = [dm_min]
        while dms[-1] < dm_max and len(dms) < most:
            dms.append(dms[-1] + 2 * epsilon / band.channels * math.hypot(dms[-1], floor_dm))
        return dms

    if grid.count is None:
        dms = walk(grid.epsilon or DEFAULT_EPSILON, MAX_TRIALS)
        if dms[-1] < dm_max:
            raise TardisError(
                f"reaching DM {dm_max:g} takes more than {MAX_TRIALS} trials: "
                "raise epsilon or lower dm_max"
            )
        return dms

    # Bisection keeps an epsilon that reaches dm_max, so the last trial is never just short of it.
    short, enough = 0.0, band.channels * dm_max / floor_dm
    for _ in range(80):
        middle = (short + enough) / 2
        if walk(middle, grid.count)[-1] < dm_max:
            short = middle
        else:
            enough = middle
    return walk(enough, grid.count)
