"""Building simulators with Verilator."""

import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from tardis_model.errors import TardisError
from tardis_sim.verilator.cache import cached_build
from tardis_sim.verilator.tools import compiler, find_verilator, verilator_environment

DEFAULT_OPTIMISATION = "-O2"

# Amaranth's output relies on Verilog's width rules, which the lint warnings flag.
# Memories and registers start with random values, as in a real chip.
_FLAGS = ("-Wno-fatal", "-Wno-lint", "-Wno-style", "--x-initial", "unique")
_COMPILER_FAILED = (
    "building the RTL simulator failed; it needs a C++17 compiler (set CXX to choose one)"
)

log = logging.getLogger(__name__)


def build_simulator(
    top: str,
    sources: Mapping[str, str],
    flags: Sequence[str] = ("-O3",),
    optimisation: str | None = None,
) -> Path:
    """Build an executable, or find it in the cache.

    `sources` maps the names of Verilog and C++ files to their text. `flags` are for Verilator, and
    `optimisation` is the C++ compiler's flag.
    """
    optimisation = optimisation or DEFAULT_OPTIMISATION
    toolchain = repr((find_verilator(), platform.machine(), flags))

    def build(directory: Path) -> Path:
        environment = verilator_environment(optimisation)
        log.info("compiling the RTL simulator, once for these sizes; this can take a minute")
        for name, text in sources.items():
            (directory / name).write_text(text)
        command = [
            str(find_verilator().program),
            *("--cc", "--exe", *_FLAGS, *flags),
            *("--top-module", top, "--prefix", "Vtop", "--Mdir", "objects"),
            *(name for name in sources if not name.endswith(".h")),
        ]
        _run(command, directory, environment, f"Verilator could not compile {top}")
        _add_runtime(directory / "objects", environment, toolchain)
        return _make(directory / "objects", environment, "Vtop")

    return cached_build(repr((toolchain, optimisation, top, sorted(sources.items()))), build)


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
    command = ["make", "-j", str(os.cpu_count() or 1), "-f", "Vtop.mk", target]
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
