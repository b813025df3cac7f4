"""Bringing wide samples into an engine's range: 8 bits to sum, or 16 to search."""

import bisect
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from tardis_host.recordings import Samples
from tardis_host.recordings.quantising import level_and_gain, quantise
from tardis_model.arrays import Bools, Raw
from tardis_model.conditioning.conditioner import MISSING_BELOW, NORMAL_SIGMA

_LEVELLING_SPECTRA = 2048
_LEVELLING_VALUES = 1 << 23
_FLOAT_LEVEL, _FLOAT_SIGMA = 24_576, 64  # in 16 bits this spans -384 σ to +640 σ
STEP_SPECTRA = 256  # a change of level that lasts this long is a step, and they set the new gains
_STEP_SIGMAS, _MAX_DRIFT_SIGMAS = 6, 320
_WATCHED_CHANNELS = 32


def requantised(chunks: Iterable[Samples], bits: int) -> Iterator[Samples]:
    """Each channel with one gain and offset throughout, set by the first recorded spectra.

    Dropped spectra, and channels that were constant in those first spectra, sit at mid-range.
    """
    chunks = iter(chunks)
    held: list[Samples] = []
    for chunk in chunks:
        if not held and not chunk.any():
            yield quantise(chunk, bits)
            continue
        held.append(chunk)
        if sum(map(len, held)) >= min(_LEVELLING_SPECTRA, _LEVELLING_VALUES // chunk.shape[1]):
            break
    if not held:
        return
    first = np.concatenate(held)
    level, gain = level_and_gain(first[first.any(axis=1)][:_LEVELLING_SPECTRA].astype(np.float64))
    for chunk in itertools.chain([first], chunks):
        yield quantise((chunk - level) * gain * chunk.any(axis=1, keepdims=True), bits)


def level_step(head: Raw) -> int:
    """The step between the levels of a few bits that were widened, as to 0 and 255; or else 1.

    Their zeros would be taken for missing samples if they were not divided by it.
    """
    some = head[:STEP_SPECTRA]
    is_noise = len(some) > 1 and (some[1:] != some[:-1]).mean() > 0.2
    if not is_noise or some.all() or (step := int(np.gcd.reduce(some, axis=None))) < 2:
        return 1
    return 1 if (head % step).any() else step


class _Gains(NamedTuple):
    first: int  # the first spectrum that they apply to
    level: Samples
    sigma: Samples


class FloatScaling:
    """Floats as 16-bit integers, with a gain and an offset for each channel.

    `head` sets them. They are set again wherever the level of most channels steps, so that the
    integers neither step nor clip. Give every spectrum to `follow`, in order. Those before
    `settled` can then be scaled, in any order and always with the same result.
    """

    def __init__(self, head: Samples) -> None:
        head = head if len(head) else np.zeros((1, head.shape[1]))
        self._gains = [_Gains(0, *_rough_levels(head))]
        self._recent: list[Samples] = []  # steady spectra of the watched channels
        self._watch(head)
        self._step: list[Samples] = []  # the latest spectra, while they may be a step
        self.followed = self.settled = 0

    @classmethod
    def before_any_step(cls, head: Samples) -> Self:
        """With gains from as much of a long `head` as has one level."""
        (trial := cls(head[:STEP_SPECTRA])).follow(head)
        steps = [gains.first for gains in trial._gains[1:] if gains.first]
        return cls(head[: min(steps, default=len(head))])

    def follow(self, chunk: Samples) -> None:
        while len(chunk):
            # Parts end at fixed places, so that the result does not depend on the chunks' sizes.
            room = STEP_SPECTRA - max(sum(map(len, self._step)), self.followed % STEP_SPECTRA)
            self._follow_part(chunk[:room])
            chunk = chunk[room:]

    def __call__(self, chunk: Samples, first: int) -> Raw:
        """Scale spectra, of which the first is number `first`."""
        index = bisect.bisect_right(self._gains, first, key=lambda gains: gains.first) - 1
        _, level, sigma = self._gains[index]
        end = self._gains[index + 1].first if index + 1 < len(self._gains) else first + len(chunk)
        if (count := end - first) < len(chunk):
            return np.concatenate([self(chunk[:count], first), self(chunk[count:], end)])
        scaled = (chunk - level) * (_FLOAT_SIGMA / sigma) + _FLOAT_LEVEL
        is_missing = (chunk == 0) & zero_is_missing(level, sigma)
        recorded = chunk.any(axis=1, keepdims=True) & ~is_missing
        return np.asarray(np.clip(np.rint(scaled), 1, 65_535) * recorded, np.uint16)

    def _follow_part(self, part: Samples) -> None:
        watched, recorded = part[:, self._watched].astype(np.float64), part.any(axis=1)
        watched = np.where(watched == 0, self._recent_level, watched)  # as in a lost packet
        is_far = np.abs(watched - self._recent_level) > _STEP_SIGMAS * self._recent_sigma
        has_moved = 2 * is_far.sum(axis=1) > len(self._watched)
        is_steady = ~recorded | ~(has_moved | self._is_near_clipping)
        after_steady = int(np.flatnonzero(is_steady)[-1]) + 1 if is_steady.any() else 0
        self._step = [*(() if after_steady else self._step), part[after_steady:]]
        self._recent.append(watched[is_steady & recorded])
        self.followed += len(part)
        self.settled = self.followed - sum(map(len, self._step))
        if self.followed - self.settled == STEP_SPECTRA:
            self._add_gains(np.concatenate(self._step))
            self._step, self.settled = [], self.followed
        elif not self.followed % STEP_SPECTRA:
            self._follow_drift()

    def _follow_drift(self) -> None:
        recent, self._recent = np.concatenate(self._recent)[::8], []
        if len(recent) >= STEP_SPECTRA // 16:
            self._recent_level = recent.mean(axis=0)
            self._recent_sigma = np.maximum(
                recent.std(axis=0), self._gains[-1].sigma[self._watched]
            )
            self._is_near_clipping = abs(self._drift_sigmas()) > _MAX_DRIFT_SIGMAS

    def _drift_sigmas(self) -> float:
        """How far the level has moved since the gains were set."""
        _, level, sigma = self._gains[-1]
        return float(np.median((self._recent_level - level[self._watched]) / sigma[self._watched]))

    def _add_gains(self, spectra: Samples) -> None:
        level, sigma = _rough_levels(spectra)
        # The integers carry on from where they had drifted to, unless that is near their limits.
        drift = 0.0 if self._is_near_clipping else self._drift_sigmas()
        self._gains.append(_Gains(self.settled, level - drift * sigma, sigma))
        self._watch(spectra)

    def _watch(self, spectra: Samples) -> None:
        """Choose a few live channels, and take their recent level from these spectra."""
        varying = np.flatnonzero(spectra.max(axis=0) > spectra.min(axis=0))
        varying = varying if len(varying) else np.arange(spectra.shape[1])
        self._watched = varying[:: -(-len(varying) // _WATCHED_CHANNELS)]
        self._recent_level = np.median(spectra[:STEP_SPECTRA, self._watched].astype(float), axis=0)
        self._recent_sigma = self._gains[-1].sigma[self._watched]
        self._recent = []
        self._is_near_clipping = False


def with_missing_filled(head: Samples) -> Samples:
    """Where a channel's zeros are lost packets, repeat its other samples in their place."""
    if head.dtype.kind == "u" and head.min(initial=1):  # much quicker than the general test
        return head
    channels = np.flatnonzero(head.any(axis=0) & ~head.all(axis=0))
    head = head.copy() if len(channels) else head
    for values in (head[:, channel] for channel in channels):
        came = values[values != 0]
        if (spread := came.std()) and zero_is_missing(came.mean(), spread):
            values[values == 0] = np.resize(came, len(values) - len(came))
    return head


def zero_is_missing(level: Samples, sigma: Samples) -> Bools:
    """Whether noise about this level would seldom reach zero, by the conditioner's own limit."""
    return np.asarray(-level * NORMAL_SIGMA < MISSING_BELOW * sigma)


def _rough_levels(head: Samples) -> tuple[Samples, Samples]:
    """Each channel's level and noise, roughly: the conditioner does the rest."""
    head = with_missing_filled(head[:: max(1, len(head) // 512)]).astype(np.float64)
    level = np.median(head, axis=0)
    deviation = np.abs(head - level)
    # Few-bit data stored as floats may sit on its median nearly all the time.
    sigma = np.quantile(deviation, 0.95, axis=0) / 2
    sigma = np.where(sigma > 0, sigma, deviation.mean(axis=0))
    if not (varies := sigma > 0).any():
        return level, np.ones_like(sigma)
    # A step among these spectra is not noise, and would leave the real noise under one count.
    if len(head) > 1:
        quick = np.abs(np.diff(head, axis=0)).mean(axis=0)
        if np.median(quick[varies] / sigma[varies]) < 1 / 8:
            sigma = quick
    # A channel that is dead now may come alive, most likely looking like the others.
    level[~varies], sigma[~varies] = np.median(level[varies]), np.median(sigma[varies])
    return level, sigma
