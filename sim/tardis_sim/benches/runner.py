"""Running cocotb benches on exported Verilog."""

import os
import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from subprocess import CalledProcessError
from typing import Any
from unittest import mock
from xml.etree import ElementTree

from cocotb_tools import config
from cocotb_tools.runner import get_runner

from tardis_model.errors import TardisError
from tardis_sim.verilator.build import build_simulator
from tardis_sim.verilator.tools import find_verilator

_MIN_VERILATOR = (5, 36)  # the oldest that cocotb supports
_UNKNOWN = re.compile(r"(Can't|Cannot) convert Logic")
_RANDOM_START = ("+verilator+rand+reset+2", "+verilator+seed+1")


def simulate(
    simulator: str,
    top: str,
    verilog: str,
    bench: str,
    test: str,
    directory: Path,
    log: Path,
    waves: bool = False,
) -> str | None:
    """Run one `test` of the module `bench` in `directory`. Return the reason if it fails.

    Waveforms are written beside the `log`.
    """
    case = simulator, top, verilog, bench, test, directory
    failure = _simulate(*case, log, waves)
    if not (failure and _UNKNOWN.search(failure)):
        return failure
    # The bus models stop at an unknown bit, before the bench can say which word it spoils.
    with mock.patch.dict(os.environ, COCOTB_RESOLVE_X="ones"):
        failure = _simulate(*case, log.with_stem(f"{log.stem}-as-ones"), False)
    cause = "an output has unknown bits (X or Z)"
    return f"{cause}; with those read as 1, {failure}" if failure else cause


def _simulate(
    simulator: str,
    top: str,
    verilog: str,
    bench: str,
    test: str,
    directory: Path,
    log: Path,
    waves: bool,
) -> str | None:
    with mock.patch.dict(os.environ), tempfile.TemporaryDirectory() as name:
        # The first makes cocotb's runner exit on a failure, and the rest override its arguments.
        for variable in ("PYTEST_CURRENT_TEST", "WAVES", "GUI", "COCOTB_TEST_FILTER"):
            os.environ.pop(variable, None)
        built, results = Path(name), Path(name, "results.xml")
        if simulator == "verilator":
            shutil.copy(_build_with_verilator(top, verilog, waves), built / top)
            trace = ["--trace-file", str(log.absolute().with_suffix(".vcd"))]
            options: dict[str, Any] = {"plusargs": _RANDOM_START, "test_args": trace}
        else:
            _build_with_icarus(top, verilog, built, waves)
            options = {"plusargs": [f"+dumpfile_path={log.absolute().with_suffix('.fst')}"]}
        with suppress(SystemExit, RuntimeError):  # the results file gives a better reason
            get_runner(simulator).test(
                test_module=bench,
                test_filter=rf"\.{test}$",
                hdl_toplevel=top,
                hdl_toplevel_lang="verilog",
                build_dir=built,
                test_dir=directory,
                results_xml=str(results),
                extra_env={"COCOTB_REWRITE_ASSERTION_FILES": bench.rpartition(".")[2] + ".py"},
                log_file=log,
                waves=waves,
                **options,
            )
        return _failure(results)


def _build_with_verilator(top: str, verilog: str, waves: bool) -> Path:
    """Build what cocotb's runner would, but with only the top module's signals visible."""
    find_verilator(_MIN_VERILATOR)
    main = (config.share_dir / "lib" / "verilator" / "verilator.cpp").read_text()
    libraries = f"-Wl,-rpath,{config.libs_dir} -L{config.libs_dir} -lcocotbvpi_verilator"
    flags = ["--vpi", "--timescale", "1ns/1ps", "-LDFLAGS", libraries]
    if waves:
        flags.append("--trace")
    # cocotb's runner exposes every signal, which keeps Verilator from optimising any away.
    public = f'`verilator_config\npublic_flat_rw -module "{top}" -var "*"\n'
    sources = {"public.vlt": public, "top.v": verilog, "main.cpp": main}
    return build_simulator(top, sources, flags)


def _build_with_icarus(top: str, verilog: str, directory: Path, waves: bool) -> None:
    (directory / "top.v").write_text(verilog)
    try:
        get_runner("icarus").build(
            sources=[directory / "top.v"],
            hdl_toplevel=top,
            build_dir=directory,
            timescale=("1ns", "1ps"),
            waves=waves,
            log_file=directory / "build.log",
        )
    except (CalledProcessError, RuntimeError):
        ending = (directory / "build.log").read_text(errors="replace").strip()[-1500:]
        raise TardisError(f"icarus could not build {top}, and ended with:\n{ending}") from None


def _failure(results: Path) -> str | None:
    cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
    if len(cases) != 1:
        return "the simulator stopped before the test had ended"
    for outcome in cases[0]:
        if outcome.tag in ("failure", "error", "skipped"):
            return (outcome.get("message") or outcome.get("type") or outcome.tag).splitlines()[0]
    return None
