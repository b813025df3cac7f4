"""The library's Amaranth components, as its page uses them."""

import gc
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from amaranth.sim import Simulator

import tardis_fpga as tardis
from support import CHECKOUT
from tardis_host.cli.planning import default_conditioning
from tardis_model.chain import ModelChain
from tardis_model.detection.events import DEFAULT_SNR, EVENT_FIELDS, SNR_UNIT
from tardis_model.hardware.sizing.cost import detector_wait_s, predict_cost
from tardis_sim.export.verilog import to_verilog
from tardis_sim.verilator.build import build_simulator

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")


@pytest.fixture(autouse=True)
def collected():
    """Components that were only looked at would otherwise warn during some later test."""
    yield
    gc.collect()


@pytest.fixture(scope="module")
def page():
    """The names that the page's last two examples leave, without their netlists."""
    text = (CHECKOUT / "docs" / "library.md").read_text().partition("### Your own design")[2]
    code = "".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))
    exec(re.sub(r"(?m)^netlist = .*", "", code), names := {"tardis": tardis})
    yield names
    names.clear()
    gc.collect()


def changed(plan, **fields):
    return replace(plan, survey=replace(plan.survey, **fields))


def test_the_bare_core_sums_with_the_history_that_the_page_gives_it(page):
    core, plan, found = page["core"], page["dish"], [[], [], []]
    spectra = np.random.default_rng(0).integers(0, 256, (48, 8), np.uint8)

    async def drive(ctx):
        waiting = spectra.ravel().tolist()
        ctx.set(core.o.ready, 1)
        for _ in range(1200):
            ctx.set(core.i.valid, bool(waiting))
            ctx.set(core.i.payload, waiting[0] if waiting else 0)
            *_, taken, given, word = await ctx.tick().sample(core.i.ready, core.o.valid, core.o.p)
            waiting = waiting[taken:]
            if given:
                found[word.trial].append(word.sum)

    simulator = Simulator(page["m"])
    simulator.add_clock(1e-8)
    simulator.add_testbench(drive)
    simulator.run()
    for sums, delay, expected in zip(
        found, plan.runs.delays, tardis.dedisperse(spectra, plan), strict=True
    ):
        assert sums[delay:] == expected[: 48 - delay].tolist() != []


@pytest.mark.hardware
def test_the_pages_design_gives_the_models_events_as_late_as_predicted(page):
    plan, rng = page["dish"], np.random.default_rng(0)
    voltages = rng.normal(40, 3, (3000, 8, 2)).astype(np.int8)
    burst = plan.runs.of_trial(2)
    voltages[2500 + plan.runs.start[burst], plan.runs.channel[burst]] += 12
    for start in range(1700, 2400, 97):  # wide bursts, which end at several places in a block
        voltages[start : start + 12] += 2
    last = np.broadcast_to(np.arange(8)[:, None] == 7, (3000, 8, 1))
    sources = {
        "top.v": to_verilog(page["Receiver"](), "receiver", image_prefix=None),
        "main.cpp": Path(__file__).with_name("receiver.cpp").read_text(),
    }
    beats = np.concatenate([voltages, last], axis=2).tobytes()
    printed = subprocess.check_output([build_simulator("receiver", sources)], input=beats)

    powers = (voltages.astype(np.uint16) ** 2).sum(axis=2, dtype=np.uint16)
    model = ModelChain(plan.runs, default_conditioning(plan))
    events = np.concatenate(list(model.run([powers[:, None]], round(DEFAULT_SNR * SNR_UNIT))))
    shifts = dict(zip(EVENT_FIELDS, np.cumsum([0, *EVENT_FIELDS.values()]).tolist(), strict=False))
    expected = [
        f"{event['trial']} {sum(int(event[name]) << shift for name, shift in shifts.items())}"
        for event in events
    ]
    cycles, words = zip(
        *(line.split(" ", 1) for line in printed.decode().splitlines()), strict=True
    )
    assert 2 in events["trial"] and sorted(words) == sorted(expected)

    ends = [(int(word.split()[1]) % (1 << EVENT_FIELDS["column"]) + 1) * 500 for word in words]
    latest_s = max(int(cycle) - end for cycle, end in zip(cycles, ends, strict=True)) / 500e3
    sums_s = predict_cost(page["tables"], 0.001, tardis.Chip("", 0, 0, 0.5, detects=True)).latency_s
    event_s = sums_s + detector_wait_s(page["tables"], 0.001)
    assert sums_s < 0.8 * event_s < latest_s <= event_s


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_surveys_ports_are_never_left_out_in_silence(page):
    tables, survey = page["tables"], page["dish"].survey
    with pytest.warns(UserWarning, match="pass survey.ports"):
        tardis.AxiDedisperser(tables)
    assert hasattr(tardis.AxiDedisperser(tables, survey.ports).s_axis, "tlast")
    assert not hasattr(tardis.AxiDedisperser(tables, tardis.PortOptions()).s_axis, "tlast")
    plain = changed(page["dish"], ports=tardis.PortOptions())
    tardis.AxiDedisperser(tardis.choose_tables(plain, 1, tardis.chip_preset("kria-k26")))


@pytest.mark.parametrize(("name", "is_strict"), [("kria-k26", True), ("ecp5-45f", False)])
def test_the_chip_decides_strict_axi_as_it_does_for_an_export(page, name, is_strict):
    plan = page["dish"]
    tables = tardis.choose_tables(plan, 1, tardis.chip_preset(name))
    for top in (tardis.AxiDedisperser(tables, plan.survey.ports), tardis.axi_chain(plan, tables)):
        assert hasattr(top.s_axil, "awprot") == is_strict


def test_an_unknown_chip_and_tables_of_another_depth_are_named(page):
    with pytest.raises(tardis.TardisError, match=r"must be one of .*rfsoc4x2"):
        tardis.chip_preset("rfsoc")
    plan = changed(page["dish"], engine=tardis.EngineOptions(sample_bits=3))
    with pytest.raises(tardis.TardisError, match="sample_bits = 8"):
        tardis.axi_chain(plan, tardis.choose_tables(plan, 1))


@pytest.mark.filterwarnings("error::UserWarning")
def test_masters_that_overlap_are_named_with_bases_that_part_them(page):
    plan = changed(page["dish"], engine=tardis.EngineOptions(block=16, history="axi"))
    tables = tardis.choose_tables(plan, 1)

    def chain(**ports):
        return tardis.axi_chain(changed(plan, ports=tardis.PortOptions(**ports)), tables)

    with pytest.warns(UserWarning, match="m_axi, m_axi_conditioner and m_axi_detector use") as said:
        chain()
    bases = {key: int(at, 16) for key, at in re.findall(r"(\w+) = (0x\w+)", str(said[0].message))}
    for ports in (bases, {"one_master": True}, {"start_held": True}):
        chain(**ports)
    with pytest.warns(UserWarning, match="^m_axi and m_axi_detector use"):
        chain(**bases | {"detector_base": 0})
