"""How many boards a survey needs, when one cannot hold all of its beams."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.cost import Chip, predict_cost
from tardis_model.hardware.sizing.fit import behind_conditioner, choose_tables, shortfalls
from tardis_model.planning.plan import Plan


def split_advice(beams: int, fits: Callable[[int], bool]) -> list[str]:
    """One sentence that suggests a number of boards, or none if even one beam does not fit.

    `fits` sizes a new core for each count of beams. The speed of the core for all the beams cannot
    be scaled instead: their block RAM has made that core smaller, or it does not fit at all.
    """
    if beams == 1 or not fits(1):
        return []
    beam_counts = sorted({math.ceil(beams / boards) for boards in range(2, beams + 1)})
    each = beam_counts[bisect_left(beam_counts, True, lo=1, key=lambda count: not fits(count)) - 1]
    return [f"Or split the beams over {math.ceil(beams / each)} boards, with up to {each} on each."]


def bare_chip_split(plan: Plan, chip: Chip) -> list[str]:
    def fits(beams: int) -> bool:
        tables = choose_tables(behind_conditioner(plan) if chip.detects else plan, beams, chip)
        cost = predict_cost(tables, plan.survey.band.sample_s, chip)
        return not shortfalls(tables, cost, chip)

    return split_advice(plan.survey.band.beams, fits)


def refusal(target: str, problems: Sequence[str], split: Sequence[str]) -> TardisError:
    causes = f"this survey does not fit {target}: {'; and '.join(problems)}"
    return TardisError(". ".join([causes, *split]))
