"""`verify`."""

import re
import shutil

import pytest

from support.commands import run

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")


@pytest.mark.parametrize(
    ("simulator", "waves"),
    [
        pytest.param("verilator", "vcd", marks=pytest.mark.slow),
        pytest.param("icarus", "fst", marks=needs_icarus),
    ],
)
def test_a_survey_passes_and_leaves_waves(tiny, simulator, waves, tmp_path, capsys):
    out = tmp_path / "a folder"
    assert run("verify", tiny, "--simulator", simulator, "--waves", "-o", out) == 0
    printed = capsys.readouterr()
    assert "will take roughly" in printed.err
    assert re.search(
        r"[1-9][\d,]+ sums equal the model's.*\n.*stalls.*\n.*registers.*\n.*\nPassed. The",
        printed.out,
    )
    assert (out / "verdict.txt").read_text().endswith("Passed.\n")
    assert (out / "logs" / f"stalls.{waves}").stat().st_size > 10_000


@needs_icarus
def test_a_spoilt_export_fails_at_its_first_wrong_sum(tiny, kit, tmp_path, capsys):
    copy = shutil.copytree(kit, tmp_path / "kit")
    words = tiny, "--simulator=icarus", "--name=dish", "--exported", copy, "-o", tmp_path / "out"
    first, *others = (image := copy / "dish_table_fetches.hex").read_text().split()
    image.write_text("\n".join([f"{int(first, 16) ^ 1:x}", *others, ""]))
    assert run("verify", *words) == 1
    assert re.search(
        r"beam 0, trial 0, column 0 is \d+, and the model has", capsys.readouterr().err
    )
    assert "FAILED: beam 0" in (tmp_path / "out" / "verdict.txt").read_text()
    image.unlink()
    assert run("verify", *words) == 1
    assert "has no dish_table_fetches.hex" in capsys.readouterr().err


@needs_icarus
def test_a_short_run_says_what_it_left_out(tiny, tmp_path, capsys):
    (survey := tmp_path / "beams.toml").write_text(
        tiny.read_text().replace("[trials]", "beams = 9\n[trials]")
    )
    assert run("verify", survey, "--simulator=icarus", "--spectra=1", "-o", tmp_path) == 0
    assert re.search("too few for the history to wrap; `verify --spectra", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["verilator", pytest.param("icarus", marks=needs_icarus)])
def test_a_chain_passes_and_so_does_its_core(tiny, simulator, tmp_path, capsys):
    assert run("verify", tiny, "--detect", "--simulator", simulator, "-o", tmp_path) == 0
    printed = capsys.readouterr().out
    assert re.search(r"chain exact +[1-9][\d,]+ events", printed) and "predicted cycle" in printed


def test_what_cannot_be_run_is_refused_at_once(tiny, tmp_path, capsys, monkeypatch):
    assert run("verify", tiny, "--spectra", 10**12, "-o", tmp_path / "out") == 1
    assert "over the limit" in capsys.readouterr().err
    (tmp_path / "logs" / "mine").mkdir(parents=True)
    assert run("verify", tiny, "-o", tmp_path) == 1
    assert "logs is in the way" in capsys.readouterr().err
    assert run("verify", tiny, "--exported", tmp_path, "-o", tmp_path) == 1
    assert "give another folder" in capsys.readouterr().err
    monkeypatch.setenv("PATH", "")
    assert run("verify", tiny, "--simulator=icarus", "-o", tmp_path / "out") == 1
    assert "apt install iverilog" in capsys.readouterr().err
    monkeypatch.setattr("tardis_sim.kit.verifying.find_spec", lambda name: None)
    assert run("verify", tiny, "-o", tmp_path / "out") == 1
    assert "pip install '.[cocotb]'" in capsys.readouterr().err and not (tmp_path / "out").exists()
