"""Skies and telescopes that lose bursts in a plain search: each burst is one row, at its S/N."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support.skies import noise, search, unflagged
from tardis_host.candidates.refinement import refiner
from tardis_host.outputs.masked import unsearched
from tardis_model.errors import TardisError
from tardis_model.planning.cells import pulse_cells
from tardis_model.planning.plan import make_plan
from tardis_model.survey.band import Band
from tardis_model.survey.engine_options import EngineOptions
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

BAND = Band(1100.0, 1450.0, 96, 0.0008)
TIME_S = np.arange(9000)[:, None] * BAND.sample_s
USUAL = Survey(BAND, TrialGrid(0, 450), tiers=True)


@cache
def plan_with(**changes):
    return make_plan(replace(USUAL, **changes))


def plan_in(bits):
    return replace(plan_with(), survey=replace(USUAL, engine=EngineOptions(conditioned_bits=bits)))


@pytest.fixture(params=[0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def sky(request):
    return noise(BAND, len(TIME_S), request.param)


def add(sky, dm, time_s, snr, width_s=0.003, smear=1, gains=1.0, **more):
    pulse = Pulse(width_s, profile="gaussian", **more)
    channel, sample, energy = pulse_cells(BAND, pulse, dm, time_s - pulse.centre_s, smear)
    energy = energy * np.broadcast_to(gains, BAND.channels)[channel]
    inside = (sample >= 0) & (sample < len(sky))
    sky[sample[inside], channel[inside]] += snr * energy[inside] / np.linalg.norm(energy[inside])
    return sky


def searched(sky, plan=None, **options):
    samples = np.rint(20_000 + 20 * sky).clip(0, 65_535).astype(np.uint16)
    return search(samples, plan or plan_with(), **options)


def assert_rows(result, *bursts, share=0.85):
    """Each is (dm, time_s, snr), in order of time."""
    rows = sorted(unflagged(result), key=lambda one: one.time_s)
    assert len(rows) == len(bursts)
    for one, (dm, time_s, snr) in zip(rows, bursts, strict=True):
        assert one.dm == pytest.approx(dm, abs=4 * one.dm_error + 0.3)
        assert one.time_s == pytest.approx(time_s, abs=4 * one.time_error_s + 0.0005)
        assert share * snr - 3 < one.snr < 1.03 * snr + 3
    return rows


def _blips(sky):
    for start in range(300, len(sky), 570):
        sky[start : start + 40, 60:72] += 5
    return sky


def _padded(sky):
    sky[(TIME_S[:, 0] % 1 > 0.8) & (TIME_S[:, 0] % 1 < 0.97)] = 0
    return sky


TROUBLES = {
    "a tiny step": lambda sky: sky + 0.15 * (TIME_S > 3.6),
    "a small step": lambda sky: sky + 0.3 * (TIME_S > 3.6),
    "a step up": lambda sky: sky + 3 * (TIME_S > 3.85),
    "a step down": lambda sky: sky - 12 * (TIME_S > 3.85),
    "a step in the sweep": lambda sky: sky + 1.5 * (TIME_S > 4.2),
    "gain up, with the level": lambda sky: (sky + 60) * np.where(TIME_S > 3.6, 1.8, 1),
    "gain down, with the level": lambda sky: (sky + 60) * np.where(TIME_S > 3.6, 0.5, 1),
    "a diode": lambda sky: sky + 1.5 * (TIME_S % 0.6 < 0.3),
    "a faint diode": lambda sky: sky + 0.25 * (TIME_S % 1 < 0.5),
    "long impulses": lambda sky: sky + 3 * (TIME_S % 0.7 < 0.03),
    "hum": lambda sky: sky + 0.3 * np.sin(2 * np.pi * 50 * TIME_S),
    "blips in a few channels": _blips,
    "padding": _padded,
}


@pytest.mark.parametrize("bits", [8, pytest.param(4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_burst_stands_alone_in(sky, trouble, bits):
    result = searched(TROUBLES[trouble](add(sky, 330, 4, 16)), plan_in(bits))
    assert_rows(result, (330, 4, 16), share=0.8)


@pytest.mark.parametrize(
    ("dm", "snr", "width_s"), [(150, 13, 0.008), (70, 200, 0.006), (3, 40, 0.002)]
)
def test_every_pulse_of_a_pulsar_is_a_row(sky, dm, snr, width_s):
    times_s = np.arange(0.2, 3.8, 0.19)
    for time_s in times_s:
        add(sky, dm, time_s, snr, width_s)
    assert_rows(searched(sky[:5200]), *((dm, time_s, snr) for time_s in times_s))


@pytest.mark.parametrize(("snr", "width_s"), [(3000, 0.002), (300, 0.1), (18, 0.3)])
@pytest.mark.parametrize("bits", [8, 4])
def test_a_very_bright_or_wide_burst_reads_right(sky, snr, width_s, bits):
    result = searched(add(sky, 380, 3, snr, width_s), plan_in(bits))
    (one,) = assert_rows(result, (380, 3, snr))
    assert one.width_s == pytest.approx(width_s, rel=0.2)


@pytest.mark.parametrize(("apart_s", "snr"), [(0.009, 12), (-0.012, 12), (0.007, 40)])
def test_close_bursts_are_parted(sky, apart_s, snr):
    bursts = sorted([(150, 3, 40), (150, 3 + apart_s, snr)])
    for burst in bursts:
        add(sky, *burst, 0.002)
    assert_rows(searched(sky), *bursts)


def test_a_sweep_that_began_before_the_file_is_found_by_the_refinement(sky):
    add(sky, 400, -0.15, 20)
    assert_rows(searched(sky), (400, -0.15, 20))
    assert all(one.time_s >= 0 for one in searched(sky, refine=False).candidates)


def test_scattering_is_measured(sky):
    add(sky, 200, 3, 50, scattering_s=0.012, scattering_mhz=1275)
    (one,) = assert_rows(searched(sky), (200, 3, 50))
    assert one.scattering_s == pytest.approx(0.012, rel=0.15)


@pytest.mark.parametrize("coherent", [False, None, True, 400.0])
def test_a_burst_with_no_smear_reads_its_snr_with_the_option_or_without(sky, coherent):
    result = searched(add(sky, 400, 3, 20, 0.001, smear=0), plan_with(coherent=coherent))
    (one,) = assert_rows(result, (400, 3, 20))
    least, most = {False: (0.3, 0.7), None: (0.6, 1.1)}.get(coherent, (0.7, 1.1))
    assert one.smear < 0.25 and least < one.chain_snr / 20 < most


@pytest.mark.parametrize(("sub_bands", "snr"), [(1, 30), (6, 12)])
def test_a_burst_in_part_of_the_band_is_found_there(sky, sub_bands, snr):
    add(sky, 300, 3, snr, gains=abs(BAND.centres_mhz - 1200) < 25)
    (one,) = assert_rows(searched(sky, plan_with(sub_bands=sub_bands)), (300, 3, snr))
    assert (one.low_mhz, one.high_mhz) == pytest.approx((1175, 1225), abs=12)
    assert (one.chain_snr > 0.65 * snr) == (sub_bands > 1)


def test_the_chain_alone_gives_one_row_from_trials_on_parts_of_the_band(sky):
    add(add(sky, 300, 2, 60), 200, 5, 60, gains=BAND.centres_mhz > 1380)
    rows = searched(sky, plan_with(sub_bands=6), refine=False).candidates
    assert sorted(round(one.time_s, 1) for one in rows) == [2, 5]
    assert all(one.chain_snr is one.dm_error is None for one in rows)


def test_a_flag_says_what_is_known(sky):
    sky[1000:1100] += 0.5
    sky[3000:3030, 10:20] += 4
    rows = sorted(searched(sky).candidates, key=lambda one: one.time_s)
    assert [one.flag for one in rows] == ["lowest DM", "narrow band"]
    assert (rows[1].low_mhz, rows[1].high_mhz) == pytest.approx((1377, 1413.5), abs=5)


@pytest.mark.parametrize("channels", [slice(40, 41), slice(30, 50), slice(None)], ids=str)
def test_a_burst_is_found_across_a_bright_blip(sky, channels):
    blip = sky[5230:5240, channels]
    blip += 84 / np.sqrt(blip.size)
    assert_rows(searched(add(sky, 330, 4, 20)), (330, 4, 20), share=0.8)


def test_a_blip_in_one_channel_is_flagged(sky):
    for first in range(500, 8500, 1000):
        sky[first : first + 6, first // 100] += 30
    rows = searched(sky).candidates
    assert rows and {one.flag for one in rows} == {"narrow band"}


def test_a_bright_burst_in_part_of_the_band_is_not_flagged_at_a_single_dm(sky):
    add(sky, 300, 3, 99, gains=abs(BAND.centres_mhz - 1200) < 25)
    assert_rows(searched(sky, plan_with(grid=TrialGrid(dms=(300.0,)))), (300, 3, 99))


def test_sparks_with_lumpy_spectra_give_no_unflagged_row(sky):
    rng = np.random.default_rng(0)
    for first in range(1000, 8000, 2000):
        lumps = np.interp(np.arange(BAND.channels), np.arange(0, 97, 16), rng.exponential(size=7))
        sky[first : first + 720 : 12] += rng.exponential(size=(60, 1)) * lumps
    assert_rows(searched(add(sky, 330, 4, 16)), (330, 4, 16), share=0.8)


def test_a_drifting_tone_is_flagged(sky):
    sky[np.arange(len(sky)), 10 + np.arange(len(sky)) // 120] += 12
    rows = searched(sky).candidates
    assert all(one.flag for one in rows) and "beyond search" in {one.flag for one in rows}


def test_a_storm_gets_a_bounded_refinement_and_loses_no_row(sky, monkeypatch):
    for time_s in np.arange(1, 6, 0.5):
        add(sky, 200, time_s, 10 + 4 * time_s)
    monkeypatch.setitem(refiner._BUDGETS, "fits", (4, 0))
    result = searched(sky)
    fitted = [one.time_s for one in result.candidates if one.dm_error]
    assert len(result.candidates) == 10 and len(fitted) == 4 and min(fitted) > 3
    assert "6 candidates were not refined" in result.warnings[0]


def test_the_sky_that_was_not_searched_is_told(sky):
    sky[2000:2500], sky[:, :6] = sky[1999], 0
    result = searched(sky, mask=tuple(range(80, 92)))
    causes = {cause: seconds for cause, seconds in result.unsearched_s.items() if seconds > 0.002}
    assert causes == pytest.approx(
        {
            "never recorded, or padded": 0.4,
            "masked by the user": 0.85,
            "masked by the search": 0.425,
        },
        abs=0.005,
    )
    assert unsearched(result).startswith("23.3% of the data (11.8% masked by the user; ")


def test_4_bit_samples_are_refused_in_a_band_that_a_burst_would_overflow():
    survey = replace(plan_in(4).survey, band=replace(BAND, channels=31), tiers=False)
    with pytest.raises(TardisError, match=r"under 32 channels.*remove .* conditioned_bits"):
        searched(noise(survey.band, 100), make_plan(survey))
