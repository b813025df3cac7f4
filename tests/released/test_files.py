"""What a release stored opens whole, and means the same."""

import json
import shutil

import numpy as np
import pytest

import tardis_fpga
from released import (
    RELEASES,
    check_keys_and_values,
    each_entry,
    internals,
    known_part,
    plan_of,
    recorded,
    releases_with,
    views,
)
from support.commands import run

STORED_PLANS = [path.parent for one in RELEASES for path in sorted(one.glob("tiny/*/tables.json"))]
SAME_IN_SHAPE = ("frame", "block", "channels", "trials", "beams", "sample_bits", "history")


@each_entry("plans")
def test_a_survey_gives_the_same_trials_and_runs(release, name):
    plan, then = plan_of(release, name), recorded(release, "plans")[name]
    dms = [trial.dm for trial in plan.trials]
    assert (len(dms), plan.survey.band.beams) == (then["trials"], then["beams"])
    assert [dms[0], dms[-1], np.mean(dms)] == pytest.approx(then["first_last_and_mean_dm"])
    assert views.digest(plan.runs.rows) == then["runs"]


@releases_with()
def test_the_sums_are_the_same(release):
    survey = tardis_fpga.load_survey(release / "surveys" / "small.toml")
    sums = tardis_fpga.dedisperse(views.seeded_spectra(1000, 32), survey)
    assert views.digest(sums) == recorded(release, "outputs")["sums"]


@releases_with("tiny/edited")
def test_a_stored_runs_csv_is_summed_alike(release, tmp_path):
    """Its rows were edited, so they are not those that the survey would give."""
    np.save(tmp_path / "in.npy", views.seeded_spectra(200, 8))
    tiny = release / "tiny"
    words = "--survey", tiny / "survey.toml", "--runs", tiny / "edited" / "runs.csv"
    assert run("dedisperse", tmp_path / "in.npy", *words, "-o", tmp_path / "out.npy") == 0
    assert (
        views.digest(np.load(tmp_path / "out.npy")) == recorded(release, "outputs")["edited_sums"]
    )


@pytest.mark.parametrize("stored", STORED_PLANS, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_plan_writes_the_same_trials_runs_and_data_order(stored, tmp_path):
    runs = ["--runs", stored / "runs.csv"] if stored.name == "edited" else []
    assert run("plan", stored.parent / "survey.toml", *runs, "-o", tmp_path) == 0
    assert (tmp_path / "runs.csv").read_text() == (stored / "runs.csv").read_text()
    if (stored / "trials.csv").exists():
        now, then = (views.csv_rows(one / "trials.csv") for one in (tmp_path, stored))
        assert now[0][: len(then[0])] == then[0]
        values = np.array([row[: len(then[0])] for row in now[1:]], float)
        assert values == pytest.approx(np.array(then[1:], float))
    now, then = (json.loads((one / "tables.json").read_text()) for one in (tmp_path, stored))
    check_keys_and_values(now, then, ["version", "delays", "steps"])
    check_keys_and_values(now["shape"], then["shape"], SAME_IN_SHAPE)


@releases_with()
def test_stored_tables_open(release):
    stored = release / "tiny" / "plan"
    tables, delays = internals.read_images(stored)
    manifest = json.loads((stored / "tables.json").read_text())
    assert delays.tolist() == manifest["delays"]
    for name, image in manifest["images"].items():
        words = (stored / image["file"]).read_text().split()
        assert tables.rom(name) == [int(word, 16) for word in words]


@releases_with()
def test_a_saved_result_opens_whole(release):
    text = (release / "tiny" / "result.json").read_text()
    result, then = internals.result_from_json(text), json.loads(text)
    del then["version"]
    assert known_part(json.loads(internals.result_to_json(result)), then) == then
    images = result.searched.values, result.candidates[0].waterfall.values
    assert [[*one.shape, float(one.max())] for one in images] == recorded(release, "outputs")[
        "image_sizes_and_peaks"
    ]


@releases_with("report.json")
def test_flash_takes_a_stored_report(release, tmp_path, monkeypatch):
    shutil.copy(release / "report.json", tmp_path)
    (tmp_path / "tardis.bin").touch()
    loader = tmp_path / "loader"
    loader.write_text('#!/bin/sh\necho "$@" > "$0.words"\n')
    loader.chmod(0o755)
    monkeypatch.setenv("OPENFPGALOADER", str(loader))
    assert run("flash", tmp_path) == 0
    assert (tmp_path / "loader.words").read_text().strip().endswith(str(tmp_path / "tardis.bin"))
