"""Why a candidate may not be a burst."""

from statistics import NormalDist

import numpy as np

from tardis_model.arrays import Floats

LOWEST_DM, NARROW_BAND, STEP, MOST_BEAMS = "lowest DM", "narrow band", "step", "most beams"
MEANINGS = {
    LOWEST_DM: "cannot be told from DM 0, or is below the DMs searched; it may be a nearby source",
    NARROW_BAND: "lies in a few channels, or shows no sweep across its part of the band",
    STEP: "has a level that stays up on one side of it",
    MOST_BEAMS: "is in most of the beams at once, as interference is",
}

# Narrow-band interference loses most of its S/N with its strongest sixteenth of the channels.
_STRONGEST_SHARE, _MIN_KEPT = 1 / 16, 0.4
_MIN_BEAMS_TO_FLAG = 3  # a real burst often shows in two neighbouring beams


def is_at_lowest_dm(dm: float, width: float, dms: Floats, sweep_per_dm: float) -> bool:
    """Whether its sweep is within half its width of the lowest trial's. Both are in samples."""
    return bool(dms.max() > dms.min() and (dm - dms.min()) * sweep_per_dm <= (width + 1) / 2)


def is_narrow_band(sigmas: Floats) -> bool:
    """From the burst's S/N in each channel."""
    spectrum = np.sort(sigmas[sigmas != 0])
    strongest = int(len(spectrum) * _STRONGEST_SHARE)
    if not strongest:
        return False
    # Taking the strongest channels off pure noise would lower its sum too, by this much.
    normal = NormalDist()
    of_noise = len(spectrum) * normal.pdf(normal.inv_cdf(strongest / len(spectrum)))
    return bool(spectrum[:-strongest].sum() + of_noise < _MIN_KEPT * spectrum.sum())


def is_in_most_beams(saw: int, watching: int) -> bool:
    return saw >= _MIN_BEAMS_TO_FLAG and 2 * saw > watching
