"""Waterfalls for the plots of the best candidates."""

from collections.abc import Sequence

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.beam_cutter import BeamCutter
from tardis_host.candidates.refinement.levelling import levelled
from tardis_host.candidates.waterfall import WATERFALL_BINS, with_waterfall
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.planning.plan import Plan

_BINS_A_BURST, _BRIGHT_SNR = (3, 8), 25  # for a faint burst and for a bright one


def with_waterfalls(
    candidates: Sequence[Candidate],
    spectra: BeamSpectra,
    plan: Plan,
    settings: Conditioning,
    count: int = 1,
    offset_s: float = 0.0,
) -> list[Candidate]:
    """Add a waterfall to the best `count` of the candidates whose spectra can still be read."""
    cutter, pictured = BeamCutter(plan, settings, spectra, offset_s), {}
    best = sorted(filter(cutter.holds, candidates), key=Candidate.rank)[:count]
    for is_bright, bins_a_burst in enumerate(_BINS_A_BURST):
        some = [one for one in best if (one.snr >= _BRIGHT_SNR) == is_bright]
        for one, cutout in cutter.cut(some, WATERFALL_BINS, bins_a_burst):
            patch = levelled(cutout, cutter.shape(one), one.snr, cutter.is_allowed)
            pictured[one] = with_waterfall(one, patch)
    return [pictured.get(one, one) for one in candidates]
