"""The conditioner's NumPy reference model (its twin). The hardware matches it bit for bit.

The conditioner normalises each channel to a known mean and rms, masks channels with RFI, and clips
broadband impulses. Statistics are gathered over an epoch of 32 usable spectra and applied in the
next epoch, so a burst cannot bias its own normalisation.

Terms used here, in the CPU engine and in the hardware:

- active: a channel that is masked neither by the user nor automatically.
- outlier: an epoch in which a channel's mean or power is far from what noise would give.
- upset: an epoch that is an outlier in most active channels.
- common level: the baseline drift that all channels share (the common mode).
- boost: the gain that makes up for the noise power of masked channels.
- slowness: log2 of the factor by which the baseline's time constant is lengthened.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_model.arrays import Bools, Ints, Raw
from tardis_model.conditioning.scale import SCALES, Scale

EPOCH_SPECTRA = 32

# A normalised sample is signed, in σ / 2048.
NORMAL_SIGMA, NORMAL_BITS = 2048, 17
DROPOUT = -6 * NORMAL_SIGMA  # noise never falls this low, but a lost packet does
# If under 1 in this many active samples is above DROPOUT, the whole band's level has fallen, and
# the low samples are not treated as dropouts.
LEVEL_DROP_RATIO = 16

# A channel's mean is in counts / 1024. Its `level` is its noise scale, log2(4 σ), with 11
# fractional bits.
MEAN_FRACTION, LEVEL_FRACTION, LEVEL_BITS, GAIN_INDEX_BITS = 10, 11, 15, 7
FIRST_LEVEL, LEVEL_JUMP = 6 << LEVEL_FRACTION, 1 << LEVEL_FRACTION - 1
GAINS = np.rint(4096 * 0.5 ** ((np.arange(128) + 0.5) / 128)).astype(np.int64)
SLOW_SHIFT, FAST_SHIFT = 6, 3  # time constants, as log2 epochs, of active and of masked channels

# `drift` is an epoch's sum of coarsely rounded normalised samples, and `power` is the scaled sum of
# their squares. For noise, drift is -16 ± 362 and power is 2035 ± 512.
COARSE_SHIFT, POWER_SHIFT = 5, 6
NOISE_DRIFT, MAX_DRIFT = -16, 1280
MIN_POWER, NOISE_POWER, MAX_POWER = 512, 2035, 5120

# A channel's RFI score rises by OUTLIER_SCORE for an outlier epoch and falls by 1 for any other. It
# is masked at MASK_SCORE and unmasked at 0. So ten outliers in a row mask it, as does one in six
# for long enough. No burst that the boxcars can match stays in a channel that long.
OUTLIER_SCORE, MASK_SCORE, MAX_SCORE = 6, 60, 127
MAX_PULSE_EPOCHS = 3  # the most outlier epochs in a row that may still be a pulse
ACQUIRING_EPOCHS, ACQUIRING_SCORE = 40, 8
SILENT_SPECTRA = (ACQUIRING_EPOCHS + ACQUIRING_SCORE) * EPOCH_SPECTRA  # all channels start masked
SETTLING_SPECTRA = 128 * EPOCH_SPECTRA

# A change in most channels at once is not narrow-band RFI. While most active channels have a score,
# or under a quarter of the band is active, and for LENIENT_EPOCHS afterwards, an outlier scores at
# most 1. After MAX_UPSETS upsets in a row, each channel's mean is reset to its input.
LENIENT_EPOCHS, MAX_UPSETS = 32, 2
MATURE_EPOCHS = 1 << SLOW_SHIFT  # the age after which the means' time constant may grow

# For wide bursts, the means' time constant is lengthened by up to 2 ** slowness. It doubles each
# time that their age doubles, and the means keep MAX_SLOWNESS more fractional bits to allow it.
MAX_SLOWNESS = 8
# In spectra; the time constant is then 8 times the widest burst.
_FAST_WIDTH, _WIDTH_PER_SLOWNESS = 32, 256

# The band's common level is followed by a second-order loop, in σ / 2048 / 1024.
COMMON_FRACTION, COMMON_SHIFT, COMMON_BITS, SLOPE_BITS = 10, 3, 26, 22

# That loop would also remove a wide burst. So when slowness > 0, its correction is added back while
# the common level is quiet. The deviation is the common level less its own slow average, and quiet
# means that the running mean of |deviation| is under QUIET_DEVIATION. These three limits are in
# units of the deviation's rms in noise.
MAX_DEVIATION, QUIET_DEVIATION, SUDDEN_DEVIATION = 6.0, 1.6, 24.0
_DEVIATION_SIGMAS = 0.082  # that rms, divided by the rms of one spectrum's mean
DEVIATION_FRACTION = SLOW_SHIFT + MAX_SLOWNESS

UNIT_BOOST, MAX_BOOST = 256, 768
MIN_COMMON_CHANNELS = 8  # fewer channels give no useful estimate of the common mode
MAX_CLIP_SPECTRA = 255
MAX_RUN = MAX_CLIP_SPECTRA + EPOCH_SPECTRA
DITHER_SEED, DITHER_TAPS, DITHER_BITS = 0xACE1, 0xB400, 6


@dataclass(frozen=True)
class Conditioning:
    """The conditioner's settings.

    - `clip_spectra`: how many consecutive spectra of a broadband impulse are clipped. A longer one
      is treated as a step in the band's level. With 0, impulses are not clipped.
    - `zero_dm`: subtract each spectrum's mean.
    - `mask`: the channels that the user excludes.
    - `slowness`: log2 of the factor on the baseline's time constant; see `slowness_for`.
    - `bits`: the width of an output sample.
    """

    channels: int
    clip_spectra: int = 0
    zero_dm: bool = False
    mask: tuple[int, ...] = ()
    slowness: int = 0
    bits: int = 8

    def __post_init__(self) -> None:
        if not 0 <= self.slowness <= MAX_SLOWNESS:
            raise ValueError(f"slowness must be 0 to {MAX_SLOWNESS}, got {self.slowness}")
        if not 0 <= self.clip_spectra <= MAX_CLIP_SPECTRA:
            raise ValueError(
                f"clip_spectra must be 0 to {MAX_CLIP_SPECTRA}, got {self.clip_spectra}"
            )
        if not all(0 <= channel < self.channels for channel in self.mask):
            raise ValueError(f"masked channels must be 0 to {self.channels - 1}, got {self.mask}")

    @property
    def scale(self) -> Scale:
        return SCALES[self.bits]

    @property
    def output_shift(self) -> int:
        """The right shift from a normalised, boosted sample to the output's scale."""
        return (NORMAL_SIGMA * UNIT_BOOST // self.scale.sigma).bit_length() - 1

    @cached_property
    def boosts(self) -> Ints:
        """For each count of active channels, the gain that restores the whole band's noise."""
        active = np.maximum(np.arange(self.channels + 1), 1)
        boosts = np.rint(UNIT_BOOST * np.sqrt(self.channels / active)).astype(np.int64)
        return np.asarray(np.minimum(boosts, MAX_BOOST))

    @property
    def impulse_threshold(self) -> int:
        """The boosted mean above which a spectrum may be an impulse: 5 σ of that mean in noise."""
        return round(5 * NORMAL_SIGMA * UNIT_BOOST / math.sqrt(self.channels))

    @property
    def clipped_level(self) -> int:
        """The boosted value that replaces a clipped spectrum: 4 σ of a spectrum's mean.

        Two such spectra still raise an event, so a nearby pulsar reaches the host's refinement.
        """
        return self.impulse_threshold * 4 // 5

    @property
    def gain_step_threshold(self) -> int:
        """The boosted change in the channels' mean power that counts as a step in gain.

        It is 5 σ, but at least an eighth of the power, which non-Gaussian noise could explain.
        """
        return round(max(5 * 512 / math.sqrt(self.channels), NOISE_POWER / 8) * UNIT_BOOST)

    def deviation_limit(self, rms: float) -> int:
        """Convert a multiple of the common level's rms deviation in noise to boosted units."""
        return round(rms * _DEVIATION_SIGMAS * NORMAL_SIGMA * UNIT_BOOST / math.sqrt(self.channels))

    @property
    def settling_spectra(self) -> int:
        """The spectra after reset until the means reach their final time constant."""
        return max(SETTLING_SPECTRA, EPOCH_SPECTRA * MATURE_EPOCHS << self.slowness)


def slowness_for(widest_spectra: float) -> int:
    """The slowness at which the baseline does not absorb a burst `widest_spectra` wide."""
    if widest_spectra <= _FAST_WIDTH:
        return 0
    return min(max(math.ceil(math.log2(widest_spectra / _WIDTH_PER_SLOWNESS)), 1), MAX_SLOWNESS)


def saturate(values: Any, bits: int) -> Any:
    """Clamp to what a signed word of `bits` holds."""
    return np.minimum(np.maximum(values, -(1 << bits - 1)), (1 << bits - 1) - 1)


def rounded_shift(values: Any, shift: Any) -> Any:
    """Divide by a power of two; halves round up."""
    return (values + (1 << shift >> 1)) >> shift


def _within_levels(levels: Ints) -> Ints:
    return np.asarray(np.clip(levels, 0, (1 << LEVEL_BITS) - 1))


def dither_table(channels: int) -> Ints:
    """One epoch's (spectrum, channel) rounding offsets, in units of 2 ** -DITHER_BITS.

    Without dither, a channel's rounding errors would add up over time.
    """
    state, keys = DITHER_SEED, []
    for _ in range(channels):
        keys.append(state % EPOCH_SPECTRA)
        state = state >> 1 ^ DITHER_TAPS * (state & 1)
    order = np.array([int(f"{index:05b}"[::-1], 2) for index in range(EPOCH_SPECTRA)])
    return np.asarray(2 * (order[:, None] ^ keys) + 1)


class Conditioner:
    """One beam's conditioner. The output never depends on how the input is chunked."""

    def __init__(self, settings: Conditioning) -> None:
        self._settings, channels = settings, settings.channels
        self._dither = dither_table(channels) << settings.output_shift - DITHER_BITS
        self._allowed = ~np.isin(np.arange(channels), settings.mask)
        sums = np.zeros((5, channels), np.int64)
        self._mean, self._total, self._drift, self._power, self._score = sums
        self._last = np.zeros(channels, np.uint16)
        self._level = np.full(channels, FIRST_LEVEL)
        self._varied = np.zeros(channels, np.bool_)
        self._outlier_epochs = np.full(channels, MAX_PULSE_EPOCHS)
        self._masked = np.ones(channels, np.bool_)
        self._age = self._filled = self._common = self._slope = self._gain_step = 0
        self._run = self._lenient = self._upsets = 0
        self._is_swept = False
        self._slow_common = self._mean_deviation = self._restored_level = 0
        self.active = np.zeros(channels, np.bool_)
        self.dropped_spectra = self.clipped_spectra = 0
        self.upset_spectra = 0  # spectra between a step in level and the reset of the means
        self.active_spectra = np.zeros(channels, np.int64)  # for how long each channel was active

    def process(self, raw: Raw) -> NDArray[np.uint8]:
        """Condition (time, channel) samples of up to 16 bits."""
        out = np.full(raw.shape, self._settings.scale.baseline, np.uint8)
        recorded = np.flatnonzero(raw.any(axis=1))
        with_last = np.vstack([self._last, raw[recorded]])
        changed, self._last = with_last[1:] != with_last[:-1], with_last[-1]
        if self._settings.channels >= MIN_COMMON_CHANNELS:  # a repeated spectrum is padding
            is_new = changed.any(axis=1)
            recorded, changed = recorded[is_new], changed[is_new]
        self.dropped_spectra += len(raw) - len(recorded)
        after_gap, done = np.diff(recorded, prepend=-1) > 1, 0
        while done < len(recorded):
            part = slice(done, done := done + EPOCH_SPECTRA - self._filled)
            spectra = raw[recorded[part]].astype(np.int64)
            out[recorded[part]] = self._condition(spectra, changed[part], after_gap[part])
            if self._filled == EPOCH_SPECTRA:
                self._end_epoch()
        if len(raw) and len(raw) - 1 not in recorded[-1:]:
            self._run, self._is_swept = 0, False
        return out

    def _condition(self, raw: Ints, changed: Bools, after_gap: Bools) -> Ints:
        """Condition spectra that all lie in one epoch, and add them to its statistics."""
        settings, active = self._settings, int(self.active.sum())
        boost, level = int(settings.boosts[active]), _within_levels(self._level + self._gain_step)
        scaled = (raw << MEAN_FRACTION) - (self._mean >> MAX_SLOWNESS)
        scaled = scaled << 3 >> (level >> LEVEL_FRACTION)
        gain = GAINS[(level >> LEVEL_FRACTION - GAIN_INDEX_BITS) % len(GAINS)]
        normal = (saturate(scaled, 18) * gain >> 12) - (self._common >> COMMON_FRACTION)
        normal = saturate(normal, NORMAL_BITS)
        level_dropped = LEVEL_DROP_RATIO * (self.active & (normal >= DROPOUT)).sum(axis=1) < active
        usable = self.active & (
            (normal >= DROPOUT) | level_dropped[:, None] & self._checks_impulses
        )
        signal = normal * usable
        means = signal.sum(axis=1, keepdims=True) // max(active, 1)
        clipped, shared = self._classify(signal, means[:, 0] * boost, after_gap)
        self.clipped_spectra += int(clipped.sum())
        self.active_spectra += len(raw) * self.active

        subtracted, kept = means * shared[:, None], ~clipped
        # The means are rounded down. With slowness, correct for that: wide boxcars would see it.
        offset = (
            -means - (settings.slowness > 0)
            if settings.zero_dm
            else self._restored_level - subtracted
        )
        boosted = (signal + offset) * usable * boost
        boosted[clipped] = settings.clipped_level * (not settings.zero_dm)
        dither = self._dither[self._filled + np.cumsum(kept) - kept]

        coarse = saturate(normal - subtracted, NORMAL_BITS)[kept] >> COARSE_SHIFT
        self._total += raw[kept].sum(axis=0)
        self._drift += coarse.sum(axis=0)
        self._power += (coarse * coarse >> POWER_SHIFT).sum(axis=0)
        self._varied |= changed[kept].any(axis=0)
        self._filled += len(coarse)
        samples = settings.scale.baseline + (boosted + dither >> settings.output_shift)
        return np.asarray(np.clip(samples, 0, settings.scale.most))

    @property
    def _checks_impulses(self) -> bool:
        return bool(self._settings.clip_spectra and self.active.sum() >= MIN_COMMON_CHANNELS)

    def _classify(self, signal: Ints, means: Ints, after_gap: Bools) -> tuple[Bools, Bools]:
        """Return which spectra to clip, and which to subtract their own mean from.

        Only spectra whose mean passes the impulse threshold are affected. The first `clip_spectra`
        in a row with power across the whole band are clipped. Later ones are a step in level, and
        have their mean subtracted. So do those with a negative mean, which no burst causes. A
        dispersed burst, however bright, appears at the top of the band first: it is marked as swept
        and left unchanged.
        """
        clipped, shared = np.zeros((2, len(signal)), np.bool_)
        active, most = np.flatnonzero(self.active), self._settings.clip_spectra
        strong = np.abs(means) > self._settings.impulse_threshold
        if not strong.any() or not self._checks_impulses:
            self._run, self._is_swept = 0, False
            return clipped, shared
        quarters = np.add.reduceat(signal[:, active], -(-len(active) * np.arange(4) // 4), axis=1)
        broad = 16 * quarters.min(axis=1) > quarters.sum(axis=1)
        for index in range(len(signal)):
            if after_gap[index] or not strong[index]:
                self._run, self._is_swept = 0, False
            if not strong[index]:
                continue
            if means[index] < 0 or self._run >= most:
                shared[index], self._is_swept = True, False
                self._run = min(max(self._run, most) + 1, MAX_RUN)
            elif broad[index] and not self._is_swept:
                clipped[index], self._run = True, self._run + 1
            else:
                self._run, self._is_swept = 0, True
        return clipped, shared

    def _end_epoch(self) -> None:
        settings, active = self._settings, int(self.active.sum())
        high_power, low_power = self._power > MAX_POWER, self._power < MIN_POWER
        is_constant, bad_power, drifted = (
            ~self._varied,
            high_power | low_power,
            np.abs(self._drift) > MAX_DRIFT,
        )
        outlier = ~is_constant & (bad_power | drifted)
        resets_means = (
            self._upsets == MAX_UPSETS or self._run >= settings.clip_spectra + EPOCH_SPECTRA
        )

        # Outlier epochs do not update an active channel's statistics. A masked channel does follow
        # its outliers, once they have lasted too long for a pulse or if its power is too low.
        holds = is_constant | outlier & ~(
            self._masked & (low_power | (self._outlier_epochs == MAX_PULSE_EPOCHS))
        )
        self._outlier_epochs = np.minimum(self._outlier_epochs + 1, MAX_PULSE_EPOCHS) * (
            outlier | is_constant
        )
        shift = np.where(self._masked, FAST_SHIFT, SLOW_SHIFT)
        slowdown = min(max(self._age.bit_length() - 1 - SLOW_SHIFT, 0), settings.slowness)
        error = (self._total << MEAN_FRACTION - 5) - (self._mean >> MAX_SLOWNESS)
        move = (
            error
            if resets_means
            else np.where(bad_power, error, rounded_shift(error, shift)) * ~holds
        )
        self._mean += move << MAX_SLOWNESS - slowdown * ~(self._masked | resets_means)
        jump = np.where(high_power, LEVEL_JUMP, -LEVEL_JUMP)
        step = np.where(bad_power, jump, rounded_shift(self._power - NOISE_POWER, shift))
        self._level = _within_levels(self._level + self._gain_step + step * ~(holds | resets_means))

        penalty = int(not self._upsets) if self._lenient else OUTLIER_SCORE
        self._score = np.clip(self._score + np.where(outlier, penalty, -1), 0, MAX_SCORE)
        if self._age < ACQUIRING_EPOCHS:
            self._score[:] = ACQUIRING_SCORE
        self._masked = is_constant | (self._score >= MASK_SCORE) | self._masked & (self._score > 0)

        self._follow_level(self.active & ~outlier & ~is_constant, resets_means)
        self._follow_gain(self.active & ~drifted & ~is_constant, resets_means)
        self._follow_common_mode(slowdown, int(settings.boosts[active]), resets_means)
        has_common_mode = active >= MIN_COMMON_CHANNELS
        is_suspect = has_common_mode and 2 * np.count_nonzero(self._score[self.active]) > active
        mostly_masked = 4 * active < settings.channels
        self._lenient = LENIENT_EPOCHS if is_suspect or mostly_masked else max(self._lenient - 1, 0)
        upsets = (self._upsets + 1) * (
            has_common_mode and 2 * int(outlier[self.active].sum()) > active
        )
        self.upset_spectra += resets_means * max(upsets, self._upsets) * EPOCH_SPECTRA
        self._upsets = 0 if resets_means else upsets
        self._age = min(self._age + 1, MATURE_EPOCHS << (0 if resets_means else settings.slowness))

        self.active = self._allowed & ~self._masked
        self._filled = 0
        for gathered in (self._total, self._drift, self._power, self._varied):
            gathered[:] = 0

    def _follow_level(self, voters: Bools, resets_means: bool) -> None:
        """Update the common level. Outlier channels are left out, so a burst cannot shift it."""
        if resets_means or not (active := int(self.active.sum())):
            self._common = self._slope = 0
            return
        lag = (int((self._drift[voters] - NOISE_DRIFT).sum()) << COARSE_SHIFT) // active
        self._slope = int(saturate(self._slope + lag, SLOPE_BITS))
        common = self._common + (lag << COMMON_SHIFT) + self._slope
        self._common = int(saturate(common, COMMON_BITS))

    def _follow_gain(self, voters: Bools, resets_means: bool) -> None:
        """If the channels' mean power has clearly changed, step every channel's gain at once."""
        active = int(self.active.sum())
        votes = np.minimum(self._power[voters], MAX_POWER) - NOISE_POWER
        excess = int(votes.sum()) // max(active, 1)
        is_clear = abs(excess) * self._settings.boosts[active] > self._settings.gain_step_threshold
        is_steady = active >= MIN_COMMON_CHANNELS and not self._run and not resets_means
        self._gain_step = excess >> 1 if is_clear and is_steady else 0

    def _follow_common_mode(self, slowdown: int, boost: int, resets_means: bool) -> None:
        """Decide how much of the common level's correction to add back in the next epoch."""
        settings, deviation = self._settings, self._common - (self._slow_common >> MAX_SLOWNESS)
        self._slow_common += rounded_shift(deviation, SLOW_SHIFT) << MAX_SLOWNESS - slowdown
        self._slow_common *= not resets_means
        deviation = rounded_shift(deviation, COMMON_FRACTION)
        size, most = abs(deviation) * boost, settings.deviation_limit(MAX_DEVIATION)
        change = (
            min(size, most) << DEVIATION_FRACTION
        ) - self._mean_deviation >> SLOW_SHIFT + slowdown
        is_sudden = resets_means or size > settings.deviation_limit(SUDDEN_DEVIATION)
        self._mean_deviation = (
            most << DEVIATION_FRACTION if is_sudden else self._mean_deviation + change
        )
        is_quiet = self._mean_deviation >> DEVIATION_FRACTION < settings.deviation_limit(
            QUIET_DEVIATION
        )
        # Until the time constant is half its final value, the means are too noisy for wide boxcars.
        is_ready = 0 < settings.slowness <= slowdown + 1
        self._restored_level = deviation if is_quiet and is_ready else 0
