"""`--board FILE.py`."""

import re

import pytest

from support import CHECKOUT
from support.board_cases import SMALL, fitted_board, plan_of
from support.commands import run
from tardis_boards.flow.build import elaborate_board

BUTTERSTICK = re.search(r"```python\n(.*?)```", (CHECKOUT / "docs/bring-up.md").read_text(), re.S)[
    1
]


def on(module, platform):
    text = BUTTERSTICK.replace("boards.butterstick", f"boards.{module}")
    return text.replace("ButterStickPlatform", platform)


VERSA = on("versa_ecp5", "VersaECP5Platform").replace("Ethernet(),", "Ethernet(), leds=4,")
COLORLIGHT = (
    on("colorlight_5a75b_r7_0", "Colorlight_5A75B_R70Platform")
    .replace("(MT41K64M16)", "(M12L16161A, data_bits=32)")
    .replace("MT41K64M16", "M12L16161A")
    .replace("Ddr3Chip", "SdrChip")
)
ARTY = on("arty_a7", "ArtyA7_35Platform")
COPIED = (CHECKOUT / "boards/tardis_boards/catalogue/ulx3s_85f.py").read_text()


@pytest.fixture
def file_of(tmp_path):
    def file_of(text):
        (path := tmp_path / "my board.py").write_text(text)
        return str(path)

    return file_of


@pytest.mark.parametrize(
    ("text", "mib", "pins", "driven"),
    [
        pytest.param(
            BUTTERSTICK, 128, "B12 D15 B18 J20 J16", "assign idle_cs = {1{1'd1}}", id="butterstick"
        ),
        pytest.param(
            VERSA, 128, "P3 R20 U19 E18", "ddr3_cs_n", id="versa", marks=pytest.mark.hardware
        ),
        pytest.param(COLORLIGHT, 4, "P6 M3 N6 E11", "sdram_dq[31]", id="colorlight"),
    ],
)
def test_a_board_elaborates_with_its_own_pins(text, mib, pins, driven, file_of):
    fitted = fitted_board(file_of(text), plan_of(SMALL, dm_max=50.0))
    family, _, sources = elaborate_board(fitted)
    assert family.name == "ecp5" and fitted.chip.memory_bytes == mib << 20
    assert set(pins.split()) <= set(re.findall(r'SITE "(\w+)"', sources["tardis_top.lpf"]))
    assert driven in sources["litedram.v"] and "rgmii_tx_ctl" in sources["liteeth.v"]


@pytest.mark.parametrize(
    ("text", "name"), [(VERSA, "butterstick"), (COPIED, "ulx3s-85f")], ids=["described", "copied"]
)
def test_plan_sizes_for_the_file(text, name, file_of, tmp_path, capsys):
    assert run("plan", SMALL, "--board", file_of(text), "-o", tmp_path / "out") == 0
    assert capsys.readouterr().out.startswith(f"Fits. One {name}")


REFUSED = {
    "xc7a35ti, is not an ECP5": ARTY,
    "cannot be built for its FPGA, xc7a35ti": COPIED.replace(
        "ulx3s import", "arty_a7 import"
    ).replace("ULX3S_85F_Platform", "ArtyA7_35Platform"),
    "DRAM needs an ECP5": COPIED.replace("ulx3s import", "icebreaker import").replace(
        "ULX3S_85F_Platform", "ICEBreakerPlatform"
    ),
    "ddr3 resource has no pin called a": VERSA.replace("M16),", "M16, resource='uart'),"),
    "eth#0 does not exist": BUTTERSTICK.replace("Ethernet()", "Ethernet(resource='eth')"),
    "32 data pins": COLORLIGHT.replace(", data_bits=32", ""),
    "too few address pins": VERSA.replace("K64M", "K256M"),
    "cannot make exactly 77.113 MHz": VERSA.replace("=75", "=77.113"),
    "Ethernet needs a clock of 75 MHz": COLORLIGHT.replace("=75", "=50"),
    "must set BOARD": "",
    "line 2: NameError": "\nBOARD = nothing",
    "SyntaxError": "BOARD =",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_plan_refuses_a_board_that_cannot_be_built(cause, file_of, tmp_path, capsys):
    assert run("plan", SMALL, "--board", file_of(REFUSED[cause]), "-o", tmp_path / "out") == 1
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_name_or_a_file_that_is_not_there_is_refused(tmp_path, capsys):
    assert run("plan", SMALL, "--board", tmp_path / "gone.py", "-o", tmp_path) == 1
    with pytest.raises(SystemExit):
        run("plan", SMALL, "--board", "versa", "-o", tmp_path)
    assert re.search("(?s)no board file.*icebreaker.*FILE.py", capsys.readouterr().err)
