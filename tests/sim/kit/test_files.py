"""Each file that `verilog` writes, in the tool that it is for."""

import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from support.commands import run
from tardis_hw.axi_tops.registers import ADDRESSES
from tardis_model.hardware.tables.images import read_images
from tardis_sim.export.portable import ports_of

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")

USERS_CORE = """CAPI=2:
name: ::user:1
filesets: {rtl: {files: [user.v], file_type: verilogSource, depend: ["::dish"]}}
targets:
  default:
    filesets: [rtl]
    toplevel: user
    flow: sim
    flow_options: {tool: icarus, iverilog_options: [-g2012]}
"""
USERS_VERILOG = """`timescale 1ns / 1ps
module user;
  reg aclk = 0, aresetn = 0;
  wire ready;
  wire [31:0] word;
  always #5 aclk = ~aclk;
  dish core(.aclk(aclk), .aresetn(aresetn), .s_axis_tvalid(1'b0), .s_axis_tready(ready),
    .s_axil_awvalid(1'b0), .s_axil_wvalid(1'b0), .s_axil_arvalid(1'b1), .s_axil_araddr(12'h2c),
    .s_axil_rready(1'b1), .s_axil_rdata(word), .m_axi_rvalid(1'b0), .m_axi_bvalid(1'b0));
  initial begin
    #20 aresetn = 1;
    #2000 $display("ready %b, hash %h", ready, word);
    $finish;
  end
endmodule
"""


def tool(*words, cwd):
    """Run it as a user would, who has only activated the environment."""
    environment = dict(os.environ)
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    environment.pop("PYTEST_CURRENT_TEST")
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(list(map(str, words)), cwd=cwd, env=environment, check=False, **options)
    return done.returncode, done.stdout


@pytest.fixture
def copy(kit, tmp_path):
    return shutil.copytree(kit, tmp_path / "kit")


@pytest.fixture(scope="module")
def chain(tiny, tmp_path_factory):
    path = tmp_path_factory.mktemp("chain")
    odd = shutil.copy(tiny, path / 'a\n"b*\\.toml')
    assert run("verilog", odd, "--detect", "--chip", "rfsoc4x2", "-o", path) == 0
    return path


@needs_icarus
def test_make_passes_and_then_fails_for_a_spoilt_or_missing_table(copy):
    status, output = tool("make", "SIM=icarus", cwd=copy / "testbench")
    assert status == 0 and "PASS=4 FAIL=0" in output, output
    *others, last = (image := copy / "dish_table_moves.hex").read_text().split()
    image.write_text("\n".join([*others, f"{int(last, 16) ^ 1:x}\n"]))
    status, output = tool("make", "SIM=icarus", cwd=copy / "testbench")
    assert status and "an image is spoilt" in output, output
    (copy / "dish_table_codes.hex").unlink()
    status, output = tool("make", "SIM=icarus", cwd=copy / "testbench")
    assert status and "dish_table_codes.hex" in output


@pytest.mark.hardware
def test_fusesoc_runs_the_makefile_under_verilator_and_fails_with_it(copy, tmp_path, monkeypatch):
    monkeypatch.setenv("BUILD_ARGS", "OPT_FAST=-O0 OPT_GLOBAL=-O0")
    words = "fusesoc", f"--cores-root={copy}", "run", "--target=sim", "dish"
    status, output = tool(*words, cwd=tmp_path)
    assert status == 0 and "PASS=4 FAIL=0" in output, output
    (built,) = tmp_path.glob("build/*/sim")
    (built / "dish_table_codes.hex").write_text("0\n")
    status, output = tool("make", "-f", "testbench/verilator.mk", "-f", "Makefile", cwd=built)
    assert status and "an image is spoilt" in output, output


def test_every_warning_of_a_chain_is_waived_but_not_a_users_own(chain, tmp_path):
    lint = "verilator-cli", "--lint-only", "-Wall", chain / "tardis_chain.vlt"
    status, output = tool(*lint, chain / "tardis_chain.v", cwd=tmp_path)
    assert status == 0 and "%Warning" not in output, output
    (tmp_path / "mine.v").write_text("module mine(input spare); endmodule\n")
    assert "UNUSEDSIGNAL" in tool(*lint, "mine.v", cwd=tmp_path)[1]


@needs_icarus
def test_a_fusesoc_project_gets_the_verilog_and_its_images(kit, tmp_path):
    """Its instantiation leaves out every port that was ever added."""
    (tmp_path / "user.core").write_text(USERS_CORE)
    (tmp_path / "user.v").write_text(USERS_VERILOG)
    fusesoc = "fusesoc", "--cores-root=.", f"--cores-root={kit}", "run"
    status, output = tool(*fusesoc, "user", cwd=tmp_path)
    (expected,) = re.findall(r"DISH_TABLES_HASH 0x(\w{8})", (kit / "dish.h").read_text())
    assert status == 0 and f"ready 1, hash {expected}" in output, output
    status, output = tool(*fusesoc, "--target=lint", "dish", cwd=tmp_path)
    assert status == 0, output


def test_the_verilog_names_its_source_and_its_images_are_renamed(kit):
    verilog = (kit / "dish.v").read_text()
    assert all(fact in verilog[:400] for fact in ('"tiny.toml"', version("tardis-fpga"), "BSD-2"))
    assert all(
        re.fullmatch(r"dish[\w$]*", name) for name in re.findall(r"(?m)^module (.*?)\(", verilog)
    )
    images = re.findall(r'\$readmemh\("(dish_.*?)"', verilog)
    assert sorted(images) == sorted(path.name for path in kit.glob("*.hex"))
    assert read_images(kit)[0].shape.channels == 4


def test_two_exports_go_into_one_project_from_their_templates_with_no_warning(kit, chain, tmp_path):
    text = "`timescale 1ns / 1ps\n"
    for name, template in (("one", kit / "dish.veo"), ("two", chain / "tardis_chain.veo")):
        text += f"module {name};\n{template.read_text()}endmodule\n"
    (tmp_path / "both.v").write_text(text + "module both; one a(); two b(); endmodule\n")
    sources = "both.v", kit / "dish.v", chain / "tardis_chain.v"
    status, output = tool("verilator-cli", "--lint-only", *sources, cwd=tmp_path)
    assert status == 0 and "%Warning" not in output, output


def test_an_export_warns_of_masters_that_overlap(tiny, chain, kit, tmp_path, capsys):
    assert run("verify", tiny, "--detect", "--spectra", 10**12, "-o", tmp_path) == 1  # ends early
    assert "use overlapping addresses" in capsys.readouterr().err
    assert "use overlapping addresses" in (chain / "tardis_chain.md").read_text()
    assert "overlapping" not in (kit / "dish.md").read_text()


def test_vivado_is_told_what_every_port_is(chain):
    verilog = (chain / "tardis_chain.v").read_text()
    ports = ports_of(verilog, "tardis_chain")
    marked = re.findall(
        r'INFO = "xilinx.com:(\S+):1.0 (\w+) (\w+)" \*\)\n(?:.*\*\)\n)?.* (\w+);', verilog
    )
    assert sorted(port for *_, port in marked) == sorted(port.name for port in ports)
    assert ("interface:aximm", "m_axi_detector", "AWLEN", "m_axi_detector_awlen") in marked
    assert ("interface:axis", "s_axis", "TREADY", "s_axis_tready") in marked
    buses = "m_axi:m_axi_conditioner:m_axi_detector:m_axis:s_axil:s_axis"
    assert f"ASSOCIATED_BUSIF {buses}, ASSOCIATED_RESET aresetn" in verilog
    assert {("input", 32, "m_axi_rdata"), ("input", 3, "s_axil_awprot")} <= set(ports)
    assert "create_clock -name aclk -period 4.000" in (chain / "tardis_chain.xdc").read_text()


def test_the_c_headers_compile_together_and_have_every_register(kit, chain, tmp_path):
    checks = [f"TARDIS_CHAIN_REG_{name.upper()} == {at}" for name, at in ADDRESSES.items()]
    checks += ["DISH_CHANNELS == 4", "DISH_STATUS_HELD == 4", "TARDIS_CHAIN_EVENT_COLUMN(77) == 77"]
    checks += ["TARDIS_CHAIN_EVENT_SNR(5ull << 40) == 5", "DISH_HISTORY_BYTES > 0"]
    (tmp_path / "use.c").write_text(
        '#include "dish.h"\n#include "tardis_chain.h"\n'
        + "".join(f'_Static_assert({check}, "");\n' for check in checks)
    )
    flags = "-std=c11", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{kit}", f"-I{chain}"
    assert tool("cc", *flags, "-c", "use.c", cwd=tmp_path) == (0, "")


@pytest.mark.parametrize("name", ["", "2nd", "a-b", "a__b", "../up", "logic", "x" * 65])
def test_a_name_that_verilog_cannot_take_is_refused(tiny, name, tmp_path, capsys):
    assert run("verilog", tiny, "--name", name, "-o", tmp_path / "out") == 1
    assert "--name" in capsys.readouterr().err and not list(tmp_path.glob("out/*"))


def test_an_export_loses_none_of_the_users_own_files(tiny, copy, capsys):
    own = copy / "README.md", copy / "testbench" / "mine" / "bench.py"
    for path in (*own, copy / "testbench" / "input.bin"):
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    assert run("verilog", tiny, "-o", copy) == 0
    assert [path.read_text() for path in own] == ["mine"] * 2
    assert (copy / "testbench" / "input.bin").read_bytes() != b"mine"
    (copy / "testbench" / "vectors.json").unlink()
    assert run("verilog", tiny, "-o", copy) == 1
    assert "testbench is in the way" in capsys.readouterr().err
