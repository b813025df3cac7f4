import csv

import numpy as np
import pytest

from support.commands import run
from support.recording_files import BAND, piped, write_fil
from support.skies import noise, to_bytes
from tardis_host.studies.prediction import bursts_in_noise, recovery
from tardis_model.planning.plan import make_plan
from tardis_model.survey.file import load_survey
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.survey import Survey


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_fil(tmp_path_factory.mktemp("data") / "a.fil", to_bytes(noise(BAND, 30_000)))


def injected(recording, folder, *words, jobs=1):
    assert run("inject", recording, "--dm-max=400", f"--jobs={jobs}", *words, "-o", folder) == 0
    with (folder / "injections.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_bright_bursts_are_found_as_injected_and_faint_ones_are_not(recording, tmp_path, capsys):
    before = recording.read_bytes()
    rows = injected(recording, tmp_path, "--count=24", "--burst-snr=2:30", "--burst-dm=100:400")
    assert len(rows) == 24 and len({row["search"] for row in rows}) > 1
    bright = [row for row in rows if float(row["snr"]) > 11]
    assert {row["found"] for row in bright} == {"1"}
    assert {row["found"] for row in rows if float(row["snr"]) < 4} == {"0"}
    assert np.mean(column(bright, "found_snr") / column(bright, "snr")) == pytest.approx(
        1, abs=0.08
    )
    assert column(bright, "found_time_s") == pytest.approx(column(bright, "time_s"), abs=0.006)
    assert f"Found {column(rows, 'found').sum():.0f}" in capsys.readouterr().out
    assert (tmp_path / "completeness.png").stat().st_size > 20_000
    assert recording.read_bytes() == before

    # A saved search of other bursts must not be taken for this one.
    (row,) = injected(recording, tmp_path, "--count=1", "--burst-snr=20", "--burst-dm=250")
    assert float(row["found_dm"]) == pytest.approx(250, abs=30)


def test_the_searchs_options_apply_in_every_process(recording, tmp_path):
    (mask := tmp_path / "mask.txt").write_text("0-15")
    words = "--count=6", "--burst-snr=30", "--burst-dm=300", "--burst-width=0.01"
    reading = "--start=10", "--duration=12", "--average-time=2", "--mask", mask
    rows = injected(recording, tmp_path, *words, *reading, jobs=2)
    assert len({row["search"] for row in rows}) > 1
    assert np.all((column(rows, "time_s") > 10) & (column(rows, "time_s") < 22))
    assert column(rows, "found_snr").mean() == pytest.approx(21, abs=2)  # half of the band


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--duration=0.1", "--burst-dm=900"], "inject lower DMs"),
        (["--burst-bandwidth=0.5:2"], "fraction of the band"),
        (["--burst-width=0:1"], "above 0"),
        (["--count=1000000"], "number of bursts"),
    ],
)
def test_what_cannot_be_injected_is_named(recording, tmp_path, capsys, words, cause):
    assert run("inject", recording, *words, "-o", tmp_path / "out") == 1
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_pipe_is_refused(recording, tmp_path, capsys):
    with piped(recording) as pipe:
        assert run("inject", pipe, "-o", tmp_path) == 1
    assert "save it to a file" in capsys.readouterr().err


def test_the_search_recovers_the_predicted_snr(surveys, tmp_path, capsys):
    # In very few channels, bursts this bright lower the conditioner's gain for themselves.
    survey = tmp_path / "survey.toml"
    survey.write_text((surveys / "small.toml").read_text().replace("= 32", "= 256"))
    assert run("design", survey, "--inject", "40", "-o", tmp_path) == 0
    rows = [line.split()[-6:] for line in capsys.readouterr().out.splitlines() if "±" in line]
    for found, predicted, _, agreement, _, error in rows:
        assert found == "40"
        assert 0.7 < float(predicted) < 1
        assert float(agreement) == pytest.approx(1, abs=0.03)
        assert float(error) < 0.01
    assert len(rows) == 2
    assert (tmp_path / "injection.png").stat().st_size > 20_000


def test_a_search_at_the_wrong_dms_recovers_nothing_like_it(surveys):
    survey = load_survey(surveys / "small.toml")
    jobs, only_dm_0 = bursts_in_noise(survey, 4), Survey(survey.band, TrialGrid(dms=(0.0,)))
    right, wrong = (recovery(jobs, make_plan(one)) for one in (survey, only_dm_0))
    assert np.all(wrong.recovered < 0.7 * right.recovered)


@pytest.mark.slow
def test_craft(craft_plan):
    outcome = recovery(bursts_in_noise(craft_plan.survey, 100, seed=1), craft_plan)
    assert outcome.recovered.all()
    assert outcome.agreement.mean() == pytest.approx(1, abs=0.03)
