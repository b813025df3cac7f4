"""Downsample conditioned spectra for a tier, and round them back to their bit depth."""

import numpy as np

from tardis_model.conditioning.scale import Scale
from tardis_model.dedispersion.dedisperser import Spectra


def decimate(spectra: Spectra, step: int, scale: Scale) -> Spectra:
    """One sample for every `step` spectra. Halves round to even, as a bias would add up in a
    sum.
    """
    if step == 1:
        return spectra
    count = len(spectra) // step
    totals = spectra[: count * step].reshape(count, step, *spectra.shape[1:]).sum(1, np.int64)
    rounded = np.rint((totals - scale.baseline * step) / (1 << scale.tier_shift(step)))
    return np.asarray(np.clip(scale.baseline + rounded, 0, scale.most), np.uint8)
