"""Why a candidate may not be a burst."""

import numpy as np

from tardis_model.arrays import Floats, Ints

LOWEST_DM, NARROW_BAND, STEP, MOST_BEAMS = "lowest DM", "narrow band", "step", "most beams"
BEYOND_SEARCH = "beyond search"
MEANINGS = {
    LOWEST_DM: "cannot be told from DM 0, or is below the DMs searched; it may be a nearby source",
    NARROW_BAND: "lies in a few channels, or shows no sweep across its part of the band",
    STEP: "has a level that stays up on one side of it",
    BEYOND_SEARCH: "fits best at over twice the highest DM searched, or far wider than any trial",
    MOST_BEAMS: "is in most of the beams at once, as interference is",
}

_MIN_BEAMS = 3  # a real burst often shows in two neighbouring beams
_MIN_BEAM_SNR = 2.5  # noise is not this high in most beams at once


def is_in_most_beams(saw: int, watching: int) -> bool:
    return saw >= _MIN_BEAMS and 2 * saw > watching


def beams_sharing(snrs: Floats) -> Ints:
    """From a pulse's S/N in each beam, the beams that share it as interference would, if any.

    A burst fades quickly from beam to beam, and interference does not. So it must be in most of the
    beams at a like S/N. The more beams it is in, the less alike they need be: a bare majority must
    be within a factor of two of the strongest, and three quarters within a factor of four.
    """
    order, counts = np.argsort(-snrs, kind="stable"), np.arange(1, len(snrs) + 1)
    least = np.maximum(snrs.max() * (1 - counts / (len(snrs) + 1)), _MIN_BEAM_SNR)
    count = int(counts[snrs[order] >= least].max(initial=0))
    return order[: count * is_in_most_beams(count, len(snrs))]
