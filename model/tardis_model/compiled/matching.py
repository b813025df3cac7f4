"""The inner loops of candidate refinement: cutting out a sweep, and the matched filter."""

import math
from typing import Any

import numpy as np

from tardis_model.arrays import Ints
from tardis_model.compiled.jit import kernel, part
from tardis_model.conditioning.conditioner import MIN_COMMON_CHANNELS

# The bell is the polynomial in t² that is nearest to a Gaussian of the same area and variance, out
# to 2.8 σ. It differs by 0.05% in S/N², and needs no exponential.
_BELL = np.array([1, -3.4844, 4.5866, -2.1022])
# A profile's second integral, in even powers of time over its half-span.
SQUARE = np.array([1 / 4, 0, 0, 0], np.float32)
BELL = (_BELL / [2, 12, 30, 56] / (2 * _BELL / [1, 3, 5, 7]).sum()).astype(np.float32)
_TAILS = 5.0  # a scattering tail is followed for this many time constants
_F = np.float32
_HALF, _FLOOR = _F(0.5), _F(1e-9)  # the floor keeps tails out of the slow, denormal numbers


@kernel
def find_recorded(spectra: Any, is_recorded: Any) -> None:
    """Set `is_recorded` to False for spectra that are all zero or repeat the previous one."""
    for row in range(len(spectra)):
        is_lit, is_new = False, row == 0 or spectra.shape[1] < MIN_COMMON_CHANNELS
        for channel in range(spectra.shape[1]):
            is_lit |= spectra[row, channel] != 0
            is_new |= spectra[row, channel] != spectra[row - 1, channel]
            if is_lit and is_new:
                break
        is_recorded[row] = is_lit and is_new


@kernel
def add_spectra(
    spectra: Any,
    is_recorded: Any,
    blanks: Any,
    first: int,
    step: int,
    starts: Ints,
    sums: Any,
    counts: Any,
    left_out: Any,
) -> None:
    """Add `spectra`, the first of which has index `first`, into (bin, channel) `sums`.

    A bin is `step` spectra, and each channel's bins count from its entry in `starts`. `counts` gets
    the number of recorded spectra in each bin, counting from the first channel's start. `blanks`
    has the (first and end spectrum, channel) of each stretch to leave out. `left_out` gets each
    cell's number of zeros and its number of blanked samples.
    """
    bins, totals = len(sums), np.empty((2, len(starts)), np.uint32)
    last = min((first + len(spectra) - 1) // step, starts[-1] + bins - 1)
    for index in range(max(first // step, starts[0]), last + 1):
        low, high = np.searchsorted(starts, index - bins + 1), np.searchsorted(starts, index + 1)
        wanted, zeros = totals[0, low:high], totals[1, low:high]
        wanted[:] = zeros[:] = 0
        for row in range(
            max(index * step - first, 0), min((index + 1) * step - first, len(spectra))
        ):
            if is_recorded[row]:
                counts[index - starts[0]] += 1
                new = spectra[row, low:high]
                for n in range(len(new)):
                    wanted[n] += new[n]
                    zeros[n] += np.uint32(new[n] == 0)
        for channel in range(low, high):
            sums[index - starts[channel], channel] += totals[0, channel]
            if totals[1, channel]:
                left_out[0, index - starts[channel], channel] += totals[1, channel]
    for blank in range(len(blanks)):
        for channel in range(len(starts)):
            early = max(blanks[blank, 0, channel], first, starts[channel] * step)
            late = min(
                blanks[blank, 1, channel], first + len(spectra), (starts[channel] + bins) * step
            )
            for time in range(early, late):
                is_new = is_recorded[time - first]
                for other in range(blank):
                    is_new &= not blanks[other, 0, channel] <= time < blanks[other, 1, channel]
                if is_new:
                    cell, value = time // step - starts[channel], spectra[time - first, channel]
                    sums[cell, channel] -= value
                    left_out[0, cell, channel] -= value == 0
                    left_out[1, cell, channel] += 1


@kernel
def match(
    values: Any,
    weights: Any,
    bands: Any,
    first: int,
    profile: Any,
    parts: int,
    pulses: Any,
    out: Any,
    image: Any,
) -> None:
    """The paper's dynamic-spectrum matched filter, on (bin, band) `values` from band `first` on.

    Each row of `pulses` is a model: its time, DM, half-span, scattering time, and the fraction of
    the intra-channel smearing that applies. The rows of `bands` give each band's first bin, its
    delay and its smearing at a DM of 1, any other broadening, its relative scattering time, and the
    variance of its baseline. A bin is scattered in `parts`, since the tail depends on where in the
    bin the energy came. For each pulse and band, `out` gets Σ data × model, its variance from the
    samples, and its variance from the baseline. The last model goes in `image`, unless it is empty.
    """
    count = bands.shape[1]
    centre, smear = np.empty(count, _F), np.empty(count, _F)
    screen, midway = np.empty((4, count), _F), np.empty(count, _F)
    decay, of_early, of_late, held = screen[0], screen[1], screen[2], screen[3]
    arrived, before, energy = np.empty(count, _F), np.empty(count, _F), np.empty(count, _F)
    for index in range(len(pulses)):
        time, dm, half, tail, share = pulses[index]
        early, late, last = math.inf, -math.inf, -math.inf
        for n in range(count):
            # The added term is a floor: with less smearing, its two edges would cancel in rounding.
            smear[n] = math.sqrt((dm * share * bands[2, n]) ** 2 + bands[3, n] ** 2) + half / 64
            centre[n] = time + dm * bands[1, n] - bands[0, n]
            early, late = min(early, centre[n] - smear[n] / 2), max(late, centre[n] + smear[n] / 2)
            last = max(last, centre[n] + smear[n] / 2 + _TAILS * tail * bands[4, n])
        screen[:] = 0
        for n in range(count if tail > 0 else 0):
            lasts = parts * tail * bands[4, n]
            lost = -math.expm1(-1 / lasts)
            # What is held back of an inflow that changes steadily over the two halves of a part.
            steady, tilt = lasts * lost, 4 * lasts * (1 - (lasts + 0.5) * lost)
            decay[n], of_early[n], of_late[n] = 1 - lost, steady - tilt, steady + tilt
        low, high = max(math.floor(early - half), 0), min(math.ceil(last + half), len(values))
        dot, norm, total = out[0, index], out[1, index], out[2, index]
        dot[:] = norm[:] = total[:] = 0
        _arrive(_F(low), centre, smear, _F(half), profile, before)
        for row in range(low, high):
            if tail <= 0:
                _arrive(_F(row + 1), centre, smear, _F(half), profile, arrived)
                for n in range(count):
                    energy[n], before[n] = arrived[n] - before[n], arrived[n]
            elif row < late + half:
                energy[:] = 0
                for step in range(1, parts + 1):
                    edge = row + step / parts
                    _arrive(_F(edge - 0.5 / parts), centre, smear, _F(half), profile, midway)
                    _arrive(_F(edge), centre, smear, _F(half), profile, arrived)
                    _scatter(before, midway, arrived, decay, of_early, of_late, held, energy)
                if row + 1 >= late + half:  # only the tail is left, and it goes a bin at a time
                    for n in range(count):
                        decay[n] = decay[n] ** parts
            else:
                _fade(decay, held, energy)
            _weigh(values[row, first:], weights[row, first:], energy, dot, norm, total)
            for n in range(count if len(image) else 0):
                image[row, first + n] = energy[n]
        for n in range(count):
            total[n] *= total[n] * bands[5, n]


@part
def _arrive(edge: Any, centre: Any, smear: Any, half: Any, profile: Any, arrived: Any) -> None:
    """Set `arrived` to the fraction of the pulse's energy that has come by `edge`, less 0.5."""
    a, b, c, d = profile[0] * half, profile[1] * half, profile[2] * half, profile[3] * half
    scale = _F(1) / half
    for n in range(len(centre)):
        reach, time = half + smear[n], edge - centre[n]
        time = min(max(time, -reach), reach)
        late, early = abs(time + smear[n] * _HALF), abs(time - smear[n] * _HALF)
        u, v = min(late, half), min(early, half)
        outside = (late - u - (early - v)) * _HALF
        u, v = u * u * (scale * scale), v * v * (scale * scale)
        inside = u * (a + u * (b + u * (c + u * d))) - v * (a + v * (b + v * (c + v * d)))
        arrived[n] = (inside + outside) / smear[n]


@part
def _scatter(
    before: Any,
    midway: Any,
    arrived: Any,
    decay: Any,
    of_early: Any,
    of_late: Any,
    held: Any,
    energy: Any,
) -> None:
    """One step of an exponential's response. `held` is the energy that is still to come."""
    for n in range(len(energy)):
        early, late = midway[n] - before[n], arrived[n] - midway[n] + _FLOOR
        later = decay[n] * held[n] + of_early[n] * early + of_late[n] * late
        energy[n] += early + late + held[n] - later
        held[n], before[n] = later, arrived[n]


@part
def _fade(decay: Any, held: Any, energy: Any) -> None:
    for n in range(len(energy)):
        later = decay[n] * held[n]
        energy[n], held[n] = held[n] - later, later + _FLOOR


@part
def _weigh(x: Any, weights: Any, energy: Any, dot: Any, norm: Any, total: Any) -> None:
    for n in range(len(energy)):
        weighted = weights[n] * energy[n]
        dot[n] += x[n] * energy[n]
        norm[n] += weighted * energy[n]
        total[n] += weighted
