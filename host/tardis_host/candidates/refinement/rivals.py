"""Sifting again, once a candidate's true shape is known."""

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.shape import Shape, law_of
from tardis_host.candidates.sifting import sift
from tardis_model.planning.plan import Plan

_PROBED_CHANNELS, _MAX_RIVALS = 32, 6
_SHAPE_ALLOWANCE, _HALO_SHARE, _RIVAL_SHARE = 1.5, 0.02, 0.7


def rivals(
    one: Candidate, shape: Shape, is_burst: bool, plan: Plan, offset_s: float, min_snr: float
) -> list[Candidate]:
    """Of the events that `one` claimed, those that its `shape` explains worst.

    What is no burst has no sure shape, so then some are given however well it explains them.
    """
    if (found := one.claimed) is None or len(found.snr) < 2:
        return []
    law, channels = law_of(shape.band), shape.channels
    probed = channels[:: -(-len(channels) // _PROBED_CHANNELS)]
    early, late = (edge[probed] for edge in shape.extent(0))
    dms = np.array([plan.trials[trial].dm for trial in found.trial.tolist()])[:, None]
    centres = found.centre[:, None] + dms * law.delays[probed]
    windows = np.hypot(found.boxcar[:, None], dms * law.smears[probed])
    caught = np.minimum(centres + windows / 2, late) - np.maximum(centres - windows / 2, early)
    # What a window catches of the burst's core, which is about half of its extent.
    shares = (2 * caught / (late - early)).clip(0, 1).mean(axis=1)
    responses = shares / np.sqrt(windows.mean(axis=1))
    leaks = one.snr * responses / max(responses[found.snr.argmax()], 1e-9)
    excess = found.snr - _SHAPE_ALLOWANCE * leaks - _HALO_SHARE * one.snr
    is_open = (excess > _RIVAL_SHARE * min_snr) if is_burst else (found.snr >= min_snr)
    chosen = list[Candidate]()
    while is_open.any() and len(chosen) < _MAX_RIVALS:
        best = np.flatnonzero(is_open)[[excess[is_open].argmax()]]
        chosen += sift(found.some(best), plan, offset_s)[0].values()
        is_open &= (np.abs(centres - centres[best]) > windows + windows[best]).all(axis=1)
    return chosen
