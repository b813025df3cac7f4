"""`search` writes the same candidates on every engine."""

import csv

import pytest

import tardis_fpga
from tardis_host.cli.main import main
from tardis_host.engines.choice import Abilities, Engine


def candidates_on_both(directory, *arguments):
    lists = []
    for engine in ("model", "rtl"):
        options = ["--engine", engine, "--plots", "0", "-o", directory / engine]
        assert main(list(map(str, ["search", *arguments, *options]))) == 0
        lists.append((directory / engine / "candidates.csv").read_text())
    assert lists[0] == lists[1]
    return list(csv.DictReader(lists[0].splitlines()))


def test_a_small_survey(surveys, tmp_path):
    survey, path = surveys / "small.toml", tmp_path / "sky.fil"
    burst = ["--burst", "dm=300,time=0.5,snr=20", "--duration", "4"]
    assert main(["simulate", str(survey), *burst, "-o", str(path)]) == 0
    rows = candidates_on_both(tmp_path, path, "--survey", survey, "--snr", 3)
    assert len(rows) > 2 and float(rows[0]["dm"]) == pytest.approx(300, abs=15)


@pytest.mark.parametrize("has_tiers", [False, True])
def test_with_no_survey_the_plan_has_tiers_only_if_the_engine_has(
    surveys, tmp_path, monkeypatch, has_tiers
):
    chain, steps = Engine.chain, []

    def noting(engine, plan, *rest, **named):
        steps.append(plan.runs.steps.max())
        return chain(engine, plan, *rest, **named)

    monkeypatch.setattr(Engine, "chain", noting)
    monkeypatch.setattr(Engine, "abilities", lambda _: Abilities(has_tiers))
    path = str(tmp_path / "sky.fil")
    assert main(["simulate", str(surveys / "small.toml"), "-o", path]) == 0
    assert main(["search", path, "--plots=0", "-o", str(tmp_path / "out")]) == 0
    tardis_fpga.search(path)
    assert [step > 1 for step in steps] == [has_tiers] * 2


@pytest.mark.slow
def test_no_survey_is_searched_in_tiers_alike(surveys, tmp_path):
    path, bursts = (
        tmp_path / "sky.fil",
        ["dm=500,time=5,snr=20", "dm=100,time=6.5,snr=20,width=0.2"],
    )
    words = [f"--burst={burst}" for burst in bursts]
    assert main(["simulate", str(surveys / "small.toml"), *words, "--duration=8", f"-o{path}"]) == 0
    widths = sorted(float(row["width_s"]) for row in candidates_on_both(tmp_path, path))
    assert widths == pytest.approx([0.001, 0.2], rel=0.3)


@pytest.mark.slow
def test_frb_180417(recordings, tmp_path):
    path = recordings / "askap_frb180417_beam28.fil"
    (row,) = candidates_on_both(tmp_path, path, "--dm-max", 1000)
    assert float(row["dm"]) == pytest.approx(475, abs=6) and float(row["snr"]) >= 15.96
