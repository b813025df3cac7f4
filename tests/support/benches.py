"""Running one cocotb test on an AXI top."""

import shutil

import pytest

from support.cocotb_benches.runner import run_bench
from tardis_sim.kit.vectors import write_vectors

_IN_THE_KIT = ("exact", "stalls", "lost_beats", "registers", "tables")


def run_top(test, top, spectra, directory, case=None, simulator="verilator"):
    """Icarus starts sooner and shows unknown values; Verilator starts from noise."""
    if simulator == "icarus" and not shutil.which("iverilog"):
        pytest.skip("needs Icarus Verilog")
    top.write_images(directory)
    write_vectors(directory, top, spectra)
    bench = "tardis_sim.benches.bench" if test in _IN_THE_KIT else "support.cocotb_benches.core"
    run_bench(top.description, top.top_module, top.verilog, bench, test, directory, case, simulator)
