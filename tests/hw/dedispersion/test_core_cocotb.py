"""The exported Verilog against the golden model, through an outside implementation of AXI."""

import numpy as np
import pytest

from support.benches import run_top
from support.cocotb_benches.runner import BenchFailedError
from support.engine_cases import noise, random_runs, random_tiers, tier_noise
from tardis_model.hardware.tables.packing import pack
from tardis_model.hardware.tables.shape import Sizes
from tardis_sim.export.tops import CoreTop

# Neither the channels nor the trials divide evenly, and a block is not a power of two.
CORES = {
    "axi": (Sizes(3, 4, 48, 8, 3, 128, "axi", sample_bits=8), 3),
    "bram": (Sizes(2, 2, 8, 4, 4, 32, "bram", sample_bits=3), 1),
    "tiers": (Sizes(2, 2, 48, 4, 3, 64, "axi", top_tier=3), 2),
}
SIMULATORS = {"axi": "verilator", "bram": "icarus", "tiers": "verilator"}


def make_case(core):
    sizes, beams = CORES[core]
    rng = np.random.default_rng(1)
    if sizes.top_tier:
        runs = random_tiers(rng, 7, 3, [1, 2, 8], reach=12)
        tables = pack(runs, sizes, beams)
        spectra = tier_noise(rng, tables.shape.ring * 8 + 2 * sizes.block, beams, 3)
        return CoreTop(runs, tables), spectra
    runs = random_runs(rng, trials=7, channels=5)
    tables = pack(runs, sizes, beams)
    # Long enough for every ring to wrap around.
    spectra = noise(rng, tables.shape.ring + 2 * sizes.block, beams, 5, sizes.sample_bits)
    return CoreTop(runs, tables), spectra


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("test", ["exact", "stalls", "reset_in_mid_stream"])
def test_every_word_equals_the_model(core, test, tmp_path):
    run_top(test, *make_case(core), tmp_path, simulator=SIMULATORS[core])


@pytest.mark.parametrize("core", CORES)
def test_all_ones_input_does_not_overflow(core, tmp_path):
    top, spectra = make_case(core)
    ones = np.full_like(spectra, (1 << top.tables.shape.sample_bits) - 1)
    run_top("exact", top, ones, tmp_path, simulator=SIMULATORS[core])


@pytest.mark.parametrize(
    ("test", "core"),
    [("counters", "tiers"), ("registers", "axi"), ("soft_resets", "bram")],
)
def test_registers(test, core, tmp_path):
    top, spectra = make_case(core)
    run_top(test, top, spectra, tmp_path, case=top.tables, simulator=SIMULATORS[core])


def test_the_bench_notices_one_wrong_table_word(tmp_path):
    top, spectra = make_case("bram")
    top.tables.words["fetches"][0] ^= 1
    with pytest.raises(BenchFailedError, match=r"trial 0, column \d+ is \d+, and the model has"):
        run_top("exact", top, spectra, tmp_path, simulator=SIMULATORS["bram"])


def test_the_bench_notices_one_cycle(tmp_path, monkeypatch):
    monkeypatch.setattr("tardis_sim.kit.vectors._MEMORY_LATENCY", 3)
    with pytest.raises(BenchFailedError, match="the packet took cycles"):
        run_top("exact", *make_case("axi"), tmp_path)
