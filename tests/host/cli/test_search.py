"""From files to candidates.csv. What the search itself finds is tested with the search."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from support.commands import candidates, run, start
from support.recording_files import BAND, MJD, write_fil, write_psrfits
from support.skies import noise, to_bytes, with_burst
from tardis_host.pipeline.batch.jobs import SearchRequest, make_jobs
from tardis_host.pipeline.long_runs import advise
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.survey_choice import DmChoice, TrialChoice, survey_for
from tardis_host.recordings import ArrayRecording, Reading
from tardis_host.support.messages import printing_log
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.file import load_survey
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.survey import Survey

SKY = with_burst(noise(BAND, 4000), BAND, dm=400, time_s=1.98, snr=16, width_s=0.002)
BYTES = to_bytes(SKY)


def found(paths, **choices):
    request = SearchRequest(
        trials=TrialChoice(DmChoice(most=600)), options=SearchOptions(plots=0), **choices
    )
    (job,) = make_jobs([str(path) for path in np.atleast_1d(paths)], request)
    return job.run().candidates


def rescaled_rows(path):
    scales, offsets = np.random.default_rng(0).uniform(1, 1.5, (2, 8, 32)) * [[[0.06]], [[-6]]]
    stored = np.rint((SKY.reshape(8, 500, 32) - offsets[:, None]) / scales[:, None]).clip(0, 255)
    columns = {"DAT_SCL": scales, "DAT_OFFS": offsets}
    return write_psrfits(path, stored.reshape(4000, 32), rows=8, columns=columns)


def two_polarisations(path):
    difference = noise(BAND, 4000, seed=1)
    return write_fil(path, to_bytes(np.stack([SKY + difference, SKY - difference], axis=1)))


def split_through_the_burst(path):
    halves = enumerate(np.split(BYTES, 2))
    return [
        write_psrfits(path.with_name(str(n)), half, rows=1, row_numbers=[n]) for n, half in halves
    ]


def damaged(path):
    values = SKY + 50
    values[::97, 3], values[500, 4], values[900, 5], values[3000:3100] = (
        np.nan,
        np.inf,
        -np.inf,
        np.nan,
    )
    return write_fil(path, values, 32)


def lost_row(path):
    return write_psrfits(
        path, np.r_[BYTES[:500], BYTES[1000:]], rows=7, row_numbers=[0, *range(2, 8)]
    )


FORMS = {
    "4 bits": lambda path: write_fil(path, to_bytes(SKY, 7.5, 2.5).clip(0, 15), 4),
    "16 bits": lambda path: write_fil(path, np.rint(SKY * 900 + 30_000), 16),
    "tiny floats": lambda path: write_fil(path, SKY * 1e-20, 32),
    "huge floats": lambda path: write_fil(path, SKY * 1e30 + 1e32, 32),
    "signed": lambda path: write_fil(path, BYTES.astype(int) - 96, signed=-1),
    "ascending": lambda path: write_fil(path, BYTES[:, ::-1], fch1=1381.0, foff=2.0),
    "psrfits": lambda path: write_psrfits(path, BYTES, rows=4),
} | {
    form.__name__: form
    for form in (rescaled_rows, two_polarisations, split_through_the_burst, damaged, lost_row)
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return write_fil(tmp_path_factory.mktemp("plain") / "plain.fil", BYTES)


@pytest.fixture(scope="module")
def burst(plain):
    (burst,) = found(plain)
    assert (burst.time_s, burst.dm) == (pytest.approx(1.98, abs=0.003), pytest.approx(400, abs=20))
    return burst


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_same_sky_in_any_form_gives_the_same_candidate(tmp_path, burst, form):
    (same,) = found(form(tmp_path / "sky"))
    assert (same.time_s, same.dm, same.flag) == (
        pytest.approx(burst.time_s, abs=0.001),
        pytest.approx(burst.dm, abs=burst.dm_error),
        "",
    )
    assert same.snr == pytest.approx(burst.snr, rel=0.05)


def test_an_array_needs_only_a_survey(tmp_path, plain, surveys):
    np.save(tmp_path / "sky.npy", BYTES)
    survey = load_survey(surveys / "small.toml")
    assert found(tmp_path / "sky.npy", survey=survey) == found(plain, survey=survey) != ()


def test_a_file_shorter_than_the_sweep_is_searched(tmp_path):
    band = Band(700.0, 1004.0, 32, 0.001)
    sky = with_burst(noise(band, 600), band, dm=300, time_s=0.1, snr=40, width_s=0.004)
    assert band.delay_s(300, 700) > 1.2
    best = found(write_fil(tmp_path / "a.fil", to_bytes(sky), band=band))[0]
    assert (best.time_s, best.dm) == (pytest.approx(0.1, abs=0.02), pytest.approx(300, abs=15))


def test_times_count_from_the_files_start_through_a_pipe_an_excerpt_and_averaging(tmp_path, plain):
    flags = "--start 1 --duration 2.5 --average-time 2 --average-channels 2 --dm-max 600 --plots 1"
    with start("search", "-", "-o", tmp_path, *flags.split(), stdin=subprocess.PIPE) as process:
        printed, errors = process.communicate(plain.read_bytes())
    assert (process.returncode, errors) == (0, b"")
    (row,) = candidates(tmp_path)
    assert float(row["time_s"]) == pytest.approx(1.98, abs=0.004)
    assert (float(row["mjd"]) - MJD) * 86_400 == pytest.approx(float(row["time_s"]), abs=2e-5)
    assert b"Searched 2.5 s" in printed
    assert str(tmp_path / "candidate-001.png") in printed.decode()


def test_typed_lists_and_flags_reach_the_search(tmp_path, plain, monkeypatch):
    jobs = []
    monkeypatch.setattr(
        "tardis_host.cli.commands.search.run_jobs", lambda all, *_: jobs.extend(all) or []
    )
    (tmp_path / "dms").write_text("10\n400\n900\n")
    (tmp_path / "mask").write_text("4-6, 31")
    lists = ("--dm-list", tmp_path / "dms", "--mask", tmp_path / "mask")
    flags = "--dm-max 500 --average-channels 3 --snr 9 --zero-dm --no-clip --plots 2 --engine rtl"
    run("search", plain, "-o", tmp_path, *lists, *flags.split())
    assert jobs[0].survey.grid == TrialGrid(dms=(10, 400))
    assert jobs[0].request.options == SearchOptions(9, (1, 2), zero_dm=True, clip=False, plots=2)
    assert (jobs[0].request.engine.name, jobs[0].request.reading) == (
        "rtl",
        Reading(average_channels=3),
    )


def test_the_choices_of_trials_and_of_the_refinement_reach_the_search(tmp_path, monkeypatch):
    jobs = []
    monkeypatch.setattr(
        "tardis_host.cli.commands.search.run_jobs", lambda all, *_: jobs.extend(all) or []
    )
    paths = write_fil(tmp_path / "a.fil", BYTES), write_fil(tmp_path / "b.fil", BYTES, refdm=557.0)
    run("search", *paths, "-o", tmp_path)
    flags = "--coherent --sub-bands 4 --max-width 2 --no-refine --threads 2"
    run("search", *paths, "-o", tmp_path, *flags.split())
    assert [job.survey.coherent for job in jobs] == [None, None, True, 557]
    chosen = [
        (job.survey.sub_bands, job.survey.widest_spectra, job.request.options.refine)
        for job in jobs[::2]
    ]
    assert chosen == [(1, 500, True), (4, 2000, False)] and jobs[2].request.engine.threads == 2


@pytest.mark.parametrize("flag", ["--sub-bands=17", "--max-width=1e9"])
def test_trials_that_cannot_be_made_name_their_option(tmp_path, plain, capsys, flag):
    assert run("search", plain, "-o", tmp_path, flag) == 1
    assert flag.partition("=")[0] in capsys.readouterr().err


def test_fitted_values_follow_the_old_columns_and_are_empty_with_no_refine(tmp_path, plain):
    rows = []
    for flags in [], ["--no-refine"]:
        assert run("search", plain, "-o", tmp_path, "--dm-max=600", "--plots=0", *flags) == 0
        rows += candidates(tmp_path)
    fitted, rough = rows
    assert float(fitted["chain_snr"]) == pytest.approx(float(rough["snr"]), abs=0.01)
    assert abs(float(fitted["dm"]) - 400) < 3 * float(fitted["dm_error"]) < 30
    assert (fitted["low_mhz"], fitted["high_mhz"]) == ("1380", "1444")
    assert rough["dm_error"] == rough["low_mhz"] == ""


def test_dm_limits_override_a_survey_and_keep_the_files_sample_time():
    recording = ArrayRecording(BYTES, replace(BAND, sample_s=0.00100005))
    survey = Survey(BAND, TrialGrid(10, 600, epsilon=2))
    chosen = survey_for(recording, survey, TrialChoice(DmChoice(most=900)))
    assert (chosen.grid, chosen.band) == (TrialGrid(10, 900, epsilon=2), recording.band)
    with pytest.raises(TardisError, match="no trial lies"):
        survey_for(recording, survey, TrialChoice(DmChoice(least=700)))


@pytest.mark.parametrize(("tiers", "dm_max"), [(False, 3000), (True, 3000), (False, 20)])
def test_only_a_long_run_without_tiers_is_advised_to_use_them(capsys, tiers, dm_max):
    band = Band(1000.0, 1500.0, 4096, 64e-6)
    recording = ArrayRecording(np.ones((256, band.channels), np.uint8), band)
    with printing_log():
        advise(recording, Survey(band, TrialGrid(0, dm_max), tiers=tiers))
    assert ("tiers = true" in capsys.readouterr().err) == (dm_max > 20 and not tiers)


@pytest.mark.parametrize(
    ("band", "reading", "dm", "dm_max"),
    [
        (
            Band(1200.0, 1500.0, 4096, 64e-6),
            Reading(average_time=64, average_channels=32),
            300,
            3000,
        ),
        (Band(110.0, 190.0, 512, 0.005), Reading(average_time=2, average_channels=2), 26.8, 40),
    ],
    ids=["4096 channels at 64 us", "110-190 MHz"],
)
def test_fine_recordings_are_searched_averaged(tmp_path, band, reading, dm, dm_max):
    spectra = round((0.35 + band.delay_s(dm, band.low_mhz)) / band.sample_s)
    sky = with_burst(noise(band, spectra), band, dm, time_s=0.2, snr=30, width_s=0.005)
    path = write_fil(tmp_path / "a.fil", to_bytes(sky), band=band)
    request = SearchRequest(
        trials=TrialChoice(DmChoice(most=dm_max)), reading=reading, options=SearchOptions(plots=0)
    )
    (best,) = make_jobs([str(path)], request)[0].run().candidates
    assert (best.time_s, best.dm) == (pytest.approx(0.2, abs=0.02), pytest.approx(dm, rel=0.04))


def test_both_forms_of_frb_180417_give_one_candidate(recordings):
    fil, fits = (found(recordings / f"askap_frb180417_beam28.{end}") for end in ("fil", "fits"))
    assert fil == fits
    assert [(round(one.time_s, 2), round(one.dm / 5) * 5) for one in fil] == [(2.03, 475)]
