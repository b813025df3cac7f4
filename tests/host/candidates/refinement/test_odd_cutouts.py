"""Refinement of any candidate in any samples gives finite values, and no fit fails."""

import numpy as np
import pytest

from support.skies import COARSE, noise, plan_for, to_bytes, with_burst
from tardis_host.candidates.candidate import Candidate
from tardis_host.conditioning.feed import Feed
from tardis_host.pipeline.options import SearchOptions
from tardis_host.recordings import ArrayRecording
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import Conditioning

PLAN = plan_for(COARSE, dm_min=0, dm_max=300)


def odd_samples(rng):
    """Short or long, with stretches and channels that are dead, stuck, stepped or saturated."""
    spectra = int(rng.choice([1, 3, 40, 300, 2500]))
    sky = noise(COARSE, spectra, rng.integers(1000))
    snr, width_s = 10 ** rng.uniform(0.5, 4), 10 ** rng.uniform(-3.5, -0.5)
    sky = with_burst(sky, COARSE, rng.choice([0, 20, 280]), spectra / 2500, snr, width_s)
    samples = to_bytes(sky, rng.choice([0.5, 96, 254]), rng.choice([0.3, 12, 200]))
    for _ in range(rng.integers(5)):
        when, where = (slice(*np.sort(rng.integers(size + 1, size=2))) for size in samples.shape)
        part = samples[when, where if rng.random() < 0.6 else slice(None)]
        part[:] = [0, 255, part[:1], part // 2][rng.integers(4)]
    return samples


@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 3000), marks=pytest.mark.slow)], ids=len
)
def test_no_samples_make_a_fit_fail(seeds):
    fitted = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        samples = odd_samples(rng)
        feed = Feed(ArrayRecording(samples, COARSE), Conditioning(COARSE.channels))
        mask = tuple(np.flatnonzero(rng.random(63) < rng.choice([0, 0.5, 1])).tolist())
        refiner = SearchOptions(mask=mask).refiner(PLAN, BeamSpectra(feed, 0))
        leaders = []
        for trial in rng.integers(len(PLAN.trials), size=3).tolist():
            time_s, boxcar = len(samples) / 2500 + rng.normal(0, 0.05), int(rng.choice([1, 8, 64]))
            place = {"trial": trial, "boxcar": boxcar, "first_s": time_s, "last_s": time_s}
            dm, width_s = PLAN.trials[trial].dm, boxcar * COARSE.sample_s
            leaders.append(Candidate(time_s, dm, 20.0, width_s, events=1, **place))
        findings = list(refiner.examine(leaders, np.inf))
        assert set(leaders) <= {one.leader for one in findings}, seed
        assert refiner.counts["failed_fits"] == 0, seed
        for row in (one.row for one in findings if one.row):
            assert np.isfinite([row.time_s, row.dm, row.snr, row.width_s]).all(), seed
            assert row.dm >= 0 and row.width_s >= 0, seed
            fitted += row.dm_error is not None
    assert fitted > len(seeds) / 20
