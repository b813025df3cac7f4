"""Building simulators with Verilator."""

import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from tardis_model.errors import TardisError
from tardis_sim.verilator.cache import cached_build
from tardis_sim.verilator.tools import compiler, find_verilator, verilator_environment

# The C++ compiler takes several times as long at -O2, and the simulator is at most a third faster.
OPTIMISATION = "-Og"

# Amaranth's output relies on Verilog's width rules, which the lint warnings flag.
# Memories and registers start with random values, as in a real chip.
_FLAGS = ("-Wno-fatal", "-Wno-lint", "-Wno-style", "--x-initial", "unique")
# Merging conditions takes half of Verilator's time on a large design.
_SPEED_FLAGS = ("-O3", "-fno-merge-cond")
# Amaranth writes each register's next value as an `always` block. This turns them into expressions.
_SYNTHESISE, _SYNTHESISE_VERSION = "-fdfg-synthesize-all", (5, 48)
_MAKEFILE = "simulator.mk"
_COMPILER_FAILED = (
    "building the RTL simulator failed; it needs a C++17 compiler (set CXX to choose one)"
)

log = logging.getLogger(__name__)


def build_simulator(top: str, sources: Mapping[str, str], flags: Sequence[str] = ()) -> Path:
    """Build an executable, or find it in the cache.

    `sources` maps the names of Verilog and C++ files to their text. `flags` are for Verilator.
    """
    verilator, makefile = find_verilator(), (files(__package__) / _MAKEFILE).read_text()
    toolchain = repr((verilator, platform.machine(), flags))
    flags = [*_FLAGS, *_SPEED_FLAGS, *flags]
    if verilator.version >= _SYNTHESISE_VERSION:
        flags.append(_SYNTHESISE)

    def build(directory: Path) -> Path:
        environment = verilator_environment(OPTIMISATION)
        log.info("compiling the RTL simulator, once for these sizes; this can take a minute")
        for name, text in sources.items():
            (directory / name).write_text(text)
        command = [
            str(verilator.program),
            *("--cc", "--exe", *flags),
            *("--top-module", top, "--prefix", "Vtop", "--Mdir", "objects"),
            *(name for name in sources if not name.endswith(".h")),
        ]
        _run(command, directory, environment, f"Verilator could not compile {top}")
        (directory / "objects" / _MAKEFILE).write_text(makefile)
        _add_runtime(directory / "objects", environment, toolchain)
        return _make(directory / "objects", environment, "simulator")

    key = repr((toolchain, flags, makefile, OPTIMISATION, top, sorted(sources.items())))
    return cached_build(key, build)


def _add_runtime(objects: Path, environment: Mapping[str, str], toolchain: str) -> None:
    """Copy in Verilator's runtime library, so that make does not compile it for every design."""
    version = _run([*shlex.split(compiler()), "--version"], objects, environment, _COMPILER_FAILED)
    makefile = (objects / "Vtop_classes.mk").read_text()
    options = re.findall(r"^VM_(?:TIMING|TRACE\w*) = .*", makefile, re.MULTILINE)
    key = repr((toolchain, compiler(), version, environment.get("CXXFLAGS"), options))
    for name in re.findall(r"^\s+(verilated\w*) \\$", makefile, re.MULTILINE):
        _add_object(objects, environment, f"{name}.o", key)


def _add_object(objects: Path, environment: Mapping[str, str], name: str, key: str) -> None:
    cached = cached_build(f"{name} {key}", lambda _: _make(objects, environment, name))
    shutil.copyfile(cached, objects / name)


def _make(objects: Path, environment: Mapping[str, str], target: str) -> Path:
    command = ["make", "-j", str(os.cpu_count() or 1), "-f", _MAKEFILE, target]
    _run(command, objects, environment, _COMPILER_FAILED)
    return objects / target


def _run(
    command: Sequence[str], directory: Path, environment: Mapping[str, str], failure: str
) -> str:
    """Return what `command` prints. If it fails, the error starts with `failure`."""
    done = subprocess.run(
        command,
        cwd=directory,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        raise TardisError(f"{failure}. The build ended with:\n{done.stderr.strip()[-1500:]}")
    return done.stdout
