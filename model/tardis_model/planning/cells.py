"""The energy that a pulse leaves in each cell (one sample of one channel) of a dynamic spectrum."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Floats
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import MAX_CELLS
from tardis_model.survey.pulse import Pulse

_TAIL_TIME_CONSTANTS = 8.0  # leaves out 0.03% of the energy
# A channel is cut into slices this narrow, relative to their frequency. Within a slice the
# delay is taken as linear in frequency and the time integral is then exact for any smear.
_SLICE_FRACTION = 1e-3
_MAX_SLICES = 128  # reached only by a channel wider than 13% of its frequency
# Integrals are differenced across the smearing time, so a smearing time or width below this
# fraction of the pulse's extent would be lost in rounding. It is raised to this fraction.
_MIN_FRACTION = 1e-6
_CACHED_CELLS = 8192  # integrated at a time, so that the temporaries stay in cache


class Cells(NamedTuple):
    """The cells that a pulse touches, ordered by channel and then by sample.

    `energy` sums to 1 over the band, whatever the pulse.
    """

    channel: NDArray[np.int64]
    sample: NDArray[np.int64]
    energy: Floats


def cell_count(band: Band, pulse: Pulse, dm: float) -> float:
    """An upper bound on the cells that the pulse touches. Raises if they are too many."""
    tails_s = pulse.tail_s(band.bottoms_mhz, dm)
    extent_s = band.sweep_s(dm) + np.sum(pulse.span_s + _TAIL_TIME_CONSTANTS * tails_s)
    count = float(extent_s / band.sample_s + 2 * band.channels)
    if not count <= MAX_CELLS:
        raise TardisError(
            f"the pulse at DM {dm:g} covers {count:.3g} samples, and the limit is "
            f"{MAX_CELLS:,}: use a longer sample_s, or a smaller DM, width or scattering"
        )
    return count


def integration_work(band: Band, pulse: Pulse, dm: float) -> float:
    """About how many cell integrals `pulse_cells` takes."""
    return _slices(band) * (cell_count(band, pulse, dm) + len(pulse.shares) * band.channels)


def _slices(band: Band) -> int:
    needed = math.log1p(band.channel_mhz / band.low_mhz) / _SLICE_FRACTION
    return min(math.ceil(needed), _MAX_SLICES)


def pulse_cells(
    band: Band, pulse: Pulse, dm: float, start_s: float = 0.0, smear_fraction: float = 1.0
) -> Cells:
    """Integrate over each cell a pulse that starts at `start_s` at the band's top edge."""
    cell_count(band, pulse, dm)
    slices = _slices(band)
    tops_mhz = band.tops_mhz[:, None]
    bottoms_mhz = band.bottoms_mhz[:, None]
    edges_mhz = tops_mhz * (bottoms_mhz / tops_mhz) ** (np.arange(slices + 1) / slices)
    middles_mhz = (edges_mhz[:, :-1] + edges_mhz[:, 1:]) / 2
    log_power = -pulse.spectral_index * np.log(middles_mhz)
    # Slices of one channel differ in width as they do in frequency.
    weights = np.exp(log_power - log_power.max()) * middles_mhz / middles_mhz.sum(1, keepdims=True)
    weights /= weights.sum()
    arrival = (start_s + band.delay_s(dm, edges_mhz)) / band.sample_s
    if smear_fraction != 1:
        middles = (arrival[:, :1] + arrival[:, -1:]) / 2
        arrival = middles + (arrival - middles) * smear_fraction
    tails = pulse.tail_s(middles_mhz, dm) / band.sample_s
    span = pulse.span_s / band.sample_s

    first = np.floor(arrival[:, 0])
    last = np.maximum(
        np.ceil(arrival[:, -1] + span + _TAIL_TIME_CONSTANTS * tails.max(1)), first + 1
    )
    least = _MIN_FRACTION * (last - first)
    span = max(span, _MIN_FRACTION)
    tails = np.maximum(tails, _MIN_FRACTION**2) if tails.any() else tails
    boundaries = (last - first).astype(np.int64) + 1
    channel = np.repeat(np.arange(band.channels), boundaries)
    offsets = np.cumsum(boundaries) - boundaries
    sample = np.arange(len(channel)) + (first.astype(np.int64) - offsets)[channel]

    arrived = np.zeros(len(channel))
    for index in range(slices):
        shape = _ScatteredProfile(pulse.shares, span, tails[:, index])
        smear = np.maximum(arrival[:, index + 1] - arrival[:, index], least)
        power = weights[:, index] / smear
        for first_cell in range(0, len(channel), _CACHED_CELLS):
            part = slice(first_cell, first_cell + _CACHED_CELLS)
            own = channel[part]
            elapsed = sample[part] - arrival[:, index][own]
            swept = shape.integral(elapsed, own) - shape.integral(elapsed - smear[own], own)
            arrived[part] += swept * power[own]

    is_cell = channel[:-1] == channel[1:]
    energy = np.maximum(np.diff(arrived), 0)
    return Cells(channel[:-1][is_cell], sample[:-1][is_cell], energy[is_cell])


class _ScatteredProfile:
    """A binned profile convolved with each channel's exponential tail. Times are in samples."""

    def __init__(self, shares: Floats, span: float, tails: Floats) -> None:
        self._bin = span / len(shares)
        self._tails, self._is_scattered = tails, bool(tails.all())
        # Values at the start of each bin; one more bin of zero height runs on for ever.
        self._height = np.append(shares / self._bin, 0)
        self._arrived = np.append(0, np.cumsum(shares))
        self._integral = np.append(0, np.cumsum(self._arrived[:-1] + shares / 2) * self._bin)
        self._scattered = np.zeros((len(self._height), len(tails)))
        if self._is_scattered:
            rise = -np.expm1(-self._bin / tails)
            for index, height in enumerate(self._height[:-1]):
                before = self._scattered[index]
                self._scattered[index + 1] = before + (height - before) * rise

    def integral(self, elapsed: Floats, channel: NDArray[np.int64]) -> Floats:
        """The time integral of the fraction of the energy that has arrived by `elapsed`."""
        elapsed = np.maximum(elapsed, 0)
        index = np.minimum(elapsed / self._bin, len(self._height) - 1).astype(np.int64)
        into = elapsed - index * self._bin
        height, before = self._height[index], self._arrived[index]
        integral: Floats = self._integral[index] + (before + height * into / 2) * into
        if self._is_scattered:
            # An exponential filter obeys f = g + τ g', so each integral of its output g is the
            # same integral of its input f, less τ times the one before.
            tail = self._tails[channel]
            power = self._scattered[index, channel]
            power -= (height - power) * np.expm1(-into / tail)
            integral -= tail * (before + height * into - tail * power)
        return integral
