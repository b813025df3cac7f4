"""What `load` says of a survey that is too fast, for a board that already has its tables."""

from contextlib import nullcontext
from types import SimpleNamespace
from unittest import mock

import pytest

from support.board_cases import SMALL, fitted_board, plan_of
from support.commands import run
from tardis_host.cli.commands import load
from tardis_host.engines.board.transports import SerialTransport, UdpTransport


@pytest.mark.parametrize(
    ("name", "faster", "beams", "causes"),
    [
        ("icebreaker", 1, 1, []),
        ("icebreaker", 1, 2, ["holds 1 of 2 beams", "link carries 1.17 of 2"]),
        ("icebreaker", 14, 1, ["link carries 0.083"]),
        ("ecpix5-85f", 14, 1, []),
        ("ecpix5-85f", 1000, 1, ["link carries", "keeps up with at most"]),
    ],
)
def test_load_warns_of_each_limit(name, faster, beams, causes, tmp_path, monkeypatch, capsys):
    fitted = fitted_board(name, plan_of(SMALL))
    registers = {"clock_hz": fitted.board.clock_hz, "most_slowness": 9}
    board = SimpleNamespace(
        name=name,
        transport=mock.Mock(SerialTransport if name == "icebreaker" else UdpTransport),
        shape=fitted.tables.shape,
        detects=fitted.board.detects,
        input_bytes=4 * fitted.board.buffers.input_words,
        read=registers.get,
    )
    monkeypatch.setattr(load, "connect", lambda device: nullcontext(board))
    monkeypatch.setattr(load, "has_image", lambda board, image: True)
    text = SMALL.read_text().replace("0.001", f"{0.001 / faster}\nbeams = {beams}")
    (survey := tmp_path / "fast.toml").write_text(text.replace("600.0", str(600 / faster)))
    assert run("load", survey) == 0
    warned = capsys.readouterr().err
    assert bool(warned) == bool(causes) and all(cause in warned for cause in causes)
    assert warned.count("; and ") == max(len(causes) - 1, 0)
