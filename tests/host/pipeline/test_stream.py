"""Many beams as a stream, on the engines that need no board."""

from dataclasses import replace

import numpy as np
import pytest

import tardis_fpga as tardis


@pytest.fixture(scope="module")
def plan(surveys):
    survey = tardis.load_survey(surveys / "small.toml")
    return tardis.make_plan(replace(survey, band=replace(survey.band, beams=2)))


def sky(plan, duration_s, *times_s):
    """A burst in each beam."""
    band, pulse = plan.survey.band, tardis.Pulse(0.002)
    beams = (
        tardis.simulate(band, duration_s, [tardis.Burst(300, time_s, 30, pulse)], seed=seed)
        for seed, time_s in enumerate(times_s)
    )
    return np.stack(list(beams), axis=1)


@pytest.mark.hardware
def test_the_model_and_the_rtl_give_each_beams_burst_alike(plan):
    chunks = np.split(sky(plan, 3, 2.2, 2.96), [0, 7, 7, 2000])  # the second runs off the end
    model, rtl = (
        sorted(tardis.search_beams(chunks, plan, engine=engine), key=lambda pair: -pair[1].snr)
        for engine in ("model", "rtl")
    )
    assert model[:2] == rtl[:2]
    assert [(beam, round(one.time_s, 2)) for beam, one in model[:2]] == [(0, 2.2), (1, 2.96)]
    assert model[1][1].snr > 18


def test_a_burst_is_given_while_the_stream_goes_on(plan):
    chunks = iter(np.split(sky(plan, 80, 5, 70), 800))
    beam, first = next(tardis.search_beams(chunks, plan, engine="model"))
    assert (beam, round(first.time_s, 2)) == (0, 5) and next(chunks, None) is not None


@pytest.mark.parametrize("chunk", [np.zeros((5, 32), np.uint8), np.zeros((5, 2, 32)), [1, 2]])
def test_a_chunk_of_another_form_is_refused(plan, chunk):
    with pytest.raises(tardis.TardisError, match="2 beams, 32 channels"):
        list(tardis.search_beams([chunk], plan, engine="model"))
