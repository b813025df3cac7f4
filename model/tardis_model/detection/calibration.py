"""Predict the noise of each trial and boxcar from the plan's runs.

Each variance is the inner product of two autocorrelations: that of the trial's selected samples,
and that of the boxcar after every filter in the chain. The running means are such filters, and so
is zero-DM subtraction.
"""

import math
from functools import cache

import numpy as np
from numpy import fft

from tardis_model.arrays import Floats, Ints
from tardis_model.conditioning import conditioner
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.conditioning.scale import BYTES, Scale
from tardis_model.detection import detector
from tardis_model.detection.detector import BOXCAR_SHIFTS, WIDTHS, Calibration
from tardis_model.detection.events import SNR_UNIT
from tardis_model.planning.runs import RunTable, Tier

_ROUNDING = 1 / 12  # the variance added by rounding to an integer, and again by the dither
_LAGS = 4096  # past this the filters' autocorrelations are too faint to matter
_SPECTRUM_POINTS = 1 << 15
# Zero-DM subtraction removes nearly all noise and signal from the lowest trials. Their predicted
# variance is kept to at least this fraction of what it would be without.
_MIN_VARIANCE_FRACTION = 0.05


def calibrate(runs: RunTable, settings: Conditioning) -> Calibration:
    """The detector's table for `runs`. Its delays count each trial's downsampled samples.

    Only `zero_dm`, `slowness` and `bits` of `settings` affect it.
    """
    tiers = [vars(_calibrate_tier(tier, settings)) for tier in runs.tiers]
    return Calibration(**{name: np.hstack([tier[name] for tier in tiers]) for name in tiers[0]})


def _calibrate_tier(tier: Tier, settings: Conditioning) -> Calibration:
    runs = tier.runs
    kernels = _kernels(tier.step, settings)
    probes = np.zeros((2, _LAGS))  # the autocorrelation's sum, and its value at lag 0
    probes[0], probes[1, 0] = 1, 1
    *widths, total, peak = _own_overlaps(runs, np.vstack([kernels, probes]))
    variance, correlated = np.array(widths), 2 * total / np.maximum(peak, 1) - 1
    for trial in range(runs.trials if settings.zero_dm else 0):
        _, _, start, length = runs.part(runs.of_trial(trial))
        common = -kernels @ _band_autocorrelation(start, length) / runs.channels
        variance[:, trial] += np.maximum(common, (_MIN_VARIANCE_FRACTION - 1) * variance[:, trial])

    each_sample, each_run = _sample_variances(settings.scale, tier.step)
    variance = np.maximum(variance, 1) * each_sample + np.diff(runs.stored[0]) * each_run
    shift = np.clip(np.log2(np.sqrt(variance[0]) / 16), 0, detector.MAX_SHIFT).astype(np.int64)
    boxcar_shifts = np.array(BOXCAR_SHIFTS)[:, None]
    rounding = (np.array(WIDTHS)[:, None] * (1 - 0.25**shift) + 4.0**boxcar_shifts - 1) / 12
    sigma = np.sqrt(variance / 4.0**shift + rounding)
    gains = SNR_UNIT * 2.0 ** (detector.GAIN_SHIFT + boxcar_shifts) / sigma
    # Lowering the offset by half an output unit makes the detector's shift round to nearest.
    offset = settings.scale.baseline * runs.samples - (1 << shift >> 1)
    # Detection is off while the conditioner settles, except for the last part of that time: long
    # enough for the detector to settle, and for sweeps that are half over when the settling ends.
    searched = np.maximum(conditioner.SETTLING_SPECTRA, runs.delays // 2)
    unsettled = np.maximum(settings.settling_spectra // tier.step - searched, 0)
    return Calibration(
        delay=runs.delays + unsettled,
        offset=offset,
        shift=shift,
        most_step=np.minimum(np.rint(2.5 * sigma[-1]), detector.MAX_STEP).astype(np.int64),
        trusted_level=np.minimum(detector.trusted_level(correlated), detector.MAX_LEVEL),
        gains=np.minimum(np.rint(gains), (1 << detector.GAIN_BITS) - 1).astype(np.int64),
    )


def _sample_variances(scale: Scale, step: int) -> tuple[float, float]:
    """The variance that each of a tier's samples adds to a sum, and that each run adds."""
    divisor = 4 ** scale.tier_shift(step)
    if scale == BYTES:  # nothing is clipped, so a simple estimate of rounding is enough
        return (scale.sigma**2 + 2 * _ROUNDING) * step / divisor + (step > 1) * _ROUNDING, 0.0
    variance = (scale.sigma**2 + _ROUNDING) * step / divisor
    variance += _ROUNDING * (1 + 2 / divisor) * (divisor > 1)
    reach = scale.baseline / math.sqrt(variance)  # Gaussian noise is clipped at this many σ
    beyond, density = math.erfc(reach / math.sqrt(2)), math.exp(-(reach**2) / 2)
    kept = 1 + (reach**2 - 1) * beyond - reach * density * math.sqrt(2 / math.pi)
    # The dither of successive spectra cancels, so a run keeps only about one spectrum's.
    return variance * kept, _ROUNDING / divisor


def recorded_fraction(runs: RunTable, trial: int, width: int, recorded: int) -> float:
    """The fraction of a boxcar's variance in the first `recorded` samples of its sweep.

    `width` and `recorded` count the trial's downsampled samples.
    """
    _, _, start, length = runs.in_steps(trial, trial + 1).part(slice(None))
    spans = length + width - 1
    run = np.repeat(np.arange(len(spans)), spans)
    step = np.arange(len(run)) - (np.cumsum(spans) - spans)[run]
    plateau = np.minimum(length, width)[run]
    squares = np.minimum(np.minimum(step + 1, spans[run] - step), plateau) ** 2
    return float(squares[start[run] + step < recorded].sum() / max(squares.sum(), 1))


def _own_overlaps(runs: RunTable, kernels: Floats) -> Floats:
    """Each kernel times each trial's autocorrelation, summed over channels and lags of 0 and up.

    A pair of runs in one channel adds a trapezoid, which is Σ sign × max(corner - lag, 0).
    """
    slopes = np.cumsum(kernels, axis=1)
    ramps = np.cumsum(slopes, axis=1) - slopes  # a kernel times max(corner - lag, 0)

    def at(corners: Ints) -> Floats:
        near = np.clip(corners, 0, _LAGS - 1)
        return np.asarray(ramps[:, near] + slopes[:, -1:] * np.maximum(corners - near, 0))

    overlaps, (_, channels, starts, lengths) = np.zeros((len(kernels), runs.trials)), runs.stored
    alone = at(np.arange(min(int(lengths.max(initial=0)), _LAGS - 1) + 1))
    for trial, own in enumerate(map(runs.of_trial, range(runs.trials))):
        channel, length = channels[own], lengths[own].astype(np.int64)
        counts = np.bincount(np.minimum(length, _LAGS - 1))
        overlaps[:, trial] = alone[:, : len(counts)] @ counts
        if len(counts) == _LAGS:
            overlaps[:, trial] += slopes[:, -1] * np.maximum(length - _LAGS + 1, 0).sum()
        for apart in range(1, len(channel)):
            if not len(first := np.flatnonzero(channel[apart:] == channel[:-apart])):
                break
            for one, other in (first, first + apart), (first + apart, first):
                lag = starts[own][one].astype(np.int64) - starts[own][other]
                late, early = lag + length[one], lag - length[other]
                corners = at(early) - at(lag) - at(late - length[other]) + at(late)
                overlaps[:, trial] += corners.sum(axis=1)
    return overlaps


def _band_autocorrelation(start: Ints, length: Ints) -> Floats:
    """Of the count of selected samples in each spectrum, at lags of 0 and up."""
    span = int((start + length).max(initial=0)) + 1
    counts = np.cumsum(np.bincount(start, None, span) - np.bincount(start + length, None, span))
    grain = 1 << (span + _LAGS).bit_length() - 3  # few odd factors keep the transform quick
    points = -(-(span + _LAGS) // grain) * grain
    return np.asarray(fft.irfft(np.abs(fft.rfft(counts, points)) ** 2, points)[:_LAGS])


def _kernels(step: int, settings: Conditioning) -> Floats:
    """(width, lag) weights for an autocorrelation, with negative lags folded in."""
    cycles = fft.rfftfreq(_SPECTRUM_POINTS)

    def held_loop(epoch: float, gain: float) -> Floats:
        """The power left after taking off a level that is updated once an epoch."""
        late = np.exp(-2j * np.pi * epoch * (cycles + 1e-12))
        error = (1 - late) / (1 - late + late * gain)
        held = np.sinc(epoch * cycles) / np.sinc(cycles) if epoch > 1 else 1
        return np.asarray(1 + (np.abs(error) ** 2 - 1) * held**2)

    # In steady noise the common level is not followed, and each trial's mean is at its slowest.
    epoch = conditioner.EPOCH_SPECTRA / step
    own = held_loop(epoch, 0.5 ** (conditioner.SLOW_SHIFT + settings.slowness))
    own *= held_loop(detector.MEAN_COLUMNS, detector.MEAN_COLUMNS / detector.TIME_CONSTANTS[0])
    folding = np.where(np.arange(_LAGS), 2, 1)
    return np.asarray(fft.irfft(_boxcar_powers(_SPECTRUM_POINTS) * own)[:, :_LAGS] * folding)


@cache
def _boxcar_powers(points: int) -> Floats:
    cycles, widths = fft.rfftfreq(points), np.array(WIDTHS)[:, None]
    return np.asarray((widths * np.sinc(widths * cycles) / np.sinc(cycles)) ** 2)
