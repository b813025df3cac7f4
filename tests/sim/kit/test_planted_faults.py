"""Each check of `verify` fails for a fault planted in an export."""

import re
import shutil

import pytest

from support.commands import run
from tardis_sim.benches.runner import simulate

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
slower = pytest.mark.hardware


@pytest.fixture(scope="module")
def framed(tiny, tmp_path_factory):
    """A survey with framing, and the short kit that `verify` has passed for it."""
    folder = tmp_path_factory.mktemp("framed")
    (survey := folder / "framed.toml").write_text(tiny.read_text() + "[ports]\nframing = true\n")
    assert run("verify", survey, "--simulator=icarus", "--spectra=48", "-o", folder / "kit") == 0
    return survey, folder / "kit"


def test_every_kind_of_loss_is_tried(framed):
    assert "with 3 framing errors counted" in (framed[1] / "verdict.txt").read_text()


@pytest.mark.parametrize(
    ("signal", "value", "test", "cause"),
    [
        ("irq", 1, "registers", "irq is 1 while interrupts is 0"),
        ("top.input_port.axis__tuser", 0, "lost_beats", r"beam 0, trial \d, column \d+"),
        ("top.framing_errors", 0, "lost_beats", "register framing_errors is 0 .* should be 3"),
        pytest.param("irq", 0, "exact", "irq is 0 while interrupts is 1", marks=slower),
        pytest.param("top.cycles_copy", 7, "exact", "register cycles is 7", marks=slower),
        pytest.param(
            "top.history_page", 0, "registers", "history_base is 0 after a write", marks=slower
        ),
        pytest.param("top.history_error", 0, "registers", "not show an error", marks=slower),
    ],
)
def test_a_stuck_signal_fails(framed, signal, value, test, cause, tmp_path):
    kit = framed[1]
    for path in (*kit.glob("*.hex"), *(kit / "testbench").glob("*.*")):
        shutil.copy(path, tmp_path)
    planted = f"initial force {signal} = {value};\nendmodule"
    verilog = (kit / "tardis_core.v").read_text().replace("endmodule", planted, 1)
    log = tmp_path / "log"
    assert re.search(
        cause, simulate("icarus", "tardis_core", verilog, "bench", test, tmp_path, log)
    )


def test_an_unknown_sum_is_placed_like_a_wrong_one(framed, tmp_path, capsys):
    survey, kit = framed[0], shutil.copytree(framed[1], tmp_path / "kit")
    first, *others = (image := kit / "table_moves.hex").read_text().split()
    image.write_text("\n".join([f"{int(first, 16) ^ 1:x}", *others, ""]))
    words = "--simulator=icarus", "--spectra=48", "--exported", kit, "-o", tmp_path / "out"
    assert run("verify", survey, *words) == 1
    assert re.search(r"unknown bits .* beam 0, trial \d, column \d+", capsys.readouterr().err)
