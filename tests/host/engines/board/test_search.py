"""The driver, as it would meet a real board, on virtual ones."""

import select
import signal
import subprocess

import numpy as np
import pytest

import tardis_fpga
from support.board_cases import (
    ASKAP,
    SMALL,
    STREAMED,
    SURVEYS,
    TIERS,
    TIERS_WIDTH_S,
    design,
    event_set,
    fitted_board,
    noise,
    plan_of,
    serving,
    slow,
)
from support.commands import candidates, interruptible, run, wait_until
from support.recording_files import write_fil
from support.skies import noise as sky_noise
from support.skies import to_bytes, with_burst
from tardis_boards.catalogue import BOARD_NAMES
from tardis_boards.virtual.faults import Faults
from tardis_host.engines.board.chain import BoardChain
from tardis_host.engines.board.connection import connect
from tardis_host.pipeline.survey_choice import TrialChoice, survey_for
from tardis_host.recordings import open_recording
from tardis_model.chain import ModelChain
from tardis_model.compiled.engine import CompiledChain
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.detection.events import SNR_UNIT
from tardis_model.planning.plan import make_plan

FRB = "askap_frb180417_beam28.fil"
BAD_LINK = Faults(lose=0.02, repeat=0.02, reorder=0.02, damage=0.02)
AVERAGED = "--survey", ASKAP, "--average-channels", 4


@pytest.fixture
def board(name):
    with serving(design(name)) as served:
        yield served


def on_board_as_on_model(board, directory, *arguments):
    for engine, device in (("model", []), ("board", ["--device", board.device])):
        options = ["--engine", engine, *device, "--plots", 0, "--snr", 4]
        assert run("search", *arguments, *options, "-o", directory / engine) == 0
    assert candidates(directory / "board") == candidates(directory / "model")
    return candidates(directory / "board")


def register(board, name):
    with connect(board.device) as connection:
        return connection.read(name)


def find_frb_three_times(board, directory, min_snr, *arguments):
    """With the tables that it was built with, with others, and then over a bad link."""
    hashes = [register(board, "tables_hash")]
    for step, dms in enumerate(([], ["--dm-min", 420], ["--dm-max", 550])):
        board.set_faults(BAD_LINK if step == 2 else Faults())
        best = on_board_as_on_model(board, directory / str(step), *arguments, *dms)[0]
        assert float(best["dm"]) == pytest.approx(475, abs=8) and float(best["snr"]) > min_snr
        assert float(best["time_s"]) == pytest.approx(2.029, abs=0.005)
        hashes.append(register(board, "tables_hash"))
    assert hashes[0] == hashes[1] and len(set(hashes)) == 3
    assert register(board, "misplaced_packets") > 0 == register(board, "filled_samples")


@pytest.mark.hardware
@pytest.mark.parametrize("name", ["ecpix5-85f"])
def test_frb_180417_with_new_tables_sent_over_a_bad_link(board, recordings, tmp_path):
    built_hash = register(board, "tables_hash")
    board.set_faults(BAD_LINK)
    best = on_board_as_on_model(board, tmp_path, recordings / FRB, *AVERAGED, "--dm-max", 550)[0]
    assert float(best["time_s"]) == pytest.approx(2.029, abs=0.005)
    assert register(board, "tables_hash") != built_hash and register(board, "damaged_packets")


@pytest.mark.slow
@pytest.mark.parametrize("name", BOARD_NAMES)
def test_frb_180417_is_found_also_with_new_tables_and_a_bad_link(board, recordings, tmp_path):
    find_frb_three_times(board, tmp_path, 10, recordings / FRB, *AVERAGED)


@pytest.mark.slow
@pytest.mark.parametrize("name", [TIERS])
def test_a_board_with_tiers_finds_frb_180417_with_them_and_without(board, recordings, tmp_path):
    no_survey = "--average-channels", 4, "--dm-min", 440, "--dm-max", 500
    for step, plan in enumerate(([*no_survey, "--max-width", TIERS_WIDTH_S], AVERAGED)):
        best = on_board_as_on_model(board, tmp_path / str(step), recordings / FRB, *plan)[0]
        assert float(best["time_s"]) == pytest.approx(2.029, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", [STREAMED])
def test_a_search_with_no_survey_takes_the_boards_4_bits(board, recordings, tmp_path, capsys):
    on_board = recordings / FRB, "--engine", "board", "--device", board.device, "--plots", 0
    no_survey = "--average-channels", 4, "--dm-min", 440, "--dm-max", 500
    assert run("search", *on_board, *no_survey, "--max-width", TIERS_WIDTH_S, "-o", tmp_path) == 0
    assert float(candidates(tmp_path)[0]["time_s"]) == pytest.approx(2.029, abs=0.005)
    assert run("search", *on_board, *AVERAGED, "-o", tmp_path / "bytes") == 1
    assert "set [engine] conditioned_bits = 4" in capsys.readouterr().err


@pytest.mark.slow
def test_a_board_that_only_sums_runs_tiers():
    built = fitted_board("icebreaker", plan_of(SMALL, 0.1))
    runs, raw = built.plan.runs, noise(1901, 1, 32)
    expected = event_set(ModelChain(runs, built.settings).run([raw], SNR_UNIT))
    with serving(built) as board, connect(board.device) as connection:
        chain = BoardChain(connection, runs, built.settings)
        assert event_set(chain.run(np.split(raw, [7, 1000]), SNR_UNIT)) == expected
    assert {runs.steps[trial] for _, trial, *_ in expected} == {1, 2}


@pytest.mark.slow
def test_frb_180417_at_full_resolution(recordings, tmp_path):
    survey = survey_for(open_recording(recordings / FRB), None, TrialChoice())
    with serving(fitted_board("ecpix5-85f", make_plan(survey))) as board:
        find_frb_three_times(board, tmp_path, 15, recordings / FRB)


@pytest.mark.parametrize("name", ["ecpix5-85f"])
@pytest.mark.parametrize(("beams", "bits"), [slow(3, 1), (2, 2), slow(1, 4), (2, 16)])
def test_any_beams_widths_and_settings_give_the_models_events(board, name, beams, bits):
    runs = design(name).plan.runs
    settings = Conditioning(runs.channels, 3, zero_dm=bits == 4, mask=(0, 40, 83))
    raw = noise(1901, beams, runs.channels, bits)
    raw[1700:1790, -1] = 0
    expected = event_set(ModelChain(runs, settings, beams).run([raw], SNR_UNIT))
    with connect(board.device) as connection:
        chain = BoardChain(connection, runs, settings, beams)
        assert event_set(chain.run(np.split(raw, [7, 7, 1000]), SNR_UNIT)) == expected
    assert len(expected) > 100


@pytest.mark.slow
def test_all_36_craft_beams_give_the_models_events():
    built = fitted_board("ecpix5-85f", plan_of(SURVEYS / "craft-36.toml"))
    runs, settings, raw = built.plan.runs, built.settings, noise(1664, 36, 304)
    expected = event_set(ModelChain(runs, settings, 36).run([raw], 2 * SNR_UNIT))
    with serving(built) as board, connect(board.device) as connection:
        chain = BoardChain(connection, runs, settings, 36)
        assert event_set(chain.run(np.split(raw, 13), 2 * SNR_UNIT)) == expected
    assert {beam for beam, *_ in expected} == set(range(36))


@pytest.mark.slow
def test_the_board_for_108_craft_beams_gives_the_models_events_in_every_tier():
    """Two of its beams, for long enough that the coarsest tier has whole sweeps."""
    built = fitted_board("ecpix5-85f", plan_of(SURVEYS / "craft-108.toml", 0.25))
    runs, settings, raw = built.plan.runs, built.settings, noise(11_520, 2, 304)
    expected = event_set(CompiledChain(runs, settings, 2).run([raw], 3 * SNR_UNIT))
    with serving(built) as board, connect(board.device) as connection:
        assert connection.shape.streamed and connection.shape.packed
        chain = BoardChain(connection, runs, settings, 2)
        assert event_set(chain.run(np.split(raw, 12), 3 * SNR_UNIT)) == expected
    assert {runs.steps[trial] for _, trial, *_ in expected} == {1, 2, 4, 8}


def burst_sky(spectra=6500, time_s=5.8, seed=0):
    band = design("ecpix5-85f").plan.survey.band
    return to_bytes(with_burst(sky_noise(band, spectra, seed), band, 500, time_s, 30)), band


@pytest.fixture
def burst_file(tmp_path):
    samples, band = burst_sky()
    return write_fil(tmp_path / "sky.fil", samples, band=band)


def streaming(board, directory, *options):
    arguments = "-", "--survey", ASKAP, "--engine", "board", "--device", board.device, *options
    return interruptible("search", *arguments, "--plots", 0, "-o", directory, stdin=subprocess.PIPE)


@pytest.mark.hardware
@pytest.mark.parametrize("name", ["ecpix5-85f", slow("icebreaker")])
def test_a_live_burst_is_printed_while_the_stream_is_open_and_ctrl_c_keeps_it(
    board, burst_file, tmp_path
):
    with streaming(board, tmp_path / "live") as process:
        process.stdin.write(burst_file.read_bytes())
        process.stdin.flush()
        assert select.select([process.stdout], [], [], 600)[0]
        word, *pairs = process.stdout.readline().decode().split()
        process.send_signal(signal.SIGINT)
        wait_until(lambda: process.poll() is not None)
        assert (word, process.returncode) == ("candidate", 0), process.stderr.read()
    told = {key: float(value) for key, value in (pair.split("=") for pair in pairs)}
    assert (told["time_s"], told["dm"]) == pytest.approx((5.8, 500), rel=0.03)
    assert run("search", burst_file, "--survey", ASKAP, "--plots", 0, "-o", tmp_path / "file") == 0
    live, stored = (candidates(tmp_path / folder)[0] for folder in ("live", "file"))
    assert all(live[key] == stored[key] for key in ("time_s", "dm", "snr", "width_s"))


@pytest.mark.hardware
@pytest.mark.parametrize("name", ["ecpix5-85f"])
@pytest.mark.parametrize("options", [[], slow(["--resend"])])
def test_a_live_streams_losses_are_reported_and_do_not_move_a_burst(
    board, burst_file, tmp_path, options
):
    board.set_faults(Faults(lose=0.02, damage=0.01))
    with streaming(board, tmp_path / "out", *options) as process:
        _, errors = process.communicate(burst_file.read_bytes(), timeout=600)
    assert process.returncode == 0, errors
    filled = register(board, "filled_samples")
    assert (filled > 0) == (f"the link lost {filled:,} samples" in errors.decode()) == (not options)
    best = candidates(tmp_path / "out")[0]
    assert float(best["time_s"]) == pytest.approx(5.8, abs=0.004)
    assert float(best["dm"]) == pytest.approx(500, abs=10)


@pytest.mark.hardware
@pytest.mark.parametrize("name", ["ecpix5-85f"])
def test_the_library_gives_each_beams_bursts_as_they_come(board, name):
    times_s = [2.2, 2.4, 2.6]
    skies = [burst_sky(3300, time_s, seed)[0] for seed, time_s in enumerate(times_s)]
    chunks = iter(np.split(np.stack(skies, axis=1), 33))
    found = tardis_fpga.search_beams(chunks, design(name).plan, device=board.device)
    first = next(found)
    assert next(chunks, None) is not None
    told = [(beam, round(one.time_s, 1)) for beam, one in (first, *found) if one.snr > 15]
    assert sorted(set(told)) == list(enumerate(times_s))
