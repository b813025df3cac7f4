"""The CPU engine's conditioner.

It matches `tardis_model.conditioning.conditioner` bit for bit. That reference model explains the
algorithm and its terms.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Ints, Raw
from tardis_model.compiled.jit import kernel, part
from tardis_model.compiled.vectors import (
    VECTOR,
    cast,
    greatest,
    load,
    maximum,
    minimum,
    store,
    total,
)
from tardis_model.conditioning import conditioner as twin
from tardis_model.conditioning.conditioner import Conditioning

# Rows of the per-channel state array. The first four are derived when an epoch ends. _GAP is the
# raw value that is missing in that channel: 0, or -1 if none is.
_CENTRE, _EXPONENT, _GAIN, _GAP, _ACTIVE, _DITHER, _ALLOWED, _LEVEL, _SCORE, _MASKED = range(10)
_OUTLIER_EPOCHS, _RAW, _NORMAL, _LAST, _TOTAL, _DRIFT, _POWER, _MISSING, _VARIED = range(10, 19)

_SETTINGS = (
    "channels clip_spectra zero_dm slowness impulse clipped_level gain_step_threshold "
    "lag_threshold baseline most output_shift"
)
_COUNTS = (
    "active age filled run is_swept common moved lag urgency high_epochs gain_step lenient upsets "
    "dropped clipped upset followed missing uncounted"
)
_BAND = np.dtype([(name, np.int64) for name in f"{_SETTINGS} {_COUNTS}".split()])
_DITHER_ORDER = twin.dither_table(1)[:, 0] ^ twin.dither_table(1)[0, 0]


def padded(channels: int) -> int:
    """The row length for `channels`: a whole number of vectors.

    Multiples of 512 get extra padding, or the rows would all compete for the same cache sets.
    """
    return -(-channels // VECTOR) * VECTOR + 4 * VECTOR * (channels % 512 == 0)


class CompiledConditioner:
    """One beam's conditioner, with the same interface as the reference model's `Conditioner`."""

    def __init__(self, settings: Conditioning) -> None:
        self._channels = channels = settings.channels
        self._boosts = np.column_stack([settings.boosts, settings.weights])
        self._state = state = np.zeros((_VARIED + 1, padded(channels)), np.int32)
        self._mean = np.zeros(channels, np.int64)
        state[_LEVEL], state[_MASKED], state[_OUTLIER_EPOCHS] = (
            twin.FIRST_LEVEL,
            1,
            twin.MAX_PULSE_EPOCHS,
        )
        state[_GAP] = -1
        state[_ALLOWED, :channels] = ~np.isin(np.arange(channels), settings.mask)
        state[_DITHER, :channels] = (
            twin.dither_table(channels)[0] << settings.output_shift - twin.DITHER_BITS
        )
        given = (
            *(channels, settings.clip_spectra, settings.zero_dm, settings.slowness),
            *(settings.impulse_threshold, settings.clipped_level, settings.gain_step_threshold),
            settings.lag_threshold,
            *(settings.scale.baseline, settings.scale.most, settings.output_shift),
        )
        self._band = np.array([given + (0,) * len(_COUNTS.split())], _BAND)
        self.active_spectra = np.zeros(channels, np.int64)
        self.dropped_spectra = self.clipped_spectra = self.upset_spectra = 0
        self.followed_spectra = self.missing_samples = 0

    def process(self, raw: Raw) -> NDArray[np.uint8]:
        return self.process_padded(raw)[:, : self._channels]

    def process_padded(self, raw: Raw) -> NDArray[np.uint8]:
        """Like `process`, but each output row is `padded(channels)` long."""
        kind: Any = np.uint8 if raw.itemsize == 1 else np.uint16
        raw = np.ascontiguousarray(raw, kind).view()
        raw.flags.writeable = False  # Numba would compile writable and read-only arrays separately
        out, band = np.empty((len(raw), self._state.shape[1]), np.uint8), self._band
        _condition(raw, out, self._state, self._mean, band, self._boosts, self.active_spectra)
        counts = band[["dropped", "clipped", "upset", "followed", "missing"]][0].tolist()
        self.dropped_spectra, self.clipped_spectra, self.upset_spectra = counts[:3]
        self.followed_spectra, self.missing_samples = counts[3:]
        return out


@kernel
def _condition(
    raw: Any, out: Any, state: Any, mean: Ints, bands: Any, boosts: Ints, active_spectra: Ints
) -> None:
    band, width = bands[0], state.shape[1]
    whole = band.channels - band.channels % VECTOR
    _set_scales(state, mean, band)
    for row in range(len(raw)):
        for first in range(0, whole, VECTOR):
            store(state, _RAW * width + first, load(raw, row * band.channels + first, VECTOR))
        for channel in range(whole, band.channels):
            state[_RAW, channel] = raw[row, channel]
        _spectrum(out, row, state, band, boosts[band.active, 0], boosts[band.active, 1])
        if band.filled == twin.EPOCH_SPECTRA or row == len(raw) - 1:
            for channel in range(band.channels):
                active_spectra[channel] += band.uncounted & state[_ACTIVE, channel]
            band.uncounted = 0
        if band.filled == twin.EPOCH_SPECTRA:
            _end_epoch(state, mean, band, boosts[band.active, 1])
            _set_scales(state, mean, band)


@part
def _spectrum(out: Any, row: int, state: Any, band: Any, boost: int, weight: int) -> None:
    width, common = state.shape[1], band.common >> twin.COMMON_FRACTION
    nonzero = changed = signal = above = gaps = load(state, 0, VECTOR) * 0
    for at in range(0, width, VECTOR):
        raw = load(state, _RAW * width + at, VECTOR)
        scaled = (raw << twin.MEAN_FRACTION + 3) - load(state, _CENTRE * width + at, VECTOR)
        scaled = _saturated(scaled >> load(state, _EXPONENT * width + at, VECTOR), 18)
        normal = (scaled * load(state, _GAIN * width + at, VECTOR) >> 12) - common
        is_real = raw != load(state, _GAP * width + at, VECTOR)
        normal, gaps = _saturated(normal, twin.NORMAL_BITS) & is_real, gaps | is_real + 1
        store(state, _NORMAL * width + at, normal)
        usable = (normal >= twin.DROPOUT) & load(state, _ACTIVE * width + at, VECTOR)
        nonzero, signal, above = nonzero | raw, signal + (normal & usable), above - usable
        changed = changed | raw ^ load(state, _LAST * width + at, VECTOR)
    is_padding = band.channels >= twin.MIN_COMMON_CHANNELS and not greatest(changed)
    if is_padding or not greatest(nonzero):
        band.dropped, band.run, band.is_swept = band.dropped + 1, 0, 0
        out[row] = band.baseline
        return
    band.uncounted += 1
    floor, whole = twin.DROPOUT, total(cast(signal, np.int64))
    checks_impulses = band.clip_spectra > 0 and band.active >= twin.MIN_COMMON_CHANNELS
    if checks_impulses and twin.LEVEL_DROP_RATIO * total(above) < band.active:
        floor, whole = -1 << twin.NORMAL_BITS, 0
        for channel in range(width):
            whole += state[_NORMAL, channel] & state[_ACTIVE, channel]
    mean = whole // max(band.active, 1)
    _classify(state, band, mean, weight, checks_impulses)
    baseline, most, shift = band.baseline, band.most, band.output_shift
    order = _DITHER_ORDER[band.filled] << shift - twin.DITHER_BITS
    if band.run:
        band.clipped += 1
        level = 0 if band.zero_dm else band.clipped_level
        for channel in range(width):
            dither = state[_DITHER, channel] ^ order
            out[row, channel] = baseline + (level + dither >> shift)
            state[_LAST, channel] = state[_RAW, channel]
        return

    subtracted, has_gaps = band.moved >> twin.COMMON_FRACTION, greatest(gaps) > 0
    removed = mean + (band.slowness > 0) if band.zero_dm else subtracted
    for at in range(0, width, VECTOR):
        raw = load(state, _RAW * width + at, VECTOR)
        normal = load(state, _NORMAL * width + at, VECTOR)
        usable = (normal >= floor) & load(state, _ACTIVE * width + at, VECTOR)
        signal, change = normal - removed, raw ^ load(state, _LAST * width + at, VECTOR)
        if subtracted:
            normal = _saturated(normal - subtracted, twin.NORMAL_BITS)
        if has_gaps:
            is_real = raw != load(state, _GAP * width + at, VECTOR)
            band.missing += total(usable & is_real + 1)
            usable, normal, change = usable & is_real, normal & is_real, change & is_real
            place = _MISSING * width + at
            store(state, place, load(state, place, VECTOR) + is_real + 1)
        dither = load(state, _DITHER * width + at, VECTOR) ^ order
        sample = ((signal & usable) * boost + dither >> shift) + baseline
        store(out, row * width + at, minimum(maximum(sample, 0), most))
        coarse = normal >> twin.COARSE_SHIFT
        power = coarse * coarse >> twin.POWER_SHIFT
        store(state, _TOTAL * width + at, load(state, _TOTAL * width + at, VECTOR) + raw)
        store(state, _DRIFT * width + at, load(state, _DRIFT * width + at, VECTOR) + coarse)
        store(state, _POWER * width + at, load(state, _POWER * width + at, VECTOR) + power)
        store(state, _VARIED * width + at, load(state, _VARIED * width + at, VECTOR) | change)
        store(state, _LAST * width + at, raw)
    band.filled += 1


@part
def _classify(state: Any, band: Any, mean: int, weight: int, checks_impulses: bool) -> None:
    """Move the common level, and update `run`, the count of consecutive clipped spectra."""
    error = mean - (band.moved >> twin.COMMON_FRACTION)
    is_strong = checks_impulses and abs(error) * weight > band.impulse
    is_broad = is_strong and _is_broadband(state, band.active)
    if is_strong and (error < 0 or band.run >= band.clip_spectra):
        band.moved += error << twin.COMMON_FRACTION
        band.run, band.is_swept, band.urgency = 0, 0, max(band.urgency, twin.STEP_URGENCY)
    elif is_broad and not band.is_swept:
        band.run += 1
    elif is_strong and not is_broad:
        band.run, band.is_swept = 0, 1
    else:
        band.run, band.is_swept = 0, is_strong
        size = min(abs(error) * weight, band.impulse) >> twin.LAG_SHIFT
        band.lag += -size if error < 0 else size
        speed = band.urgency >> twin.SPEED_FRACTION
        if speed > twin.MIN_SPEED - 1:
            band.moved += error << twin.COMMON_FRACTION - twin.MAX_SPEED + speed


@part
def _saturated(vector: Any, bits: int) -> Any:
    return minimum(maximum(vector, -(1 << bits - 1)), (1 << bits - 1) - 1)


@part
def _is_broadband(state: Any, active: int) -> bool:
    """Whether each quarter of the active channels holds over a sixteenth of the signal."""
    whole = quarter = seen = 0
    least = 1 << 62
    for channel in range(state.shape[1]):
        if state[_ACTIVE, channel]:
            quarter += state[_NORMAL, channel] * (state[_NORMAL, channel] >= twin.DROPOUT)
            seen += 1
            if 4 * seen // active > 4 * (seen - 1) // active:
                whole, least, quarter = whole + quarter, min(least, quarter), 0
    return 16 * least > whole


@part
def _set_scales(state: Any, mean: Ints, band: Any) -> None:
    for channel in range(len(mean)):
        level = min(max(state[_LEVEL, channel] + band.gain_step, 0), (1 << twin.LEVEL_BITS) - 1)
        index = (level >> twin.LEVEL_FRACTION - twin.GAIN_INDEX_BITS) & len(twin.GAINS) - 1
        state[_CENTRE, channel] = mean[channel] >> twin.MAX_SLOWNESS << 3
        state[_EXPONENT, channel] = level >> twin.LEVEL_FRACTION
        state[_GAIN, channel] = twin.GAINS[index]
        zero = _within(-state[_CENTRE, channel] >> state[_EXPONENT, channel], 18)
        zero = (zero * twin.GAINS[index] >> 12) - (band.common >> twin.COMMON_FRACTION)
        is_high = state[_CENTRE, channel] >= twin.MIN_MEAN_FOR_MISSING << twin.MEAN_FRACTION + 3
        is_gap = is_high and (state[_MASKED, channel] or zero < twin.MISSING_BELOW)
        state[_GAP, channel] = 0 if is_gap else -1


@part
def _rounded(value: int, shift: int) -> int:
    return value + (1 << shift >> 1) >> shift


@part
def _within(value: int, bits: int) -> int:
    return min(max(value, -(1 << bits - 1)), (1 << bits - 1) - 1)


@part
def _end_epoch(state: Any, mean: Ints, band: Any, weight: int) -> None:
    slowdown = excess = outliers = suspects = active = 0
    while slowdown < band.slowness and band.age >> twin.SLOW_SHIFT + slowdown + 1:
        slowdown += 1
    resets_means = band.upsets == twin.MAX_UPSETS
    is_following = int(band.urgency >> twin.SPEED_FRACTION >= twin.MIN_SPEED)
    penalty = int(not band.upsets) if band.lenient else twin.OUTLIER_SCORE
    for channel in range(len(mean)):
        missing, old_mean = state[_MISSING, channel], mean[channel] >> twin.MAX_SLOWNESS
        power = state[_POWER, channel] + missing * twin.MISSING_POWER
        drift, votes = state[_DRIFT, channel], state[_ACTIVE, channel]
        masked, is_constant = state[_MASKED, channel], state[_VARIED, channel] == 0
        bad_power, drifted = (
            not twin.MIN_POWER <= power <= twin.MAX_POWER,
            abs(drift) > twin.MAX_DRIFT << (is_following if votes else 0),
        )
        outlier, step = not is_constant and (bad_power or drifted), 0
        gathered = state[_TOTAL, channel] + missing * _rounded(old_mean, twin.MEAN_FRACTION)
        move = (gathered << twin.MEAN_FRACTION - 5) - old_mean
        outlier_epochs = state[_OUTLIER_EPOCHS, channel]
        reacquires = masked and (power < twin.MIN_POWER or outlier_epochs == twin.MAX_PULSE_EPOCHS)
        state[_OUTLIER_EPOCHS, channel] = min(outlier_epochs + 1, twin.MAX_PULSE_EPOCHS) * (
            outlier or is_constant
        )
        if resets_means:
            mean[channel] += move << twin.MAX_SLOWNESS
        elif not is_constant and (reacquires or not outlier):
            shift = twin.FAST_SHIFT if masked else twin.SLOW_SHIFT
            step = twin.LEVEL_JUMP if power > twin.MAX_POWER else -twin.LEVEL_JUMP
            if not bad_power:
                move, step = _rounded(move, shift), _rounded(power - twin.NOISE_POWER, shift)
            mean[channel] += move << twin.MAX_SLOWNESS - (0 if masked else slowdown)
        level = state[_LEVEL, channel] + band.gain_step + step
        state[_LEVEL, channel] = min(max(level, 0), (1 << twin.LEVEL_BITS) - 1)
        score = min(max(state[_SCORE, channel] + (penalty if outlier else -1), 0), twin.MAX_SCORE)
        score = twin.ACQUIRING_SCORE if band.age < twin.ACQUIRING_EPOCHS else score
        if not is_constant and not drifted:
            excess += min(power, twin.MAX_POWER) - twin.NOISE_POWER & votes
        outliers, suspects = outliers + (outlier & votes), suspects + ((score > 0) & votes)
        is_dead = is_constant and state[_OUTLIER_EPOCHS, channel] == twin.MAX_PULSE_EPOCHS
        is_masked = is_dead or score >= twin.MASK_SCORE or (masked != 0 and score > 0)
        state[_SCORE, channel], state[_MASKED, channel] = score, is_masked
        state[_ACTIVE, channel] = 0 if is_masked else -state[_ALLOWED, channel]
        active -= state[_ACTIVE, channel]
    state[_TOTAL:] = 0

    _update_common(band, slowdown, resets_means)
    has_common_mode, excess = band.active >= twin.MIN_COMMON_CHANNELS, excess // max(band.active, 1)
    is_clear = has_common_mode and abs(excess) * weight > band.gain_step_threshold
    band.gain_step = excess >> 1 if is_clear and not resets_means else 0
    mostly_masked = 4 * band.active < band.channels
    is_lenient = mostly_masked or (has_common_mode and 2 * suspects > band.active)
    band.lenient = twin.LENIENT_EPOCHS if is_lenient else max(band.lenient - 1, 0)
    upsets = band.upsets + 1 if has_common_mode and 2 * outliers > band.active else 0
    band.upset += resets_means * max(upsets, band.upsets) * twin.EPOCH_SPECTRA
    band.upsets = 0 if resets_means else upsets
    band.age = min(band.age + 1, twin.MATURE_EPOCHS << (0 if resets_means else band.slowness))
    band.active, band.filled = active, 0


@part
def _update_common(band: Any, slowdown: int, resets_means: bool) -> None:
    common = _within(band.common + band.moved, twin.COMMON_BITS)
    common -= common >> twin.SLOW_SHIFT + slowdown
    band.common = common if band.active and not resets_means else 0
    band.followed += twin.EPOCH_SPECTRA * (band.urgency >> twin.SPEED_FRACTION >= twin.MIN_SPEED)
    is_high = band.lag > band.lag_threshold
    lags = band.lag < -band.lag_threshold or (is_high and band.high_epochs == twin.MAX_HIGH_EPOCHS)
    change = 1 << twin.SPEED_FRACTION if lags else -1
    band.urgency = min(max(band.urgency + change, 0), twin.MAX_URGENCY)
    band.high_epochs = min(band.high_epochs + 1, twin.MAX_HIGH_EPOCHS) * is_high
    band.moved = band.lag = 0
