"""Telling a burst in neighbouring beams from interference in all of them, by S/N."""

import numpy as np
import pytest

from support.skies import COARSE, noise, plan_for, search, to_bytes, with_burst
from tardis_host.candidates.coincidence import match_beams
from tardis_host.candidates.flags import beams_sharing
from tardis_host.recordings import ArrayRecording


@pytest.mark.parametrize(
    ("snrs", "sharing"),
    [
        ([300, 25, 14, 9, 0, 1, -1], 0),
        ([20, 18, 15, 12, 0, 1, -1], 4),
        ([9, 5, 6, 4, 5, 7, 5], 7),
        ([30, 30], 0),
        ([8, 1, 2, 0, 1.5], 0),
    ],
)
def test_beams_share_a_pulse_that_most_see_alike(snrs, sharing):
    assert len(beams_sharing(np.array(snrs, float))) == sharing


@pytest.mark.parametrize(
    ("snrs", "flag"), [([300, 25, 14, 9, 0, 0, 0], ""), ([10, *[5.5] * 6], "most beams")]
)
def test_files_are_matched_by_their_snr_even_below_the_threshold(snrs, flag):
    plan = plan_for(COARSE, dm_min=0, dm_max=300)
    beams = [
        to_bytes(with_burst(noise(COARSE, 3000, seed), COARSE, 200, 1, snr, 0.004), 40, 3)
        for seed, snr in enumerate(snrs)
    ]
    results = [search(samples, plan) for samples in beams]
    (row,) = match_beams(results, True, [ArrayRecording(one, COARSE) for one in beams])
    assert (row.beam, row.candidate.flag) == (0, flag)
