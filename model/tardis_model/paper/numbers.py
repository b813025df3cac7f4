"""Each number that the paper states, beside the one that this package computes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tardis_model.design import resolution
from tardis_model.paper.cases import (
    CRAFT,
    CRAFT_EXPONENTIAL,
    EXAMPLE_DM,
    GALACTIC_CENTRE,
    MILLISECOND_PULSE,
    case_ripple,
    example_band,
)
from tardis_model.paper.detectors import compare_detectors, selection_snr
from tardis_model.paper.dm_error import attenuation_law
from tardis_model.planning.plan import survey_trials
from tardis_model.planning.response import BOXCARS
from tardis_model.survey.survey import Survey

# Δt / τ and Δν / Δν_0 well inside each cell of Table 1.
_TABLE_1_POINTS = (
    *((0.05, 0.05), (1, 0.05), (50, 0.05)),
    *((0.05, 1), (2, 1), (100, 1)),
    *((0.2, 16), (16, 16), (800, 16)),
)


class Number(NamedTuple):
    what: str
    paper: float
    ours: float


def paper_numbers() -> list[Number]:
    """In the paper's order."""
    return [*_table_1(), *_resolution(), *_craft(), *_galactic_centre()]


def _table_1() -> Iterator[Number]:
    for ratios in _TABLE_1_POINTS:
        band = example_band(*ratios)
        regime = resolution.regime(band, MILLISECOND_PULSE, EXAMPLE_DM)
        yield Number(
            f"Table 1, {regime.time} Δt, {regime.frequency} Δν: S/N",
            regime.snr,
            compare_detectors(band, MILLISECOND_PULSE, EXAMPLE_DM).every_touched_sample,
        )


def _resolution() -> Iterator[Number]:
    quarter = compare_detectors(example_band(0.25, 0.25), MILLISECOND_PULSE, EXAMPLE_DM)
    yield Number("S/N at m = 0.25, every touched sample", 0.82, quarter.every_touched_sample)
    nominal = compare_detectors(example_band(2, 1), MILLISECOND_PULSE, EXAMPLE_DM)
    gain = nominal.selection / nominal.every_touched_sample
    yield Number("gain from selection at the nominal point", 1.2, gain)
    for name, ends in (("Δt", ((25, 1), (100, 1))), ("Δν", ((1, 8), (1, 32)))):
        finer, coarser = (
            selection_snr(example_band(*end), MILLISECOND_PULSE, EXAMPLE_DM) for end in ends
        )
        yield Number(f"power of {name} in the S/N, when coarse", -0.5, math.log(coarser / finer, 4))
    low, high = (selection_snr(CRAFT.band, MILLISECOND_PULSE, dm) for dm in (750.0, 3000.0))
    yield Number("power of DM in the S/N, when high", -0.5, math.log(high / low, 4))


def _craft() -> Iterator[Number]:
    yield from _grid_numbers("CRAFT", CRAFT, trials=442, dropout=0.75)
    first, second = survey_trials(CRAFT_EXPONENTIAL)[:2]
    yield Number("CRAFT: exponential trial ratio", 0.013, second.dm / first.dm - 1)


def _galactic_centre() -> Iterator[Number]:
    for channels, dropout in ((256, 0.93), (32, 0.98)):
        name = f"Galactic Centre, {channels} channels"
        yield from _grid_numbers(name, GALACTIC_CENTRE[channels], trials=128, dropout=dropout)


def _grid_numbers(name: str, survey: Survey, trials: int, dropout: float) -> Iterator[Number]:
    assert survey.grid.epsilon is not None
    printed = replace(survey, grid=replace(survey.grid, spacing_width_s=None))
    yield Number(f"{name}: trials, equation as printed", trials, len(survey_trials(printed)))
    yield Number(f"{name}: trials, DM_τ = 0", trials, len(survey_trials(survey)))
    yield Number(f"{name}: trough / peak, law", dropout, attenuation_law(survey.grid.epsilon))
    for how, boxcars in (("exact", (1,)), ("exact with boxcars", BOXCARS)):
        median = float(np.median(case_ripple(survey, boxcars).dropouts))
        yield Number(f"{name}: trough / peak, {how}", dropout, median)
