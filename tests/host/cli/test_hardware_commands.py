"""`plan`, `verilog`, `build` and `bench`."""

import csv
import json
import re
import subprocess

import numpy as np
import pytest

from tardis_host.cli.commands import bench
from tardis_host.cli.main import main
from tardis_model.hardware.tables.images import read_images
from tardis_model.hardware.tables.packing import unpack
from tardis_sim.verilator.build import verilator_environment


def run(*words):
    return main([str(word) for word in words])


def test_plan_writes_images_that_hold_its_runs(surveys, tmp_path, capsys):
    assert run("plan", surveys / "craft-36.toml", "-o", tmp_path) == 0
    assert capsys.readouterr().out.startswith("Fits. One ecp5-85f is predicted to keep up with")
    runs = np.loadtxt(tmp_path / "runs.csv", dtype=int, delimiter=",", skiprows=1)
    assert np.array_equal(unpack(*read_images(tmp_path)).rows, runs)
    trials = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert list(trials[0])[:4] == ["trial", "dm", "width_s", "samples"]
    assert len(trials) == 442 and float(trials[-1]["dm"]) == pytest.approx(3004.3, abs=0.05)
    assert [int(row["samples"]) for row in trials] == np.bincount(runs[:, 0], runs[:, 3]).tolist()


@pytest.mark.parametrize("flag", ["--chip", "--device"])
def test_plan_sizes_for_the_chip_named(flag, surveys, tmp_path, capsys):
    assert run("plan", surveys / "small.toml", flag, "ecp5-25f", "-o", tmp_path) == 0
    assert "ecp5-25f at 100 MHz" in capsys.readouterr().out


def test_plan_sizes_the_whole_chain_with_the_detectors_wait(surveys, tmp_path, capsys):
    survey = tmp_path / "survey.toml"

    def plan(key, *words):
        text = (
            (surveys / "small.toml")
            .read_text()
            .replace("[trials]", f"{key}\n[trials]\ntiers = true")
        )
        survey.write_text(text)
        assert run("plan", survey, *words, "-o", tmp_path) == 0
        return capsys.readouterr().out

    assert re.match("Fits.*\nThat is for the dedisperser alone", plan("beams = 800"))
    assert re.match("Does not fit.* of 800 beams", plan("beams = 800", "--detect"))
    for words in (["--detect"], ["--board", "ulx3s-85f"]):
        found = re.search(r"Latency +(\S+) s from .* event; (\S+) s", plan("", *words))
        step = max(json.loads((tmp_path / "tables.json").read_text())["steps"])
        assert step > 1 and 15.5 < (float(found[1]) - float(found[2])) / step / 0.001 < 31.5
    assert (
        run("plan", surveys / "small.toml", "--board=icebreaker", "--detect", "-o", tmp_path) == 1
    )
    assert "no room for the detector" in capsys.readouterr().err


def test_plan_packs_a_users_own_runs(surveys, tmp_path):
    (tmp_path / "mine.csv").write_text("trial,channel,start,length\n2,5,9,1\n2,5,0,3\n0,31,7,2\n")
    out = tmp_path / "out"
    assert run("plan", surveys / "small.toml", "--runs", tmp_path / "mine.csv", "-o", out) == 0
    assert unpack(*read_images(out)).rows.tolist() == [[0, 31, 7, 2], [2, 5, 0, 3], [2, 5, 9, 1]]


@pytest.mark.parametrize(
    ("flags", "name", "tables"), [([], "tardis_core.v", 4), (["--detect"], "tardis_chain.v", 6)]
)
def test_exported_verilog_stands_alone(surveys, tmp_path, flags, name, tables):
    survey = tmp_path / "survey.toml"
    survey.write_text((surveys / "small.toml").read_text() + '[engine]\nhistory = "axi"\n')
    out = tmp_path / "out"
    assert run("verilog", survey, *flags, "-o", out) == 0
    verilog = (out / name).read_text()
    images = re.findall(r'\$readmemh\("(.*?)"', verilog)
    assert sorted(images) == sorted(path.name for path in out.glob("*.hex"))
    assert len(images) == tables
    for port in ("input aclk", "output s_axis_tready", "output m_axi_arvalid", "input m_axi_rlast"):
        assert f"{port};" in verilog
    lint = ["verilator_bin", "--lint-only", name]
    subprocess.run(lint, cwd=out, env=verilator_environment("-O0"), check=True)


def test_build_refuses_a_survey_that_cannot_fit(surveys, tmp_path, capsys):
    survey = tmp_path / "survey.toml"
    survey.write_text((surveys / "craft-36.toml").read_text().replace("beams = 36", "beams = 64"))
    assert run("build", survey, "--board", "ecp5-85f-core", "-o", tmp_path / "out") == 1
    assert "split the beams over 2 boards" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_build_routes_a_small_survey(surveys, tmp_path):
    assert run("build", surveys / "small.toml", "--board", "ecp5-85f-core", "-o", tmp_path) == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["fmax_mhz"] >= report["clock_mhz"] and report["realtime_factor"] > 100
    assert report["resources"]["block_rams"]["used"] > 0
    assert (tmp_path / "tardis.bit").stat().st_size > 0
    assert "Max frequency" in (tmp_path / "nextpnr.log").read_text()


def test_bench_takes_the_clock_from_a_report(surveys, tmp_path, capsys):
    report = tmp_path / "report.json"
    report.write_text('{"clock_mhz": 100, "fmax_mhz": 50}')
    assert run("bench", surveys / "small.toml", "--only", "speed", "--report", report) == 0
    out = capsys.readouterr().out
    assert "at 50 MHz" in out and "RTL under Verilator" in out and "plain NumPy loop" in out
    counted, predicted = re.search(r"real-time factor +(\S+) +(\S+)", out).groups()
    assert float(counted) == pytest.approx(float(predicted), rel=0.05)


@pytest.mark.slow
def test_bench_counts_a_whole_boards_latency_as_predicted(surveys, tmp_path, capsys):
    survey = (surveys / "askap-icebreaker.toml").read_text().partition("[engine]")[0]
    (path := tmp_path / "survey.toml").write_text(survey + "[engine]\nlanes = 2\nblock = 32\n")
    assert run("bench", path, "--only", "board") == 0
    counted, predicted = map(float, capsys.readouterr().out.split()[-2:])
    assert counted == pytest.approx(predicted, rel=0.05)


def test_bench_finds_craft_on_36_beams_when_given_no_survey(monkeypatch, capsys):
    monkeypatch.setattr(bench, "length_report", lambda survey: [survey.band.beams])
    assert run("bench", "--only", "length") == 0
    assert capsys.readouterr().out.split() == ["36"]


def test_bench_refuses_another_file_as_a_report(surveys, capsys):
    assert run("bench", "--report", surveys / "small.toml") == 1
    assert "gives no clock" in capsys.readouterr().err
