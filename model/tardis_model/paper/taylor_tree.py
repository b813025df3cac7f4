"""Taylor's tree dedisperser as a run table, for comparison with sample selection.

The tree takes one sample per channel along nearly straight lines, whose slopes range from 0 to one
sample per channel. DART, the other earlier dedisperser, is a survey with selection = "single".
"""

import math

import numpy as np

from tardis_model.arrays import Ints
from tardis_model.planning.plan import Plan
from tardis_model.planning.runs import RunTable
from tardis_model.planning.templates import Trial
from tardis_model.survey.band import Band
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.limits import check_range
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

_MAX_INPUTS = 4096  # a tree has as many outputs as inputs, so its table grows as the square


def tree_delays(inputs: int) -> Ints:
    """delays[output, input] of a tree whose `inputs` are a power of two."""
    delays = np.zeros((1, 1), dtype=np.int64)
    while len(delays) < inputs:
        # Output d joins the two half-trees' outputs d // 2, the second delayed by the rest of d.
        halves = np.repeat(delays, 2, axis=0)
        delays = np.hstack([halves, halves + (np.arange(len(halves))[:, None] + 1) // 2])
    return delays


def taylor_tree_plan(band: Band, linearised: bool = False) -> Plan:
    """One tree over the band, with empty inputs up to a power of two.

    `linearised` spreads the channels among empty inputs so that a sweep becomes a straight line,
    as Manchester et al. (2001) did.
    """
    check_range("a tree's channels", band.channels, 2, _MAX_INPUTS)
    delay_per_dm = band.delay_s(1.0, band.centres_mhz)
    delay_per_dm -= delay_per_dm[0]
    if linearised:
        # The top two channels lie closest in delay, and take neighbouring inputs.
        position = np.round(delay_per_dm / delay_per_dm[1]).astype(np.int64)
    else:
        position = np.arange(band.channels)
    inputs = 1 << math.ceil(math.log2(position[-1] + 1))
    check_range("a linearised tree's inputs", inputs, 2, _MAX_INPUTS)
    starts = tree_delays(inputs)[:, position]
    sweeps = np.arange(inputs) / (inputs - 1) * position[-1]
    dms = tuple(map(float, sweeps * band.sample_s / delay_per_dm[-1]))
    sets = ((np.arange(band.channels), start) for start in starts)
    return Plan(
        Survey(band, TrialGrid(dms=dms), selection="single"),
        tuple(Trial(dm, Pulse(band.sample_s)) for dm in dms),
        RunTable.from_samples(band.channels, sets),
    )
