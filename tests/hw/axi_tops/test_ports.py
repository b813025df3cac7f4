"""The optional ports, under cocotb."""

from dataclasses import replace

import numpy as np
import pytest

from support.benches import run_top
from support.detection_cases import sort_events, troubled_spectra
from support.engine_cases import noise, random_runs
from tardis_model.chain import ModelChain
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.errors import TardisError
from tardis_model.hardware.tables.framing import to_frames
from tardis_model.hardware.tables.packing import pack
from tardis_model.hardware.tables.shape import Sizes
from tardis_model.survey.port_options import PortOptions
from tardis_sim.engines.chain import RtlChain
from tardis_sim.export.portable import ports_of
from tardis_sim.export.tops import ChainTop, CoreTop
from tardis_sim.kit import vectors
from tardis_sim.verilator.harness import Surroundings

EVERYTHING = PortOptions(
    strict_axi=True,
    address_bits=40,
    history_base=0x12_3456_7000,
    start_held=True,
    framing=True,
    input_samples=2,
)


@pytest.fixture(scope="module")
def core():
    rng = np.random.default_rng(1)
    runs = random_runs(rng, trials=3, channels=7, reach=20)
    tables = pack(runs, Sizes(2, 2, 16, 8, 3, 64, "axi"), beams=2)
    return CoreTop(runs, tables, ports=EVERYTHING), noise(rng, 80, 2, 7)


@pytest.mark.parametrize(
    "test",
    ["exact", "registers", "moved_memories", pytest.param("soft_resets", marks=pytest.mark.slow)],
)
def test_a_core_with_every_option_equals_the_model(core, test, tmp_path):
    run_top(test, *core, tmp_path, simulator="icarus")


def test_lost_beats_are_counted_and_shift_nothing_after_them(core, tmp_path):
    top, spectra = core
    frames = to_frames(spectra, top.tables.shape).copy()
    rows = frames.reshape(-1, 7)
    sent = [row.tobytes() + b"\xff" for row in rows]
    sent[3], rows[3, 2:] = sent[3][:2] + sent[3][4:], [*rows[3, 4:], 255, 0]
    sent[50], rows[50, 2:] = sent[50][:2], 0
    sent[70] += b"ab"
    repaired = frames.transpose(0, 2, 1, 3).reshape(spectra.shape)
    run_top("damaged_spectra", top, repaired, tmp_path, case=(sent, 3), simulator="icarus")


def test_the_options_give_their_ports(core):
    bits = {port.name: port.bits for port in ports_of(core[0].verilog(), "tardis_core")}
    expected = {"m_axi_wdata": 32, "m_axi_araddr": 40, "s_axis_tdata": 16, "s_axis_tlast": 1}
    assert bits.items() >= (expected | {"s_axil_awprot": 3, "s_axil_arprot": 3}).items()


def test_a_memory_past_the_last_address_is_refused(core):
    with pytest.raises(TardisError, match=r"takes 37 bits .* raise address_bits"):
        replace(core[0], ports=replace(EVERYTHING, address_bits=32)).masters  # noqa: B018


def small_chain(steps, channels, ports, beams=2):
    runs = random_runs(np.random.default_rng(2), trials=3, channels=channels, reach=20)
    tables = pack(runs, Sizes(2, steps, 64, max(steps, 8), 3, 256, "axi"), beams)
    return ChainTop(runs, tables, Conditioning(channels, 4), ports=ports)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [4, 32])
def test_one_master_serves_all_three_stages(steps):
    """With bursts longer than are gathered at once, and words both narrower and wider."""
    top, rng = small_chain(steps, 70, PortOptions(one_master=True)), np.random.default_rng(3)
    raw = np.stack([troubled_spectra(rng, 2401, 70) for _ in range(2)], axis=1)
    rtl = RtlChain(top.runs, top.tables, top.settings, Surroundings(clock_mhz=110), top.ports)
    found, expected = (
        sort_events(np.concatenate(list(chain.run([raw], 80))))
        for chain in (rtl, ModelChain(top.runs, top.settings, 2))
    )
    assert list(top.masters) == ["history"] and len(expected) > 100
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("one_master", [False, True])
@pytest.mark.parametrize(
    "test", ["soft_resets", "moved_memories", "tables", "registers", "lost_beats"]
)
def test_a_chain_with_every_option_equals_the_model(test, one_master, tmp_path):
    top = small_chain(2, 19, replace(EVERYTHING, one_master=one_master), beams=1)
    run_top(test, top, vectors.noise(top, 2000), tmp_path)
