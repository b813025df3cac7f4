"""The response of one trial's sum to a noise-free pulse.

Every S/N here is for a pulse of unit energy, in noise of unit variance per sample.
"""

import numpy as np

from tardis_model.arrays import Floats, Ints
from tardis_model.planning.cells import Cells
from tardis_model.planning.runs import RunTable

BOXCARS = (1, 2, 4, 8, 16, 32, 64)


def matched_filter_snr(cells: Cells) -> float:
    """The dynamic-spectrum matched filter's S/N, which no detector can beat."""
    return float(np.linalg.norm(cells.energy))


class TrialResponse:
    """One trial of a run table, as a filter."""

    def __init__(self, runs: RunTable, trial: int = 0) -> None:
        self.step, own = int(runs.steps[trial]), runs.in_steps(trial, trial + 1)
        self._channel, self._start, self._length = own.channel, own.start, own.length
        run, sample = spread(self._start, self._length)
        # The response to its own samples is the covariance of the trial's output noise.
        own_cells = Cells(
            self._channel[run], sample * self.step, np.full(len(run), self.step, float)
        )
        first, self._covariance = self.series(own_cells)
        self._lags = np.abs(first + np.arange(len(self._covariance)))

    def series(self, cells: Cells) -> tuple[int, Floats]:
        """The first output sample at which the trial sees the pulse, and the sums from there."""
        first = np.searchsorted(cells.channel, self._channel)
        count = np.searchsorted(cells.channel, self._channel, side="right") - first
        run, cell = spread(first, count)
        # As n grows a cell enters each run of its channel at the far end, and leaves at the start.
        leaves = cells.sample[cell] // self.step - self._start[run] + 1
        enters = leaves - self._length[run]
        origin, size = int(enters.min()), int(leaves.max() - enters.min()) + 1
        energy = cells.energy[cell]
        change = np.bincount(enters - origin, energy, size)
        change -= np.bincount(leaves - origin, energy, size)
        return origin, np.cumsum(change, dtype=np.float64)[:-1]

    def noise(self, boxcar: int = 1) -> float:
        """The standard deviation of a sum of `boxcar` successive outputs."""
        return float(np.sqrt(self._covariance @ np.maximum(boxcar - self._lags, 0)))

    def peak_snr(self, cells: Cells, boxcars: tuple[int, ...] = (1,)) -> float:
        """The highest S/N at any time with any of the boxcars."""
        series = self.series(cells)[1]
        return max(peak_sum(series, boxcar) / self.noise(boxcar) for boxcar in boxcars)


def peak_sum(series: Floats, width: int) -> float:
    """The largest sum of `width` successive values of a series that is nowhere negative."""
    total = np.append(0, np.cumsum(series))
    return float(np.max(total[width:] - total[:-width]) if width < len(series) else total[-1])


def spread(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges first[i] .. first[i] + count[i]. Return each value's i, and the
    values.
    """
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]
