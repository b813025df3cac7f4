"""The sensitivity at which the manual states each board's speed. With `-s`, it is printed."""

from dataclasses import replace

import numpy as np
import pytest

import tardis_fpga as tardis
from support import CHECKOUT
from tardis_host.pipeline.options import SearchOptions

BURSTS, SNR = 300, 30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bits", "width_s", "gap_s", "least"),
    [
        ("craft-108", 4, 0.001, 2.5, 0.8),
        ("craft-108", 8, 0.001, 2.5, 0.82),
        ("craft-36-sensitive", 8, 0.001, 2.5, 0.88),
        ("craft-36-prompt", 8, 0.001, 2.5, 0.8),
        ("parkes", 8, 0.00025, 0.2, 0.8),
    ],
)
def test_the_chain_alone_reads_its_share_of_the_ideal_snr(name, bits, width_s, gap_s, least):
    survey, random = tardis.load_survey(CHECKOUT / f"surveys/{name}.toml"), np.random.default_rng(0)
    survey = replace(survey, engine=replace(survey.engine, conditioned_bits=bits))
    band, dm_max = survey.band, survey.grid.dm_max
    dms = 12 * (dm_max / 12) ** ((np.arange(BURSTS) + random.random(BURSTS)) / BURSTS)
    times_s = gap_s * (2 + np.arange(BURSTS)) + band.sample_s * random.random(BURSTS)
    bursts = [
        tardis.Burst(*pair, SNR, tardis.Pulse(width_s)) for pair in zip(dms, times_s, strict=True)
    ]
    sky = tardis.simulate(band, times_s[-1] + band.sweep_s(dm_max) + 1, bursts)
    rows = tardis.search(sky, tardis.make_plan(survey), options=SearchOptions(refine=False))
    best = np.zeros(BURSTS)
    for row in rows:
        nearest = np.abs(times_s - row.time_s).argmin()
        best[nearest] = max(best[nearest], row.snr / SNR)
    print(f"{name}, {bits} bits: mean {best.mean():.3f}, least {best.min():.3f}", end=", ")
    print(f"and {np.average(best, weights=dms):.3f} for uniform DMs")
    assert best.mean() >= least and best.min() > 0.55
