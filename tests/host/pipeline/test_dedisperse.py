import json
import subprocess

import numpy as np
import pytest

from support.commands import run, start
from support.recording_files import MJD, noise, write_fil, write_psrfits
from support.short_blocks import BLOCK_SPECTRA, use_short_blocks
from tardis_model.planning.plan import make_plan
from tardis_model.survey.file import load_survey

RUNS = [(0, 0, 0, 1), (0, 0, 5, 3), (2, 31, 700, 40), (27, 4, 2, 2), (27, 9, 90, 1)]


@pytest.fixture(scope="module")
def survey(surveys):
    return surveys / "small.toml"


@pytest.fixture(scope="module")
def plan(survey):
    return make_plan(load_survey(survey))


@pytest.fixture
def dedisperse(tmp_path, survey, monkeypatch):
    blocks = use_short_blocks(monkeypatch)

    def dedispersed(*words):
        assert run("dedisperse", *words, "--survey", survey, "-o", tmp_path / "out.npy") == 0
        sums = np.load(tmp_path / "out.npy")
        if "rtl" not in words:
            assert blocks[-1] >= sums.shape[1] / BLOCK_SPECTRA
        return sums

    return dedispersed


def by_definition(values, rows):
    padded = np.pad(values, ((0, 1000), (0, 0)))
    sums = np.zeros((28, len(values)), np.int64)
    for trial, channel, first, length in rows:
        for sample in range(first, first + length):
            sums[trial] += padded[sample : sample + len(values), channel]
    return sums


@pytest.mark.parametrize(("bits", "spectra"), [(8, 1000), (2, 1000), (8, 3)])
def test_the_sums_are_those_of_the_files_own_integers(tmp_path, dedisperse, plan, bits, spectra):
    values = noise(spectra, bits=bits)
    expected = by_definition(values, plan.runs.rows)
    assert np.array_equal(dedisperse(write_fil(tmp_path / "a.fil", values, bits)), expected)
    assert np.array_equal(
        dedisperse(write_psrfits(tmp_path / "a.sf", values, bits, rows=1)), expected
    )


def test_signed_samples_sum_as_signed(tmp_path, dedisperse, plan):
    values = noise(600) - 128
    sums = dedisperse(write_fil(tmp_path / "a.fil", values, signed=-1))
    assert np.array_equal(sums, by_definition(values, plan.runs.rows))


@pytest.mark.parametrize("engine", ["model", "rtl"])
def test_a_users_own_runs_and_the_stats(tmp_path, dedisperse, engine):
    np.savetxt(tmp_path / "runs.csv", RUNS, "%d", ",", header="trial,channel,start,length")
    flags = ("--runs", tmp_path / "runs.csv", "--stats", tmp_path / "s.json", "--engine", engine)
    sums = dedisperse(write_fil(tmp_path / "a.fil", noise(900)), *flags)
    assert np.array_equal(sums, by_definition(noise(900), RUNS))
    stats = json.loads((tmp_path / "s.json").read_text())
    assert (stats["version"], stats["spectra"]) == (1, 900 + 739)
    assert (stats.get("cycles", 0) > 900 * 32) == (engine == "rtl")


def test_each_tier_and_part_is_written_at_its_own_sample_time(tmp_path, survey):
    from riptide import TimeSeries

    tiered = tmp_path / "tiered.toml"
    tiered.write_text(survey.read_text() + "tiers = true\nsub_bands = 2\n")
    plan, values = make_plan(load_survey(tiered)), noise(1024)
    words = ("dedisperse", write_fil(tmp_path / "a.fil", values), "--survey", tiered, "-o")
    assert run(*words, tmp_path / "b.npy") == run(*words, tmp_path / "b.tim") == 0
    assert len(list(tmp_path.glob("b_*.tim"))) == len(plan.trials)
    assert [tier.step for tier in plan.runs.tiers] == [1, 2, 4, 8]
    for tier in plan.runs.tiers:
        last, sums = tier.trials.stop - 1, np.load(tmp_path / f"b_step{tier.step}.npy")
        rows = [(0, *row[1:]) for row in plan.runs.rows if row[0] == last]
        assert np.array_equal(sums[-1], by_definition(values, rows)[0, :: tier.step])
        series = TimeSeries.from_sigproc(str(next(tmp_path.glob(f"b_trial{last}_*.tim"))))
        assert series.tsamp == pytest.approx(0.001 * tier.step)
        assert np.array_equal(series.data, sums[-1, : series.nsamp]) and series.nsamp > 64


def test_a_pipe_gives_the_same_array(tmp_path, survey, plan):
    path = write_fil(tmp_path / "a.fil", noise(900))
    words = ("dedisperse", "-", "--survey", survey, "-o", tmp_path / "out.npy")
    with start(*words, stdin=subprocess.PIPE) as process:
        assert process.communicate(path.read_bytes())[1] == b""
    assert np.array_equal(np.load(tmp_path / "out.npy"), by_definition(noise(900), plan.runs.rows))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.fil", "out.npy"]


def test_wide_samples_are_scaled_to_8_bits(tmp_path, dedisperse):
    sigmas = np.random.default_rng(0).standard_normal((3000, 32))
    values = sigmas * np.geomspace(1e-3, 1e6, 32) + np.geomspace(1, 1e7, 32)
    values[:, 8], values[:300], values[1000, 3] = 5.0, 0, np.nan
    sigmas[:300] = sigmas[1000, 3] = sigmas[:, 8] = 0
    at_dm_0 = dedisperse(write_fil(tmp_path / "a.fil", values, 32))[0]
    assert (at_dm_0[:300] == 32 * 128).all()
    slope, level = np.polyfit(sigmas.sum(axis=1), at_dm_0, 1)
    assert (slope, level) == pytest.approx((16, 32 * 127.5), rel=0.01)
    assert np.corrcoef(sigmas.sum(axis=1), at_dm_0)[0, 1] > 0.995


@pytest.mark.parametrize("suffix", ["tim", "dat"])
def test_an_outside_reader_reads_each_series(tmp_path, survey, plan, suffix):
    from riptide import TimeSeries

    where = {"source_name": "Crab", "src_raj": 53431.9, "src_dej": -3000.0}
    path = write_fil(tmp_path / "a.fil", noise(900), **where)
    flags = ("--survey", survey, "--start", 0.1, "-o", tmp_path / f"b.1.{suffix}")
    assert run("dedisperse", path, *flags) == 0
    assert len(list(tmp_path.glob(f"b.1_DM*.{suffix}"))) == 28
    dm = plan.trials[20].dm
    stem = tmp_path / f"b.1_DM{dm:.2f}"
    if suffix == "tim":
        series = TimeSeries.from_sigproc(f"{stem}.tim")
    else:
        series = TimeSeries.from_presto_inf(f"{stem}.inf")
        assert (series.metadata["fbot"], series.metadata["nchan"]) == (1381, 32)
    expected = by_definition(noise(900)[100:], plan.runs.rows)[20, : -plan.runs.delays[20]]
    assert np.array_equal(series.data, expected)
    facts = series.metadata
    assert (series.tsamp, facts["dm"]) == pytest.approx((0.001, dm))
    assert (facts["mjd"] - MJD) * 86_400 == pytest.approx(0.1, abs=2e-6)
    assert facts["source_name"] == "Crab"
    assert (facts["skycoord"].ra.deg, facts["skycoord"].dec.deg) == pytest.approx((83.632917, -0.5))


@pytest.mark.parametrize(
    "change", [{"tsamp": 0.002}, {"fch1": 1444.0}, {"foff": -1.0}, {"nchans": 16, "foff": -4.0}]
)
def test_a_file_that_disagrees_with_the_survey_is_refused(tmp_path, survey, capsys, change):
    path = write_fil(tmp_path / "a.fil", noise(10), **change)
    assert run("dedisperse", path, "--survey", survey, "-o", tmp_path / "out.npy") == 1
    message = capsys.readouterr().err
    assert "a.fil disagrees with the survey" in message
    assert "low_mhz = 1380, high_mhz = 1444, channels = 32, sample_s = 0.001" in message
    assert list(tmp_path.iterdir()) == [path]
