"""Exact spacing: move the paper's trial DMs to even out the S/N lost between them.

The paper's grid assumes that widths add in quadrature. This instead measures the S/N half-way
between two real trials (the trough), at a few DMs (the nodes) and for a few gaps. It then
redistributes the same number of trials to raise the lowest troughs.
"""

from collections.abc import Sequence

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.planning.cells import pulse_cells
from tardis_model.planning.response import BOXCARS, matched_filter_snr
from tardis_model.planning.templates import Trial, trial_response
from tardis_model.survey.grid import walk_by_count
from tardis_model.survey.survey import Survey

_NODES = 16
_STRETCHES = np.array([0.4, 0.7, 1.0, 1.4, 2.0])  # gaps tried, as multiples of the paper's
_PHASES = 4
# The sum of trough ** -power is minimised. Lifting only the very lowest would pour trials into
# DMs where the arrival phase, not the gap, sets the loss.
_POWER = 4


def place_trials(survey: Survey, dms: Sequence[float]) -> list[float]:
    """Return as many DMs as `dms` has, respaced over the survey's range."""
    if len(dms) < 3:
        return list(dms)
    gaps = np.diff(dms)
    nodes = np.unique(np.linspace(0, len(gaps) - 1, _NODES).round().astype(np.int64))
    lower = np.array(dms[:-1])
    troughs = np.array(
        [[_trough(survey, lower[i], gaps[i] * stretch) for stretch in _STRETCHES] for i in nodes]
    )
    stretches = np.interp(np.arange(len(gaps)), nodes, _choose_stretches(troughs))
    moved = gaps * stretches
    return walk_by_count(
        lambda dm: float(np.interp(dm, lower, moved)), *survey.grid.dm_range, len(dms)
    )


def _trough(survey: Survey, dm: float, gap: float) -> float:
    """The fraction of the matched filter's S/N in the middle of a gap, at the worst phase."""
    band, pulse = survey.band, survey.narrowest_pulse
    sides = [trial_response(band, Trial(d, pulse, gap), survey.selection) for d in (dm, dm + gap)]
    fractions = []
    for phase in range(_PHASES):
        cells = pulse_cells(band, pulse, dm + gap / 2, phase / _PHASES * band.sample_s)
        best = max(side.peak_snr(cells, BOXCARS) for side in sides)
        fractions.append(best / matched_filter_snr(cells))
    return min(fractions)


def _choose_stretches(troughs: Floats) -> Floats:
    """The factor on the gap at each node, such that the number of trials stays the same."""
    choices = np.geomspace(_STRETCHES[0], _STRETCHES[-1], 200)
    # Rounding to whole samples makes the troughs ragged, so each node's curve is a fit.
    fits = np.polynomial.polynomial.polyfit(_STRETCHES, np.log(troughs).T, 2)
    loss = np.exp(-_POWER * np.polynomial.polynomial.polyval(choices, fits))
    # `price` is a Lagrange multiplier. Raise it until the nodes need no more trials than there are.
    for price in np.geomspace(1e-4, 1e4, 2000) * np.median(loss):
        stretches: Floats = choices[np.argmin(loss + price / choices, axis=1)]
        if np.mean(1 / stretches) <= 1:
            break
    return stretches
