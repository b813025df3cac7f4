"""Running one cocotb test, and passing it a Python object."""

import pickle
from pathlib import Path

from tardis_model.fingerprint import source_digest
from tardis_sim.benches.runner import simulate
from tardis_sim.verilator.cache import cached_verilog

_CASE_FILE = "case.pickle"


class BenchFailedError(AssertionError):
    """A cocotb test failed; the message ends with the simulator's log."""


def run_bench(description, top, verilog, bench, test, directory, case=None, simulator="verilator"):
    """Run one `test` of module `bench` in `directory`, where it gets `case` from `load_case`.

    The text that `verilog()` returns is cached under `description`.
    """
    (directory / _CASE_FILE).write_bytes(pickle.dumps(case))
    # The benches wrap some designs in logic of their own.
    text = cached_verilog(f"{top} {description} {source_digest(__package__)}", verilog)
    log = directory / "simulation.log"
    if failure := simulate(simulator, top, text, bench, test, directory, log):
        raise BenchFailedError(f"{test} failed: {failure}\n{log.read_text()[-4000:]}")


def load_case():
    """Inside the simulator, return the `case` that `run_bench` was given."""
    return pickle.loads(Path(_CASE_FILE).read_bytes())
