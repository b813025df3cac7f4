"""`virtual`, `selftest`, `load` and `status`, and a board that is not there."""

import os
import re
import signal
import socket

import numpy as np
import pytest

from support.board_cases import ASKAP, SMALL, STREAMED, TIERS, design, noise, plan_of, serving, slow
from support.commands import interruptible, run
from tardis_host.engines.board import chain, connection
from tardis_host.engines.board.chain import BoardChain
from tardis_host.engines.board.connection import connect
from tardis_host.engines.board.loading import image_for, send_image, use_image
from tardis_host.engines.choice import Engine
from tardis_model.conditioning.conditioner import SILENT_SPECTRA
from tardis_model.errors import TardisError
from tardis_model.hardware.link.table_image import image_hash


@pytest.fixture
def board():
    with serving(design("ecpix5-85f")) as served:
        yield served


def status(board, capsys):
    capsys.readouterr()
    assert run("status", "--device", board.device) == 0
    return dict(line.split(None, 1) for line in capsys.readouterr().out.splitlines())


def test_the_virtual_command_serves_a_self_test_over_a_bad_link_until_ctrl_c(capsys):
    faults = "--lose", 0.01, "--damage", 0.02
    with interruptible("virtual", ASKAP, "--board", "icebreaker", *faults, text=True) as process:
        assert run("selftest", "--device", process.stdout.readline().split()[-1]) == 0
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert re.search(r"passed: all [\d,]+ events.*\n.*damaged [1-9]", capsys.readouterr().out)


@pytest.mark.parametrize("name", ["ecpix5-85f", slow(TIERS), slow("ulx3s-85f")])
def test_a_sound_board_passes_the_self_test(name):
    with serving(design(name)) as board:
        assert run("selftest", "--device", board.device) == 0


@pytest.mark.slow
def test_the_self_test_of_a_survey_fills_every_beams_history(board, capsys):
    assert run("selftest", ASKAP, "--device", board.device) == 0
    built = design("ecpix5-85f")
    spectra = SILENT_SPECTRA + built.tables.shape.ring + built.plan.runs.delays.max()
    assert f"{spectra:,} spectra in each of 3 beams" in capsys.readouterr().out


@pytest.mark.slow
def test_the_self_test_of_a_survey_sees_a_fault_at_the_end_of_the_last_ring(
    board, monkeypatch, capsys
):
    last_words = SILENT_SPECTRA + design("ecpix5-85f").tables.shape.ring - 64
    sound_run = BoardChain.run

    def faulty_run(self, chunks, threshold):
        raw = np.concatenate(list(chunks))
        raw[last_words : last_words + 16, 2, 40] += 32
        return sound_run(self, [raw], threshold)

    monkeypatch.setattr(BoardChain, "run", faulty_run)
    assert run("selftest", ASKAP, "--device", board.device) == 1
    assert "failed: it missed" in capsys.readouterr().err


def test_a_board_that_sums_the_wrong_samples_fails_the_self_test(board, monkeypatch, capsys):
    wrong = plan_of(ASKAP, count=8, dm_min=0.0, dm_max=90.0).runs
    monkeypatch.setattr(
        chain, "image_for", lambda one, _, settings: image_for(one, wrong, settings)
    )
    assert run("selftest", "--device", board.device) == 1
    assert "failed: it missed" in capsys.readouterr().err


@pytest.mark.parametrize(("built", "fix"), [(0, "older .* rebuild it"), (99, "newer .* upgrade")])
def test_a_board_of_another_arithmetic_is_not_called_faulty(board, built, fix, monkeypatch, capsys):
    read = connection.Connection.read
    monkeypatch.setattr(
        connection.Connection,
        "read",
        lambda link, name, *at: built if name == "arithmetic" else read(link, name, *at),
    )
    assert run("selftest", "--device", board.device) == 1
    assert re.search(f"was not tested: .*{fix}", capsys.readouterr().err)
    assert int(status(board, capsys)["tables_hash"], 16) == image_hash(design("ecpix5-85f").image)
    assert run("load", ASKAP, "--device", board.device) == 0


def test_status_draws_where_each_lane_of_the_memory_reads_true(board, capsys):
    shown = status(board, capsys)
    assert shown["training_map_0"] == "........ ..###... ........ ........"
    assert shown["training_map_1"] == "........ ........ ...##### ........"
    assert shown["memory_faults"] == "0x0"


def test_load_changes_the_tables_and_status_shows_it(board, tmp_path, capsys):
    before = status(board, capsys)
    assert (before["channels"], before["beams"], before["mask"]) == ("84", "3", "none")
    (other := tmp_path / "other.toml").write_text(ASKAP.read_text().replace("32", "20"))
    assert run("load", other, "--device", board.device) == 0
    told = re.match(r"Tables (\w+), with 20 trials, are in use", capsys.readouterr().out)
    assert int(told[1], 16) == int(status(board, capsys)["tables_hash"], 16)
    assert int(told[1], 16) != int(before["tables_hash"], 16)


@pytest.mark.parametrize(
    ("survey", "old", "new", "cause"),
    [
        (ASKAP, "count = 32", "count = 200", "needs 200 trials"),
        (ASKAP, "600.0", "6000.0", "lower the highest DM"),
        (ASKAP, "count = 32", "count = 9\ntiers = true", "no tiers: leave out --max-width"),
        (ASKAP, "count = 32", "count = 9\nmax_width_s = 0.05", "(slowness 1) than the board"),
        (SMALL, "", "", "has 32 channels and the engine has 84"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused_and_the_tables_stay(
    board, survey, old, new, cause, tmp_path, capsys
):
    (changed := tmp_path / "other.toml").write_text(survey.read_text().replace(old, new))
    assert run("load", changed, "--device", board.device) == 1
    assert cause in capsys.readouterr().err
    assert int(status(board, capsys)["tables_hash"], 16) == image_hash(design("ecpix5-85f").image)


@pytest.mark.slow
def test_a_board_tells_its_tiers_and_refuses_coarser_ones(board, tmp_path, capsys):
    assert not Engine("board", board.device).abilities().tiers
    wider = tmp_path / "wider.toml"
    wider.write_text(ASKAP.read_text().replace("count = 32", "count = 9\nmax_width_s = 0.5"))
    with serving(design(TIERS)) as tiered:
        assert Engine("board", tiered.device).abilities().tiers
        assert run("load", wider, "--device", tiered.device) == 1
        assert re.search("up to 8 spectra .* up to 4: .*--max-width", capsys.readouterr().err)
        assert run("load", ASKAP, "--device", tiered.device) == 0
        assert "write 0 to `slowness`" in capsys.readouterr().out


@pytest.mark.slow
def test_a_board_that_streams_its_tables_says_that_it_has_none_and_passes_the_self_test(capsys):
    with serving(design(STREAMED)) as board:
        assert run("status", "--device", board.device) == 0
        assert re.search("tables_hash +0x0\n", capsys.readouterr().out)
        assert run("selftest", "--device", board.device) == 0


def test_the_driver_reports_an_image_that_the_board_refuses(board):
    with connect(board.device) as link:
        image = image_for(link, plan_of(ASKAP, count=9).runs, design("ecpix5-85f").settings)
        with pytest.raises(TardisError, match="keeps the old ones"):
            send_image(link, image[:50] + bytes([image[50] ^ 1]) + image[51:])
        assert link.read("tables_hash") == image_hash(design("ecpix5-85f").image)


@pytest.mark.parametrize("meddling", ["started a session", "changed the tables"])
def test_a_search_stops_when_another_program_meddles(board, meddling):
    built = design("ecpix5-85f")

    def chunks():
        yield noise(built.tables.shape.block, 1, 84)
        with connect(board.device) as other:
            if meddling == "started a session":
                other.start_session(1)
            else:
                use_image(other, image_for(other, plan_of(ASKAP, count=9).runs, built.settings))
        yield noise(64, 1, 84)

    with connect(board.device) as link, pytest.raises(TardisError, match=meddling):
        list(BoardChain(link, built.plan.runs, built.settings).run(chunks(), 224))


def test_more_beams_than_a_board_holds_are_refused(board):
    built = design("ecpix5-85f")
    with connect(board.device) as link, pytest.raises(TardisError, match="1 to 3 beams, not 4"):
        list(BoardChain(link, built.plan.runs, built.settings, 4).run([], 224))


@pytest.fixture(params=["udp", "serial"])
def silent_device(request, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_TIMEOUT_S", 0.3)
    if request.param == "udp":
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as deaf:
            deaf.bind(("127.0.0.1", 0))
            yield f"127.0.0.1:{deaf.getsockname()[1]}"
    else:
        ends = os.openpty()
        yield os.ttyname(ends[1])
        for end in ends:
            os.close(end)


def test_a_board_that_does_not_answer_gives_an_error_and_no_output(silent_device, tmp_path, capsys):
    assert run("simulate", SMALL, "-o", tmp_path / "sky.fil") == 0
    options = "--engine", "board", "--device", silent_device, "-o", tmp_path / "out"
    assert run("search", tmp_path / "sky.fil", *options) == 1
    assert re.search("no board answers at .* check that it is flashed", capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ("{}/ttyUSB9", "No such file"),
        ("{}/plain", "not a serial port"),
        ("tcp://127.0.0.1", "does not name a board"),
        ("127.0.0.1:port", "does not name a board"),
    ],
)
def test_a_wrong_device_is_explained(device, cause, tmp_path, capsys):
    (tmp_path / "plain").touch()
    assert run("status", "--device", device.format(tmp_path)) == 1
    assert cause in capsys.readouterr().err


def test_a_device_without_the_board_engine_is_not_ignored(tmp_path, capsys):
    assert run("search", "sky.fil", "--device", tmp_path / "tty", "-o", tmp_path) == 1
    assert "add --engine board" in capsys.readouterr().err


def test_a_search_says_that_an_older_board_should_be_rebuilt(board, monkeypatch, caplog):
    fitted, read = design("ecpix5-85f"), connection.Connection.read
    with connection.connect(board.device) as link:
        chain.BoardChain(link, fitted.plan.runs, fitted.settings)
        assert not caplog.text
        monkeypatch.setattr(
            link, "read", lambda name: 1 if name == "arithmetic" else read(link, name)
        )
        chain.BoardChain(link, fitted.plan.runs, fitted.settings)
    assert re.search(f"{link.name} holds an older bitstream.*rebuild it", caplog.text)
