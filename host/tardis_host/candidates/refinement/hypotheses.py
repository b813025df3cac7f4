"""Choosing what a fitted pulse is.

Each hypothesis is scored by its S/N², which is twice its log likelihood, less a penalty for what it
is free to choose. The winner gives the flag.
"""

import math
from dataclasses import replace

import numpy as np

from tardis_host.candidates import flags
from tardis_host.candidates.refinement.fitting import (
    DM,
    MISMATCH,
    PART_OF_BAND,
    TIME,
    WIDTH,
    Effort,
    Fit,
    fit_undispersed,
)
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.profile import Profile
from tardis_host.candidates.refinement.series import Series
from tardis_host.candidates.refinement.shape import Shape
from tardis_model.survey.survey import Survey

# The penalty for a sweep: in a quiet beam, and in one that has had undispersed interference. Noise
# gives such a pulse a sweep that is so much better once in 15 times, and once in 30,000.
_SWEEP = {False: 2.25, True: 16.0}
SURE_INTERFERENCE = 10.0  # the S/N of an undispersed pulse that shows a beam to have it
_MIN_SWEEP = 1.5  # in spectra: the sampling hides a shorter one
_SURE_SWEEP = 6  # a sweep of this many times a pulse's length needs no comparison with DM 0
_FEW_CHANNELS, _SUB_BANDS, _SURE_SNR = 3, 8, 8.0
_MIN_PULSAR_DM = 1.5


def may_be_undispersed(shape: Shape) -> bool:
    return shape.dm * shape.sweep_per_dm <= _SURE_SWEEP * shape.length


def classified(
    patch: Patch, swept: Fit, survey: Survey, has_interference: bool, effort: Effort
) -> tuple[Fit, str]:
    """The best fit, and its flag."""
    best, shape, square = swept, swept.shape, swept.snr**2
    scores = {
        "": square - PART_OF_BAND * shape.is_partial,
        flags.NARROW_BAND: few_channels_score(patch, shape),
        flags.STEP: Profile(patch, swept).step_snr() ** 2 - PART_OF_BAND * shape.is_partial,
    }
    if may_be_undispersed(shape):
        flat = fit_undispersed(patch, swept, effort)
        # A slight sweep can mimic a lumpy spectrum, so here each may choose its own spectrum.
        channels = _covering(shape.channels, flat.shape.channels)
        gain = _any_spectrum_score(patch, shape, channels)
        gain -= _any_spectrum_score(patch, flat.shape, channels)
        gain *= shape.dm * shape.sweep_per_dm > _MIN_SWEEP
        scores[flags.LOWEST_DM] = scores[""] - gain + _SWEEP[has_interference] + MISMATCH * square
        if flat.snr > swept.snr:
            best = replace(flat, errors=(flat.errors[TIME], swept.errors[DM], *flat.errors[WIDTH:]))
    flag = max(scores, key=scores.__getitem__)
    if flag == flags.LOWEST_DM:
        is_narrow = 2 * len(best.shape.channels) <= patch.usable_channels
        return replace(best, is_swept=False), flags.NARROW_BAND if is_narrow else flag
    return swept, flag or _outside_flag(shape, survey)


def _outside_flag(shape: Shape, survey: Survey) -> str:
    (least, most), slack = survey.grid.dm_range, shape.length / shape.sweep_per_dm
    if shape.dm > 2 * most + slack or shape.width > 4 * max(survey.widest_spectra, 64):
        return flags.BEYOND_SEARCH
    return flags.LOWEST_DM * (shape.dm < least - slack)


def few_channels_score(patch: Patch, shape: Shape) -> float:
    """For signals in a few channels anywhere along the track, each paying for its choice.

    It is 0 if a burst remains without those channels, as when it crosses interference.
    """
    spectrum = patch.spectrum(shape.in_whole_band())
    sigmas = spectrum.ratios.clip(0)
    strongest = np.argsort(-sigmas)[: min(_FEW_CHANNELS, len(sigmas) // 8)]
    rest = np.array(spectrum)
    rest[:, strongest] = 0
    remains = Series(*rest[:, patch.bands(shape)].sum(axis=1, keepdims=True)).ratios[0] > _SURE_SNR
    return float((sigmas[strongest] ** 2 - 2 * math.log(len(sigmas))).clip(0).sum() * ~remains)


def _any_spectrum_score(patch: Patch, shape: Shape, channels: range) -> float:
    spectrum = patch.spectrum(replace(shape, channels=channels))
    edges = np.unique(np.arange(_SUB_BANDS) * len(spectrum.sums) // _SUB_BANDS)
    return float((Series(*np.add.reduceat(spectrum, edges, axis=1)).ratios.clip(0) ** 2).sum())


def _covering(one: range, other: range) -> range:
    return range(min(one.start, other.start), max(one.stop, other.stop))


def is_impulse(best: Fit, flag: str, clip_spectra: int) -> bool:
    """Whether the conditioner clipped it, and it is too little dispersed for any pulsar."""
    shape = best.shape
    is_clipped = shape.width < clip_spectra + 1 and best.snr > 4 * math.sqrt(shape.length)
    is_undispersed = not best.is_swept and shape.dm + 2 * best.errors[DM] < _MIN_PULSAR_DM
    return bool(flag == flags.LOWEST_DM and clip_spectra and is_clipped and is_undispersed)
