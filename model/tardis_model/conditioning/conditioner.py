"""The conditioner's NumPy reference model (its twin). The hardware matches it bit for bit.

The conditioner normalises each channel to a known mean and rms, masks channels with RFI, and clips
broadband impulses. Statistics are gathered over an epoch of 32 usable spectra and applied in the
next epoch, so a burst cannot bias its own normalisation.

Terms used here, in the CPU engine and in the hardware:

- active: a channel that is masked neither by the user nor automatically.
- outlier: an epoch in which a channel's mean or power is far from what noise would give.
- upset: an epoch that is an outlier in most active channels.
- common level: the baseline drift that all channels share (the common mode).
- missing: a zero that stands for a sample that never came, as in a lost packet.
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
# A zero is missing if its channel's mean is at least this many counts, and noise would seldom reach
# zero. A masked channel's σ is not yet known, so there the mean alone decides.
MIN_MEAN_FOR_MISSING, MISSING_BELOW = 4, -7 * NORMAL_SIGMA // 2

# A channel's mean is in counts / 1024. Its `level` is its noise scale, log2(4 σ), with 11
# fractional bits.
MEAN_FRACTION, LEVEL_FRACTION, LEVEL_BITS, GAIN_INDEX_BITS = 10, 11, 15, 7
FIRST_LEVEL, LEVEL_JUMP = 6 << LEVEL_FRACTION, 1 << LEVEL_FRACTION - 1
GAINS = np.rint(4096 * 0.5 ** ((np.arange(128) + 0.5) / 128)).astype(np.int64)
SLOW_SHIFT, FAST_SHIFT = 6, 3  # time constants, as log2 epochs, of active and of masked channels

# `drift` is an epoch's sum of coarsely rounded normalised samples, and `power` is the scaled sum of
# their squares. For noise, drift is -16 ± 362 and power is 2035 ± 512.
COARSE_SHIFT, POWER_SHIFT = 5, 6
# An active channel may drift twice as far while the common level follows, as a sweep moves that.
MAX_DRIFT = 1280
MIN_POWER, NOISE_POWER, MAX_POWER = 512, 2035, 5120
MISSING_POWER = 64  # a missing sample adds what noise would have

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

# The common level is a running mean of the spectra's means, in σ / 2048 / 1024. It follows only as
# fast as it must: not at all in steady noise, and at its fastest it is zero-DM subtraction. Each
# epoch in which it lags by over LAG_SIGMAS doubles its speed, and each 2 ** SPEED_FRACTION epochs
# without halve it. At speed s its time constant is 2 ** (MAX_SPEED - s) spectra.
COMMON_FRACTION, COMMON_BITS = 10, 26
SPEED_FRACTION, MIN_SPEED, MAX_SPEED = 6, 2, 9  # below MIN_SPEED, which noise can reach, it is off
MAX_URGENCY = (MAX_SPEED + 1 << SPEED_FRACTION) - 1  # the urgency is the speed with its fraction
STEP_URGENCY = 7 << SPEED_FRACTION  # the least after a step in level
LAG_SIGMAS, LAG_SHIFT = 3, 8
# Bursts and pulsars only add power. So an epoch above the level counts as a lag only when it
# follows this many others.
MAX_HIGH_EPOCHS = 7

UNIT_BOOST, MAX_BOOST = 256, 768
MIN_COMMON_CHANNELS = 8  # fewer channels give no useful estimate of the common mode
MAX_CLIP_SPECTRA = 255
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

    @cached_property
    def weights(self) -> Ints:
        """For each count of active channels, the factor that gives their mean the same noise."""
        weights = np.rint(UNIT_BOOST * np.sqrt(np.arange(self.channels + 1) / self.channels))
        return np.asarray(np.minimum(weights, UNIT_BOOST - 1).astype(np.int64))

    @property
    def impulse_threshold(self) -> int:
        """The weighted mean above which a spectrum may be an impulse: 5 σ of that mean in noise."""
        return round(5 * NORMAL_SIGMA * UNIT_BOOST / math.sqrt(self.channels))

    @property
    def clipped_level(self) -> int:
        """The boosted value that replaces a clipped spectrum: 4 σ of a spectrum's mean.

        Two such spectra still raise an event, so a nearby pulsar reaches the host's refinement.
        """
        return self.impulse_threshold * 4 // 5

    @property
    def gain_step_threshold(self) -> int:
        """The weighted change in the channels' mean power that counts as a step in gain.

        It is 5 σ, but at least an eighth of the power, which non-Gaussian noise could explain.
        """
        return round(max(5 * 512 / math.sqrt(self.channels), NOISE_POWER / 8) * UNIT_BOOST)

    @property
    def lag_threshold(self) -> int:
        """The size of an epoch's `lag` at which the common level is made to follow faster."""
        sigma = NORMAL_SIGMA * UNIT_BOOST * math.sqrt(EPOCH_SPECTRA / self.channels)
        return round(LAG_SIGMAS * sigma) >> LAG_SHIFT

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


def _is_broadband(active_samples: Ints) -> bool:
    """Whether each quarter of them holds over a sixteenth of the signal."""
    quarters = np.add.reduceat(active_samples, -(-len(active_samples) * np.arange(4) // 4))
    return bool(16 * quarters.min() > quarters.sum())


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
        self._age = self._filled = self._gain_step = self._run = self._lenient = self._upsets = 0
        self._is_swept = False
        # The common level at the epoch's start, and how far it has moved since.
        self._common = self._moved = 0
        self._lag = self._urgency = self._high_epochs = 0
        self.active = np.zeros(channels, np.bool_)
        self.dropped_spectra = self.clipped_spectra = 0
        self.upset_spectra = 0  # spectra between a step in level and the reset of the means
        self.missing_samples = 0  # in active channels
        self.followed_spectra = 0  # in which the common level was being followed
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
        mean = self._mean >> MAX_SLOWNESS
        scaled = (raw << MEAN_FRACTION) - mean << 3 >> (level >> LEVEL_FRACTION)
        gain = GAINS[(level >> LEVEL_FRACTION - GAIN_INDEX_BITS) % len(GAINS)]
        normal = (saturate(scaled, 18) * gain >> 12) - (self._common >> COMMON_FRACTION)
        missing = (raw == 0) & (mean >= MIN_MEAN_FOR_MISSING << MEAN_FRACTION)
        missing &= self._masked | (normal < MISSING_BELOW)
        normal = saturate(normal, NORMAL_BITS) * ~missing
        level_dropped = LEVEL_DROP_RATIO * (self.active & (normal >= DROPOUT)).sum(axis=1) < active
        usable = self.active & (
            (normal >= DROPOUT) | level_dropped[:, None] & self._checks_impulses
        )
        signal = normal * usable
        means = signal.sum(axis=1, keepdims=True) // max(active, 1)
        weight = int(settings.weights[active])
        clipped, subtracted = self._classify(signal, means[:, 0], weight, after_gap)
        kept = ~clipped
        self.clipped_spectra += int(clipped.sum())
        self.missing_samples += int((missing & self.active)[kept].sum())
        self.active_spectra += len(raw) * self.active

        # The means are rounded down. With slowness, correct for that: wide boxcars would see it.
        removed = means + (settings.slowness > 0) if settings.zero_dm else subtracted
        boosted = (signal - removed) * (usable & ~missing) * boost
        boosted[clipped] = settings.clipped_level * (not settings.zero_dm)
        dither = self._dither[self._filled + np.cumsum(kept) - kept]

        coarse = (saturate(normal - subtracted, NORMAL_BITS) * ~missing)[kept] >> COARSE_SHIFT
        self._total += (raw + missing * rounded_shift(mean, MEAN_FRACTION))[kept].sum(axis=0)
        self._drift += coarse.sum(axis=0)
        self._power += (coarse * coarse >> POWER_SHIFT).sum(axis=0)
        self._power += MISSING_POWER * missing[kept].sum(axis=0)
        self._varied |= (changed & ~missing)[kept].any(axis=0)
        self._filled += len(coarse)
        samples = settings.scale.baseline + (boosted + dither >> settings.output_shift)
        return np.asarray(np.clip(samples, 0, settings.scale.most))

    @property
    def _checks_impulses(self) -> bool:
        return bool(self._settings.clip_spectra and self.active.sum() >= MIN_COMMON_CHANNELS)

    @property
    def _is_following(self) -> bool:
        return self._urgency >> SPEED_FRACTION >= MIN_SPEED

    def _classify(
        self, signal: Ints, means: Ints, weight: int, after_gap: Bools
    ) -> tuple[Bools, Ints]:
        """Return which spectra to clip, and the change in the common level to subtract from each.

        A spectrum is strong if its mean is further from that level than the impulse threshold. The
        first `clip_spectra` in a row with power across the whole band are clipped. A later one is a
        step in level, and so is one below the level, which no burst causes. A dispersed burst,
        however bright, appears at the top of the band first: it is marked as swept and kept. The
        level does not follow what is strong in only a part of the band.
        """
        settings, checks_impulses = self._settings, self._checks_impulses
        clipped, subtracted = np.zeros(len(means), np.bool_), np.zeros((len(means), 1), np.int64)
        for index, mean in enumerate(means.tolist()):
            error = mean - (self._moved >> COMMON_FRACTION)
            is_strong = checks_impulses and abs(error) * weight > settings.impulse_threshold
            if after_gap[index] or not is_strong:
                self._run, self._is_swept = 0, False
            is_broad = is_strong and _is_broadband(signal[index, self.active])
            if is_strong and (error < 0 or self._run >= settings.clip_spectra):
                self._step(error)
            elif is_broad and not self._is_swept:
                clipped[index], self._run = True, self._run + 1
            elif is_strong and not is_broad:
                self._run, self._is_swept = 0, True
            else:
                self._run, self._is_swept = 0, is_strong
                self._follow(error, weight)
            subtracted[index] = self._moved >> COMMON_FRACTION
        return clipped, subtracted

    def _step(self, error: int) -> None:
        self._moved += error << COMMON_FRACTION
        self._run, self._is_swept, self._urgency = 0, False, max(self._urgency, STEP_URGENCY)

    def _follow(self, error: int, weight: int) -> None:
        size = min(abs(error) * weight, self._settings.impulse_threshold) >> LAG_SHIFT
        self._lag += -size if error < 0 else size
        if (speed := self._urgency >> SPEED_FRACTION) >= MIN_SPEED:
            self._moved += error << COMMON_FRACTION - MAX_SPEED + speed

    def _end_epoch(self) -> None:
        settings, active = self._settings, int(self.active.sum())
        high_power, low_power = self._power > MAX_POWER, self._power < MIN_POWER
        is_constant, bad_power, drifted = (
            ~self._varied,
            high_power | low_power,
            np.abs(self._drift) > MAX_DRIFT << self._is_following * self.active,
        )
        outlier = ~is_constant & (bad_power | drifted)
        resets_means = self._upsets == MAX_UPSETS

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
        is_dead = is_constant & (self._outlier_epochs == MAX_PULSE_EPOCHS)  # not just a lost packet
        self._masked = is_dead | (self._score >= MASK_SCORE) | self._masked & (self._score > 0)

        self._follow_gain(self.active & ~drifted & ~is_constant, resets_means)
        self._update_common(slowdown, resets_means)
        has_common_mode = active >= MIN_COMMON_CHANNELS
        is_suspect = has_common_mode and 2 * np.count_nonzero(self._score[self.active]) > active
        mostly_masked = 4 * active < settings.channels
        self._lenient = LENIENT_EPOCHS if is_suspect or mostly_masked else max(self._lenient - 1, 0)
        upsets = (self._upsets + 1) * (
            has_common_mode and 2 * int(outlier[self.active].sum()) > active
        )
        self.upset_spectra += resets_means * max(upsets, MAX_UPSETS) * EPOCH_SPECTRA
        self._upsets = 0 if resets_means else upsets
        self._age = min(self._age + 1, MATURE_EPOCHS << (0 if resets_means else settings.slowness))

        self.active = self._allowed & ~self._masked
        self._filled = 0
        for gathered in (self._total, self._drift, self._power, self._varied):
            gathered[:] = 0

    def _update_common(self, slowdown: int, resets_means: bool) -> None:
        """Choose the common level's speed. The level decays as the channels' means take it over."""
        common = int(saturate(self._common + self._moved, COMMON_BITS))
        common -= common >> SLOW_SHIFT + slowdown
        self._common = common if self.active.any() and not resets_means else 0
        self.followed_spectra += EPOCH_SPECTRA * self._is_following

        limit = self._settings.lag_threshold
        is_high = self._lag > limit
        lags = self._lag < -limit or (is_high and self._high_epochs == MAX_HIGH_EPOCHS)
        change = 1 << SPEED_FRACTION if lags else -1
        self._urgency = min(max(self._urgency + change, 0), MAX_URGENCY)
        self._high_epochs = min(self._high_epochs + 1, MAX_HIGH_EPOCHS) * is_high
        self._moved = self._lag = 0

    def _follow_gain(self, voters: Bools, resets_means: bool) -> None:
        """If the channels' mean power has clearly changed, step every channel's gain at once."""
        active = int(self.active.sum())
        votes = np.minimum(self._power[voters], MAX_POWER) - NOISE_POWER
        excess = int(votes.sum()) // max(active, 1)
        is_clear = abs(excess) * self._settings.weights[active] > self._settings.gain_step_threshold
        is_steady = active >= MIN_COMMON_CHANNELS and not resets_means
        self._gain_step = excess >> 1 if is_clear and is_steady else 0
