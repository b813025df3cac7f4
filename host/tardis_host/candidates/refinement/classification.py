"""Whether a fitted pulse is a burst."""

import math

from tardis_host.candidates import flags
from tardis_host.candidates.refinement.fitting import DM, Fit
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.profile import Profile

_MIN_PULSAR_DM = 1.5


def flag_of(patch: Patch, best: Fit, channels: int, min_dm: float) -> str:
    """`channels` is how many are not masked, and `min_dm` is the lowest DM searched."""
    shape = best.shape
    is_partial = 2 * len(shape.channels) <= channels
    if not best.is_swept or shape.dm + 3 * best.errors[DM] < min_dm:
        return flags.NARROW_BAND if is_partial else flags.LOWEST_DM
    if flags.is_narrow_band(patch.spectrum(shape).ratios) or (
        is_partial and len(shape.channels) < 3
    ):
        return flags.NARROW_BAND
    return flags.STEP if Profile(patch, best).is_step() else ""


def is_impulse(best: Fit, channels: int, clip_spectra: int) -> bool:
    """Whether the conditioner clipped it, and it is too little dispersed for any pulsar."""
    shape = best.shape
    is_broad = 2 * len(shape.channels) > channels
    is_short = clip_spectra and shape.width < clip_spectra + 1
    is_undispersed = not best.is_swept and shape.dm + 2 * best.errors[DM] < _MIN_PULSAR_DM
    return bool(is_broad and is_short and best.snr > 4 * math.sqrt(shape.length) and is_undispersed)
