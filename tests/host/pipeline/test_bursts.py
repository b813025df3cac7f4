"""What the search makes of bursts, interference and damaged data."""

import numpy as np
import pytest

from support.skies import COARSE, CRAFT, noise, plan_for, search, to_bytes, with_burst
from tardis_host.candidates import selection, sifter
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import search_recording
from tardis_host.recordings import ArrayRecording
from tardis_model.errors import TardisError


@pytest.fixture(scope="module")
def plan():
    return plan_for(COARSE, dm_min=10, dm_max=400, epsilon=0.5)


@pytest.fixture(scope="module")
def sky():
    return noise(COARSE, 4500)


def burst(sky, *arguments, **pulse):
    return with_burst(sky, COARSE, *arguments, **pulse)


@pytest.mark.parametrize(
    ("snr", "shape"),
    [
        (15, {}),
        (100, {}),
        (10_000, {}),
        (500, {"width_s": 0.03, "profile": "gaussian"}),
        (150, {"width_s": 0.15, "profile": "gaussian"}),
        (200, {"scattering_s": 0.01}),
        (400, {"gains": np.exp(-(((np.arange(64) - 40) / 8) ** 2))}),
    ],
)
def test_a_burst_is_one_row_whatever_its_brightness_and_shape(plan, sky, snr, shape):
    (found,) = search(to_bytes(burst(sky, 200, 2, snr, **shape), 40, 4), plan).candidates
    slack = 1 + shape.get("width_s", 0) / 0.02 + shape.get("scattering_s", 0) / 0.004
    assert found.dm == pytest.approx(200, abs=4 * slack)
    assert found.time_s == pytest.approx(2, abs=0.008 * slack)
    assert not found.flag


def test_time_is_the_centre_of_the_pulse(plan, sky):
    dm = plan.trials[20].dm
    for width_s, time_s in ((0.001, 2.0005), (0.008, 2.004)):
        samples = to_bytes(burst(sky, dm, time_s, 60, width_s))
        (found,) = search(samples, plan, refine=False).candidates
        assert (found.dm, found.time_s) == (dm, pytest.approx(time_s, abs=6e-4))
        assert found.width_s == pytest.approx(width_s, abs=0.0011)


@pytest.mark.parametrize("width_s", [0.001, 0.016])
def test_a_bright_burst_does_not_inflate_its_own_noise(plan, sky, width_s):
    faint, bright = (
        search(to_bytes(burst(sky, 200, 2, snr, width_s), 40, 4), plan).candidates[0].snr
        for snr in (30, 150)
    )
    assert bright / faint == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize(
    ("first_snr", "dm", "time_s"), [(25, 100, 2.02), (100, 100, 2.05), (40, 300, 1.7)]
)
def test_two_bursts_that_are_close_or_cross_stay_two(plan, sky, first_snr, dm, time_s):
    both = burst(burst(sky, 100, 2, first_snr), dm, time_s, 16)
    first, second = search(to_bytes(both), plan).candidates
    assert (first.time_s, second.time_s) == pytest.approx((2, time_s), abs=0.008)


def test_bursts_at_the_very_start_and_running_off_the_end_are_found(plan, sky):
    dm = plan.trials[-10].dm
    whole = search(to_bytes(burst(sky, dm, 2, 30)), plan).candidates[0].snr
    (early,) = search(to_bytes(burst(sky, dm, 0.002, 30)), plan).candidates
    assert early.snr == pytest.approx(whole, abs=3)
    # The top half of the band holds 65% of the S/N squared: it is smeared less.
    half_sweep_s = float(COARSE.delay_s(dm, 852.0))
    (late,) = search(to_bytes(burst(sky, dm, 4.5 - half_sweep_s, 30)), plan).candidates
    assert late.snr == pytest.approx(whole * np.sqrt(0.65), abs=3)
    assert late.dm == pytest.approx(dm, abs=8)


def test_dead_channels_and_dropped_spectra_raise_nothing(plan, sky):
    samples = to_bytes(sky)
    samples[:, 5], samples[:, 20:24], samples[:, 40] = 0, 255, 77
    samples[3000:3100, :16] = 0
    samples[:300] = samples[1000:2500] = samples[4200:] = 0
    result = search(samples, plan)
    assert not result.candidates and result.counts["dropped_spectra"] == 2100
    assert np.flatnonzero(~result.searched.values.any(axis=1)).tolist() == [5, 20, 21, 22, 23, 40]


@pytest.mark.parametrize("value", [0, 9])
def test_a_recording_with_no_noise_gives_a_warning(plan, value):
    result = search(np.full((500, COARSE.channels), value, np.uint8), plan)
    assert not result.candidates and "only 0% of the samples" in result.warnings[0]


def test_an_impulse_is_clipped_or_else_flagged(plan, sky):
    samples = sky.copy()
    samples[2000:2003] += 6
    clipped, kept = (search(to_bytes(samples), plan, clip=clip) for clip in (True, False))
    assert not clipped.candidates and clipped.counts["clipped_spectra"] == 3
    assert [one.flag for one in kept.candidates] == ["lowest DM"]


def test_a_flash_in_a_few_channels_is_flagged():
    samples = noise(CRAFT, 3000)
    samples[1500:1560, 200:206] += 8
    result = search(to_bytes(samples), plan_for(CRAFT, dms=(100.0,)))
    assert {one.flag for one in result.candidates} == {"narrow band"}


def test_the_same_sky_at_any_scale_gives_the_same_burst(plan, sky):
    sky = burst(sky, 200, 2, 25)
    forms = (to_bytes(sky), np.rint(sky * 300 + 40_000).astype(np.uint16), sky * 1e-9 - 3e-8)
    (first,), *others = (search(form, plan).candidates for form in forms)
    for (other,) in others:
        assert (other.time_s, other.dm) == pytest.approx((first.time_s, first.dm), rel=5e-4)
        assert other.snr == pytest.approx(first.snr, rel=0.02)


def test_a_pipe_is_searched_like_a_file(plan, sky):
    samples = to_bytes(burst(sky, 200, 2, 25))
    pipe = ArrayRecording(samples, COARSE)
    pipe.length = None
    assert search_recording(pipe, plan) == search(samples, plan, plots=SearchOptions().plots)


@pytest.mark.parametrize(
    "limit", [(sifter, "MAX_EVENTS", 20), (selection, "MAX_CANDIDATES", (20, 0))]
)
def test_past_its_limits_the_host_keeps_the_strongest(plan, sky, monkeypatch, limit):
    samples = to_bytes(burst(sky, 200, 2, 25))
    every = search(samples, plan, snr=3.5, refine=False)
    monkeypatch.setattr(*limit)
    some = search(samples, plan, snr=3.5, refine=False)
    assert 0 < len(some.candidates) <= 20 < len(every.candidates)
    assert [one.snr for one in some.candidates] == [
        one.snr for one in every.candidates[: len(some.candidates)]
    ]
    assert some.counts["dropped_events"] > 0 == every.counts["dropped_events"]
    assert "too many events, and the weakest were dropped: bursts below" in some.warnings[0]
    assert 0 < some.unsearched_s["too crowded with events"] <= some.duration_s


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr": 1}, "snr must be"),
        ({"snr": float("nan")}, "snr must be"),
        ({"mask": (64,)}, "0 to 63"),
        ({"mask": tuple(range(64))}, "every channel"),
        ({"engine": "gpu"}, "model"),
    ],
)
def test_bad_options_are_refused(plan, sky, options, message):
    with pytest.raises(TardisError, match=message):
        search(sky, plan, **options)
