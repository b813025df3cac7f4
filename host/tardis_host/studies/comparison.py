"""Comparing a survey with variants of it, in as much detail as a few seconds allow."""

from typing import NamedTuple

from tqdm import tqdm

from tardis_model.design.tradeoffs import (
    CHANGES,
    Assessment,
    assess,
    assessment_work,
    changed,
    chip_cost,
)
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.cost import Chip, Cost
from tardis_model.survey.survey import Survey

AS_GIVEN = "as given"
DEFAULT_PULSES, MAX_PULSES = 300, 100_000
_MIN_PULSES = 5
_EXACT_SPACING_PULSES = 50  # placing the trials takes about as long as twice this many
_MAX_WORK_PER_ROW = 3e7  # cell integrals; a few seconds
_MAX_WORK_PER_PLAN = 1e8
SNR_TOLERANCE = 0.01  # a fractional S/N gain below this does not justify more computation


class Variant(NamedTuple):
    survey: Survey
    assessment: Assessment
    cost: Cost | None
    fits: bool  # False too if its cost is not known

    @property
    def snr(self) -> float:
        return float(self.assessment.recovery.snr.mean())


class Comparison(NamedTuple):
    pulses: int
    variants: dict[str, Variant]
    left_out: dict[str, str]  # why a change could not be made


def compare_changes(survey: Survey, chip: Chip, pulses: int | None, seed: int) -> Comparison:
    """Assess the survey and each variant. If `pulses` is None, shorten the slow assessments."""
    affordable = int(_MAX_WORK_PER_ROW / assessment_work(survey))
    skips_exact = not pulses and affordable < _EXACT_SPACING_PULSES
    found = Comparison(pulses or min(max(affordable, _MIN_PULSES), DEFAULT_PULSES), {}, {})
    seen = set()
    for change in tqdm((AS_GIVEN, *CHANGES), unit=" rows", disable=None, leave=False):
        try:
            variant = survey if change == AS_GIVEN else changed(survey, change)
            is_skipped = skips_exact and variant.grid.spacing == "exact" != survey.grid.spacing
            if variant not in seen and not is_skipped:
                seen.add(variant)
                assessment = assess(variant, found.pulses, seed)
                cost = _quick_cost(variant, assessment.load.trials, chip)
                found.variants[change] = Variant(variant, assessment, *cost)
        except TardisError as error:
            if change == AS_GIVEN:
                raise
            found.left_out[change] = str(error)
    return found


def recommended(variants: dict[str, Variant]) -> str:
    """The cheapest variant on the same band that fits the chip and has nearly the best S/N.

    If none is known to fit, return the cheapest on that band. The earlier row wins a tie. A change
    that is known to gain nothing on the chip is never chosen.
    """
    given = variants[AS_GIVEN]
    rows = {
        name: one
        for name, one in variants.items()
        if name == AS_GIVEN or (one.survey.band == given.survey.band and _may_help(one, given))
    }
    if fitting := {name: one for name, one in rows.items() if one.fits}:
        least = (1 - SNR_TOLERANCE) * max(one.snr for one in fitting.values())
        rows = {name: one for name, one in fitting.items() if one.snr >= least}
    return min(rows, key=lambda name: rows[name].assessment.load.runs_per_s)


def _may_help(row: Variant, given: Variant) -> bool:
    """Less work need not mean more beams: tiers, for one, add to the memory's traffic."""
    if not (row.cost and given.cost) or row.fits != given.fits:
        return True
    has_more_beams = row.cost.live_beams > given.cost.live_beams
    if given.cost.realtime_factor < 1:
        return has_more_beams
    is_smaller = row.cost.block_rams < given.cost.block_rams
    if not given.fits:
        return is_smaller or row.cost.history_bytes < given.cost.history_bytes
    return has_more_beams or is_smaller or row.snr > given.snr


def _quick_cost(survey: Survey, trials: int, chip: Chip) -> tuple[Cost | None, bool]:
    """The cost and whether it fits. The cost is None if planning is slow or no core can hold it."""
    if trials * assessment_work(survey) > _MAX_WORK_PER_PLAN:
        return None, False
    try:
        return chip_cost(survey, chip)
    except TardisError:
        return None, False
