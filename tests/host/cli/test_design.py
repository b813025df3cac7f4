import re
from types import SimpleNamespace

import numpy as np
import pytest

from tardis_host.cli.main import main
from tardis_host.studies.comparison import Variant, recommended
from tardis_model.design.tradeoffs import Assessment, Load, changed
from tardis_model.hardware.sizing.cost import Cost
from tardis_model.survey.file import load_survey

BAND = "[band]\nlow_mhz = 1380\nhigh_mhz = 1444\nchannels = 16\nsample_s = 0.001\n"


@pytest.fixture
def design(tmp_path, capsys):
    def design(text, *options):
        (tmp_path / "survey.toml").write_text(text)
        words = ["design", str(tmp_path / "survey.toml"), "-o", str(tmp_path / "out"), *options]
        status = main(words)
        out, err = capsys.readouterr()
        return status, out + err

    return design


def number(cell):
    return (
        {"-": None, "yes": True, "no": False}[cell]
        if cell in ("-", "yes", "no")
        else float(cell.strip("%").replace(",", ""))
    )


def table(text):
    rows = (re.split(r"  +", line) for line in text.splitlines() if "%  " in line)
    return {row[0]: [number(cell) for cell in row[1:]] for row in rows}


def test_gains_and_costs(design, tmp_path):
    status, text = design(
        BAND + "beams = 100\n[trials]\ndm_max = 600\ncount = 15", "--pulses", "40"
    )
    assert status == 0
    assert "the channels are too coarse" in " ".join(text.split())
    rows = table(text)
    _, gain, mean, worst, trials, runs, _, rams, beams, fits = rows["as given"]
    assert 0.6 < worst < mean < 1
    assert (gain, trials, runs) == (0, 15, 24)
    assert 0 < rams < 208
    assert beams >= 100 and fits
    assert "-0.0%" not in text and "DM_" not in text
    for change in ("half the sample time", "twice the channels", "twice the trials"):
        assert rows[change][1] > 0
        assert rows[change][5] == pytest.approx(48, rel=0.05)
    assert rows["one sample a channel"][1] < 0
    assert (tmp_path / "out" / "sensitivity.png").stat().st_size > 20_000

    assert 'Recommended: "twice the trials"' in text
    (pasted := tmp_path / "pasted.toml").write_text(text[text.index("[band]") :])
    assert pasted.read_text() == (tmp_path / "out" / "recommended.toml").read_text()
    assert main(["plan", str(pasted), "-o", str(tmp_path / "plan")]) == 0
    summary = (tmp_path / "plan" / "summary.txt").read_text()
    assert summary.startswith("Fits.") and re.search(r"Trials +29,", summary)
    assert f"enough for {rows['twice the trials'][8]:.0f} beams" in summary


@pytest.mark.parametrize(
    ("other", "snr", "work", "fits", "chosen"),
    [
        ("twice the trials", 1.05, 2, (True, True), True),
        ("twice the trials", 1.005, 2, (True, True), False),
        ("twice the trials", 1.05, 2, (True, False), False),
        ("twice the channels", 1.5, 2, (True, True), False),  # it needs another instrument
        ("averaged selection", 1.005, 1, (True, True), False),
        ("tiers", 0.995, 0.3, (True, True), True),
        ("tiers", 0.95, 0.3, (True, True), False),
        ("tiers", 0.95, 0.3, (False, False), True),
    ],
)
def test_the_recommendation(surveys, other, snr, work, fits, chosen):
    def row(survey, snr, work, fits):
        recovery = SimpleNamespace(snr=np.array([snr]))
        return Variant(survey, Assessment(recovery, Load(1, work, 1)), None, fits)

    survey = load_survey(surveys / "small.toml")
    rows = {
        "as given": row(survey, 1, 1, fits[0]),
        other: row(changed(survey, other), snr, work, fits[1]),
    }
    assert recommended(rows) == (other if chosen else "as given")


@pytest.mark.parametrize(
    ("needed", "beams", "block_rams", "chosen"),
    [
        (1000, 504, 600, False),
        (1000, 600, 800, True),
        (100, 504, 800, False),
        (100, 504, 600, True),
        (100, 600, 800, True),
    ],
)
def test_less_work_is_recommended_only_if_the_chip_gains(
    surveys, needed, beams, block_rams, chosen
):
    def row(survey, snr, work, beams, block_rams):
        cost = Cost(block_rams, 0, 0, beams / needed, beams, 0, 0, "memory")
        recovery = SimpleNamespace(snr=np.array([snr]))
        return Variant(survey, Assessment(recovery, Load(1, work, 1)), cost, beams >= needed)

    survey = load_survey(surveys / "small.toml")
    rows = {
        "as given": row(survey, 1, 1, 543, 700),
        "tiers": row(changed(survey, "tiers"), 0.995, 0.3, beams, block_rams),
    }
    assert recommended(rows) == ("tiers" if chosen else "as given")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "trials", ["dm_max = 0", "dms = [30]", 'dms = [90, 9]\nselection = "single"']
)
def test_the_smallest_grids(design, trials):
    status, text = design(f"{BAND}[trials]\n{trials}", "--pulses", "1")
    assert status == 0
    assert "nan" not in text
    assert 0 < table(text)["as given"][2] <= 1


def test_a_change_past_a_limit_is_left_out(design):
    status, text = design(BAND.replace("0.001", "1e-9") + "[trials]\ndm_max = 0", "--pulses", "1")
    assert status == 0
    assert "Left out half the sample time" in text
    assert "Warning: channel width times sample time" in text


def test_a_slow_survey_gets_fewer_pulses_and_says_so(design, monkeypatch):
    monkeypatch.setattr("tardis_host.studies.comparison._MAX_WORK_PER_ROW", 1)
    monkeypatch.setattr("tardis_host.studies.comparison._MAX_WORK_PER_PLAN", 1)
    _, text = design(BAND + "[trials]\ndm_max = 600")
    assert " 5 noise-free pulses" in text
    assert "--pulses 300 for the full one" in text
    assert "averaged, exact spacing" not in table(text)
    assert table(text)["as given"][-3:] == [None] * 3
    assert "is known to fit" in " ".join(text.split())


def test_a_survey_past_a_limit_writes_nothing(design, tmp_path):
    status, text = design(BAND + "[trials]\ndm_max = 600\nepsilon = 1e-6")
    assert status == 1
    assert "raise epsilon" in text
    assert list(tmp_path.glob("out/*")) == []
