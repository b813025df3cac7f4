"""More cocotb tests of the exported tops: resets, registers, interrupts and lost beats."""

import random
from typing import Any

import cocotb
from cocotb.utils import get_sim_time

from support.cocotb_benches.runner import load_case
from tardis_hw.axi_tops.registers import Interrupt
from tardis_hw.dedispersion.core import ACTIVITIES
from tardis_model.hardware.tables.packing import Tables
from tardis_sim.benches.bench import PERIOD_NS, Bench

_HIGH_BASE = 0x5_4321_F000  # not aligned to any memory's size


def _full_scale(bench: Bench) -> list[bytes]:
    return [b"\xff" * len(spectrum) for spectrum in bench.spectra()]


def _last_cycle(bench: Bench) -> int:
    return int(bench.vectors["packets"][-1][-1])


@cocotb.test()
async def reset_in_mid_stream(dut: Any) -> None:
    """Nothing from before a reset, of even one cycle, shows after it."""
    bench, rng = Bench(dut), random.Random(0)
    await bench.start()
    for _ in range(3):
        bench.send(_full_scale(bench))
        await bench.wait(rng.randint(bench.vectors["packets"][0][-1], _last_cycle(bench)))
        await bench.start(reset_cycles=1)
    bench.send(bench.spectra())
    await bench.check(cycles=False)


@cocotb.test()
async def soft_resets(dut: Any) -> None:
    """Nothing from before a soft reset shows after it, though the memories run on through it."""
    bench, rng = Bench(dut), random.Random(0)
    await bench.start()
    bench.stall_everything()
    for _ in range(25):
        bench.send(bench.spectra()[::-1][:2000])
        await bench.wait(rng.randint(1, rng.choice((300, 3000))))
        await bench.hold()
        await bench.write("control", 0)
    bench.send(bench.spectra())
    await bench.check(cycles=False)


@cocotb.test()
async def moved_memories(dut: Any) -> None:
    """A base moves only while the search is held, and every access then follows it."""
    bench = Bench(dut)
    await bench.start()
    names = {port: f"{port[6:] or 'history'}_base" for port in bench.memories}
    for port, name in names.items():
        await bench.write(name, 0x7000)
        assert await bench.read_wide(name) == bench.memories[port].base
    await bench.hold()
    for number, (port, name) in enumerate(names.items(), 1):
        bench.memories[port].base = base = number * _HIGH_BASE
        await bench.write(name, base & 0xFFFF_FFFF)
        await bench.write(f"{name}_high", base >> 32)
        assert await bench.read_wide(name) == base
    await bench.write("control", 0)
    bench.send(bench.spectra())
    await bench.check(cycles=False)


@cocotb.test()
async def damaged_spectra(dut: Any) -> None:
    """The case is the spectra to send, and how many of them are damaged."""
    bench = Bench(dut)
    spectra, errors = load_case()
    await bench.start()
    await bench.write("interrupt_enable", Interrupt.FRAMING_ERROR)
    assert not dut.irq.value
    bench.stall_everything()
    bench.send(spectra)
    await bench.check(cycles=False)
    assert await bench.read("framing_errors") == errors and dut.irq.value


@cocotb.test()
async def counters(dut: Any) -> None:
    """They account for every cycle. Output raises the interrupt until it is cleared."""
    bench = Bench(dut)
    tables: Tables = load_case()
    await bench.start()
    await bench.hold()
    await bench.write("interrupt_enable", Interrupt.OUTPUT)
    began_ns = get_sim_time("ns")
    await bench.write("control", 0)
    bench.sink.pause = True
    bench.send(bench.spectra())
    assert not dut.irq.value
    await bench.wait(_last_cycle(bench))
    assert dut.irq.value
    bench.sink.pause = False
    await bench.check(cycles=False)
    await bench.write("snapshot", 1)
    most = (get_sim_time("ns") - began_ns) / PERIOD_NS
    counts = {name: await bench.read_wide(name) for name in ACTIVITIES}
    assert most - 12 <= sum(counts.values()) == await bench.read_wide("cycles") <= most
    words = tables.shape.block_words
    busy = sum(rows * passes * ((words >> tier) + 1) for rows, passes, tier in tables.tiles())
    assert counts["busy"] == len(bench.vectors["packets"]) // tables.shape.trials * busy
    assert min(counts["waiting_input"], counts["waiting_memory"], counts["waiting_output"]) > 0
    assert (await bench.read("status"), await bench.read("interrupts")) == (0, Interrupt.OUTPUT)
    await bench.write("interrupts", Interrupt.OUTPUT)
    assert await bench.read("interrupts") == 0 and not dut.irq.value
