"""The detectors of the paper's Section 5, on a pulse whose DM and arrival time are known."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.design.radiometer import relative_snr
from tardis_model.planning.cells import Cells, pulse_cells
from tardis_model.planning.response import matched_filter_snr, peak_sum
from tardis_model.planning.selection import select_samples
from tardis_model.planning.templates import Trial, trial_samples
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

_TOUCHED_FRACTION = 1e-5  # of the strongest cell's energy; anything less is rounding error
_BOXCAR_WIDTHS = 512  # every width up to about 100 samples, then steps of 1% or so


class DetectorSnrs(NamedTuple):
    """Each S/N is relative to SNR_0."""

    dynamic_matched_filter: float
    selection: float
    every_touched_sample: float
    series_matched_filter: float
    boxcar: float  # of the best width
    power_of_two_boxcar: float
    one_sample_per_channel: float  # DART


def compare_detectors(band: Band, pulse: Pulse, dm: float) -> DetectorSnrs:
    """Every detector's S/N for a pulse that starts on a sample's edge."""
    cells = pulse_cells(band, pulse, dm)
    series = _time_series(band, Trial(dm, pulse), cells) / math.sqrt(band.channels)

    def best_boxcar(widths: Iterable[float]) -> float:
        return max(peak_sum(series, int(width)) / math.sqrt(width) for width in widths)

    powers = 2.0 ** np.arange(len(series).bit_length() + 1)
    snrs = (
        matched_filter_snr(cells),
        _plain_sum(cells.energy[select_samples(cells.energy)]),
        _plain_sum(cells.energy[cells.energy > _TOUCHED_FRACTION * cells.energy.max()]),
        float(np.linalg.norm(series)),
        best_boxcar(np.union1d(np.geomspace(1, len(series), _BOXCAR_WIDTHS).round(), powers)),
        best_boxcar(powers),
        float(series.max()),
    )
    return DetectorSnrs(*(relative_snr(band, pulse, snr) for snr in snrs))


def selection_snr(band: Band, pulse: Pulse, dm: float) -> float:
    """`compare_detectors(...).selection`, without the work of the others."""
    energy = pulse_cells(band, pulse, dm).energy
    return relative_snr(band, pulse, _plain_sum(energy[select_samples(energy)]))


def _plain_sum(energy: Floats) -> float:
    return float(energy.sum()) / math.sqrt(len(energy))


def _time_series(band: Band, trial: Trial, cells: Cells) -> Floats:
    """The channels shifted by whole samples and added."""
    delays = trial_samples(band, trial, "single")[1]
    shifted = cells.sample - delays[cells.channel]
    return np.asarray(np.bincount(shifted - shifted.min(), cells.energy), dtype=np.float64)
