"""`build` and `flash` for a whole board."""

import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

from support.board_cases import ASKAP, SMALL, SURVEYS, fitted_board, plan_of, slow
from support.commands import run
from tardis_boards.catalogue import find_board
from tardis_boards.flow import build as flow
from tardis_fpga import Band, EngineOptions, Survey, TardisError, TrialGrid, load_survey, make_plan
from tardis_model.hardware.link.udp import payload_rate
from tardis_model.hardware.sizing.cost import predict_cost
from tardis_model.hardware.tables.images import read_images
from tardis_model.hardware.tables.packing import pack_into, unpack
from tardis_model.hardware.tables.shape import Shape

CRAFT_36, CRAFT_ULX3S = SURVEYS / "craft-36.toml", SURVEYS / "craft-ulx3s.toml"


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("board", "survey"),
    [("icebreaker", SMALL), slow("icebreaker", ASKAP)],
)
def test_a_bitstream_meets_timing_and_keeps_up(board, survey, tmp_path, loader):
    assert run("build", survey, "--board", board, "-o", tmp_path / "built") == 0
    report = json.loads((tmp_path / "built" / "report.json").read_text())
    assert [clock["clock_mhz"] for clock in report["clocks"].values()] == [24]
    assert report["fmax_mhz"] >= 24 and report["realtime_factor"] >= 1
    assert report["resources"]["single_port_rams"]["used"] > 0
    assert abs(report["resources"]["block_rams"]["used"] - report["predicted_block_rams"]) <= 1
    summary = (tmp_path / "built" / "summary.txt").read_text()
    assert re.search(rf"Block RAM +{report['predicted_block_rams']} of", summary)
    cells = find_board(board).logic.cells(Shape(**report["shape"]))
    assert abs(report["resources"]["luts"]["used"] - cells) < 110
    bitstream = tmp_path / "built" / report["bitstream"]
    assert bytes.fromhex("7eaa997e") in bitstream.read_bytes()[:16]  # an iCE40's preamble
    assert run("flash", tmp_path / "built") == 0
    assert loader.read_text().split() == ["--board", "ice40_generic", str(bitstream)]


@pytest.mark.parametrize(
    ("board", "survey", "old", "new", "options", "advice"),
    [
        ("icebreaker", CRAFT_36, "", "", [], "does not fit icebreaker"),
        ("icebreaker", SMALL, "0.001", "0.0005", [], "its link carries"),
        ("icebreaker", SMALL, "[trials]", "[engine]\nlanes = 2\n[trials]", [], "remove lanes"),
        ("icebreaker", SMALL, "0.001", "0.001\nbeams = 24", [], "KiB and the memory holds 128"),
        ("ulx3s-85f", CRAFT_ULX3S, "beams = 3", "beams = 4", [], "lower [engine] sample_bits"),
        ("ecpix5-85f", CRAFT_36, "beams = 36", "beams = 60", [], "over 2 boards"),
        ("ulx3s-85f", CRAFT_ULX3S, "sample_bits = 2", "steps = 4", [], "remove steps"),
        ("icebreaker", SMALL, "[trials]", "[engine]\nconditioned_bits=4\n[trials]", [], "8-bit"),
        ("icebreaker", SMALL, "", "", ["--detect"], "drop --detect"),
        ("icebreaker", SMALL, "", "", ["--address", "10.0.7.50"], "leave out --address"),
    ],
)
def test_what_a_board_cannot_do_is_refused_before_any_tool_runs(
    board, survey, old, new, options, advice, tmp_path, capsys
):
    (changed := tmp_path / "survey.toml").write_text(survey.read_text().replace(old, new))
    assert run("build", changed, "--board", board, *options, "-o", tmp_path / "out") == 1
    assert advice in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("board", "survey", "held", "beams", "boards", "link"),
    [("ecpix5-85f", CRAFT_36, 36, 72, 2, 1.16), ("ulx3s-85f", CRAFT_ULX3S, 3, 36, 12, 1.12)],
)
def test_plan_says_how_many_of_a_board_the_beams_need(
    board, survey, held, beams, boards, link, tmp_path, capsys
):
    many = tmp_path / "survey.toml"
    many.write_text(survey.read_text().replace(f"beams = {held}", f"beams = {beams}"))
    assert run("plan", many, "--board", board, "-o", tmp_path / "out") == 1
    assert f"over {boards} boards, with up to {held} on each" in capsys.readouterr().err
    assert run("plan", survey, "--board", board, "-o", tmp_path / "out") == 0
    assert re.search(rf"Predicted for +{board} .*\nLink +{link} ", capsys.readouterr().out, re.S)


@pytest.mark.parametrize(
    ("board", "survey", "routed"),
    [
        ("ecpix5-85f", CRAFT_36, 190),
        ("ulx3s-85f", CRAFT_ULX3S, 124),
        ("icebreaker", SMALL, 22),
        ("icebreaker", ASKAP, 29),
    ],
)
def test_plan_predicts_the_whole_board(board, survey, routed, tmp_path, capsys):
    """`routed` is nextpnr's count of block RAMs."""
    assert run("plan", survey, "--board", board, "-o", tmp_path) == 0
    printed = int(re.search(r"Block RAM +(\d+) of", capsys.readouterr().out)[1])
    fitted = fitted_board(board, plan_of(survey))
    assert printed == fitted.block_rams == pytest.approx(routed, abs=1)


def test_tables_that_fit_no_chip_are_streamed(tmp_path, capsys):
    assert run("plan", SURVEYS / "parkes.toml", "--board", "ecpix5-85f", "-o", tmp_path) == 0
    printed = capsys.readouterr().out
    kbit = re.search(r"Tables +([\d,]+).* streamed from the memory", printed)[1]
    assert int(kbit.replace(",", "")) > 208 * 18 and printed.startswith("Fits.")
    assert int(re.search(r"Block RAM +(\d+) of", printed)[1]) == pytest.approx(187, abs=2)
    assert np.array_equal(unpack(*read_images(tmp_path)).steps[[0, -1]], [2, 64])


def test_108_craft_beams_fit():
    fitted = fitted_board("ecpix5-85f", plan_of(SURVEYS / "craft-108.toml", 0.25))
    assert predict_cost(fitted.tables, 0.001, fitted.chip).latency_s < 1.1
    assert fitted.tables.shape.word_bytes == 16 and fitted.block_rams == pytest.approx(184, abs=2)


def test_the_input_buffer_grows_until_the_link_makes_up_for_the_cores_pauses():
    """In 8 bits and five tiers, where the pauses are longest."""
    survey = load_survey(SURVEYS / "craft-108.toml")
    band, grid = replace(survey.band, beams=72), replace(survey.grid, epsilon=1.82)
    engine = EngineOptions(lanes=9, block=768, frame=64)
    plan = make_plan(replace(survey, band=band, grid=grid, engine=engine, max_step=None))
    fitted = fitted_board("ecpix5-85f", plan)
    assert payload_rate(32 << 10) > 72 * 304_000  # enough, but for the pauses
    assert fitted.board.buffers.input_words * 4 == 64 << 10
    assert 1 < fitted.link_factor < 0.8 * payload_rate(64 << 10) / (72 * 304_000)


def test_a_survey_that_needs_too_many_logic_cells_is_refused():
    band = Band(low_mhz=1000.0, high_mhz=1444.0, channels=12, sample_s=0.004, beams=2)
    plan = make_plan(Survey(band, TrialGrid(dm_min=0.0, dm_max=3000.0, count=65)))
    with pytest.raises(TardisError, match=r"logic cells .* use one beam"):
        fitted_board("icebreaker", plan)


def test_a_board_that_proves_too_slow_is_not_synthesised(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(flow, "measure_cycles_per_second", lambda fitted: 30e6)
    assert run("build", SMALL, "--board", "icebreaker", "-o", tmp_path / "out") == 1
    assert "keeps up with 0.8 of 1 beams" in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("address", ["203.0.114.7", "127.0.0.1", "10.0.7.255", "board"])
def test_a_board_is_built_only_for_a_private_address(address, tmp_path, capsys):
    with pytest.raises(SystemExit):
        run("build", SMALL, "--board", "ecpix5-85f", "--address", address, "-o", tmp_path)
    assert "like 10.0.7.50" in capsys.readouterr().err


def test_spare_room_in_its_block_rams_lets_a_board_take_a_larger_plan():
    plan = plan_of(SMALL)
    shape = fitted_board("ulx3s-85f", plan).tables.shape
    larger = plan_of(SMALL, dm_max=750.0).runs
    assert larger.trials > plan.runs.trials
    assert pack_into(larger, shape).shape == shape


@pytest.fixture
def loader(tmp_path, monkeypatch):
    """Stands in for openFPGALoader, and gives the file in which it notes its arguments."""
    script, notes = tmp_path / "loader", tmp_path / "arguments.txt"
    script.write_text(
        f"#!{sys.executable}\nimport os, sys\n"
        f"open({str(notes)!r}, 'w').write(' '.join(sys.argv[1:]))\n"
        "sys.exit(0 if os.environ.get('PROGRAMMER', sys.argv[2]) == sys.argv[2] else 3)"
    )
    script.chmod(0o755)
    monkeypatch.setenv("OPENFPGALOADER", str(script))
    return notes


def built(directory, **changes):
    report = {
        "version": 1,
        "board": "ecpix5-85f",
        "bitstream": "tardis.bit",
        "address": "10.0.7.50",
        "clocks": {"sys": {"clock_mhz": 75, "fmax_mhz": 80}},
    }
    (directory / "report.json").write_text(json.dumps(report | changes))
    (directory / "tardis.bit").touch()
    return directory


def test_flash_names_the_board_and_says_where_it_will_answer(tmp_path, loader, capsys):
    assert run("flash", built(tmp_path), "--keep") == 0
    assert loader.read_text() == f"--board ecpix5 --write-flash {tmp_path / 'tardis.bit'}"
    assert "--device udp://10.0.7.50:4777" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"board": "ecp5-85f-core"}, "has no pins"),
        ({"clocks": {"eth": {"clock_mhz": 125, "fmax_mhz": 120}}}, "misses timing"),
        ({"board": "mine", "loader_options": {}}, "give --loader-board"),
        ({"loader_options": {"any": 3}}, "is damaged"),
        ({"version": 2}, "upgrade"),
        ({"bitstream": "gone.bit"}, "cannot read"),
        ({"clocks": None}, "is damaged"),
    ],
)
def test_flash_keeps_an_unfit_build_off_the_board(changes, advice, tmp_path, loader, capsys):
    assert run("flash", built(tmp_path, **changes)) == 1
    assert advice in capsys.readouterr().err and not loader.exists()


def test_flash_needs_only_the_report_of_a_users_own_board(tmp_path, loader):
    assert run("flash", built(tmp_path, board="mine", loader_options={"any": "--board own"})) == 0
    assert loader.read_text().startswith("--board own ")


def test_flash_says_how_to_get_the_loader(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("OPENFPGALOADER", raising=False)
    assert run("flash", built(tmp_path)) == 1
    assert "apt install openfpgaloader" in capsys.readouterr().err


def test_flash_reports_a_loader_that_fails(tmp_path, loader, monkeypatch, capsys):
    monkeypatch.setenv("PROGRAMMER", "none")
    assert run("flash", built(tmp_path)) == 1
    assert re.search("failed with status 3 for .*r02.* and for .*r03", capsys.readouterr().err)


def test_flash_finds_the_programmer_of_a_current_ecpix5(tmp_path, loader, monkeypatch):
    monkeypatch.setenv("PROGRAMMER", "ft4232")
    assert run("flash", built(tmp_path), "--keep") == 0
    assert loader.read_text() == f"--cable ft4232 --write-flash {tmp_path / 'tardis.bit'}"
    assert run("flash", tmp_path, "--loader-board", "other") == 1
    assert loader.read_text().startswith("--board other ")
