"""Where Verilator comes from, on platforms with its wheel and without."""

import os
import subprocess
from importlib import metadata

import pytest

from support.commands import run
from tardis_model.errors import TardisError
from tardis_sim.verilator.build import build_simulator
from tardis_sim.verilator.tools import find_verilator, verilator_environment

MAIN = """
#include <cstdio>
#include "Vtop.h"
int main() { Vtop top; top.eval(); std::printf("%d", top.answer); }
"""


def answer_of(value):
    verilog = f"module top(output [7:0] answer); assign answer = {value}; endmodule\n"
    simulator = build_simulator("top", {"top.v": verilog, "main.cpp": MAIN})
    return int(subprocess.check_output([simulator]))


def write_script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def hide_wheel(monkeypatch):
    def version(name, installed=metadata.version):
        if name == "verilator":
            raise metadata.PackageNotFoundError(name)
        return installed(name)

    return lambda: monkeypatch.setattr(metadata, "version", version)


@pytest.fixture
def system_verilator(hide_wheel, tmp_path, monkeypatch):
    """The only place where a Verilator can be found. Nothing is there yet."""
    hide_wheel()
    monkeypatch.setenv("PATH", str(tmp_path))
    for tool in ("make", "c++"):
        write_script(tmp_path / tool, "exit 1")
    return tmp_path / "verilator"


def test_without_the_wheel_the_verilator_on_path_builds(hide_wheel, tmp_path, monkeypatch):
    real, environment = find_verilator(), verilator_environment("-O0")
    root = f"VERILATOR_ROOT='{real.wheel_root}'" if real.wheel_root else ""
    write_script(
        tmp_path / "verilator",
        f"""[ "$1" = --version ] && exec echo Verilator 5.020 2024-01-01
        touch '{tmp_path}/used'; {root} exec '{real.program}' "$@" """,
    )
    hide_wheel()
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{environment['PATH']}")
    monkeypatch.setenv("TARDIS_CACHE", str(tmp_path / "cache"))
    # Counts what is compiled.
    write_script(tmp_path / "compiler", f"""echo "$@" >>'{tmp_path}/log'; exec c++ "$@" """)
    monkeypatch.setenv("CXX", str(tmp_path / "compiler"))

    assert (answer_of(42), answer_of(43), answer_of(42)) == (42, 43, 42)
    assert (tmp_path / "used").exists()
    compiled = (tmp_path / "log").read_text()
    assert compiled.count("logic.cpp") == 2
    assert compiled.count("/verilated.cpp") == 1, "the designs should share Verilator's runtime"


@pytest.mark.parametrize(
    ("script", "advice"),
    [
        ("echo Verilator 4.228 2022-10-01", r"needs Verilator 5\.006 or later, .* is 4\.228"),
        ("echo no perl >&2; exit 1", r"gave no version \('no perl'\): reinstall"),
    ],
)
def test_an_old_or_broken_verilator_is_refused(system_verilator, script, advice):
    write_script(system_verilator, script)
    with pytest.raises(TardisError, match=advice):
        find_verilator()


def test_verify_refuses_a_verilator_that_is_too_old_for_cocotb(
    system_verilator, surveys, tmp_path, capsys
):
    write_script(system_verilator, "echo Verilator 5.006 2023-01-22")
    assert find_verilator().version == (5, 6)
    assert run("verify", surveys / "small.toml", "--spectra=1", "-o", tmp_path / "out") == 1
    assert "needs Verilator 5.036 or later" in capsys.readouterr().err


def test_only_the_rtl_engine_needs_verilator(system_verilator, surveys, tmp_path, capsys):
    survey, recording = surveys / "small.toml", tmp_path / "noise.fil"
    assert run("simulate", survey, "--duration", 1, "-o", recording) == 0
    words = "dedisperse", recording, "--survey", survey, "-o", tmp_path / "sums.npy"
    assert run(*words, "--engine", "rtl") == 1
    assert "no 'verilator' on PATH: install it (conda install" in capsys.readouterr().err
    assert run(*words) == 0
