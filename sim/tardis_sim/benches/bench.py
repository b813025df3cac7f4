"""A cocotb bench for an exported core or chain, on the stored vectors in the working directory.

It needs only cocotb and cocotbext-axi, so it is also the start of a bench of your own.
"""

import json
import logging
import random
import struct
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, RisingEdge, SimTimeoutError, Timer, with_timeout
from cocotb.utils import get_sim_time, get_time_from_sim_steps
from cocotbext.axi import (
    AxiBus,
    AxiLiteBus,
    AxiLiteMaster,
    AxiSlave,
    AxiStreamBus,
    AxiStreamSink,
)

VECTORS_VERSION = 1
PERIOD_NS = 10
MEMORY_LATENCY = 2  # AxiSlave's own, when it is never paused
START_CYCLES = 100  # by then the core has decoded its first row, and waits only for input
_PAGE_BYTES = 4096
_POLL_CYCLES = 500
OUTPUT, BUS_ERROR, FRAMING_ERROR = 1, 2, 4
HELD = 4  # in `status`
_ACTIVITIES = ("busy", "waiting_input", "waiting_memory", "waiting_output", "waiting_table")
_SNAPSHOT_CYCLES = 20  # more than the counters lag by

warnings.filterwarnings("ignore", category=DeprecationWarning, module="cocotbext")


class Memory:
    """`size` bytes from `base` up, which start as noise. Any other address is a bus error."""

    def __init__(self, base: int, size: int) -> None:
        self.base, self.size = base, size
        self.strays: list[int] = []
        self._pages: dict[int, bytearray] = {}

    def _bytes(self, address: int, length: int) -> memoryview:
        if not self.base <= address <= self.base + self.size - length:
            self.strays.append(address)
            raise IndexError(address)
        page, offset = divmod(address, _PAGE_BYTES)
        if page not in self._pages:
            self._pages[page] = bytearray(random.Random(page).randbytes(_PAGE_BYTES))
        return memoryview(self._pages[page])[offset : offset + length]

    async def read(self, address: int, length: int) -> bytes:
        return bytes(self._bytes(address, length))

    async def write(self, address: int, data: bytes) -> None:
        self._bytes(address, len(data))[:] = data


class Sender:
    """Drives `s_axis`. Unlike AxiStreamSource, it sleeps through the long waits."""

    def __init__(self, dut: Any) -> None:
        self._dut, self._has_marks = dut, hasattr(dut, "s_axis_tlast")
        self._task: Any = None
        self.pause, self.spectra_sent = False, 0
        dut.s_axis_tvalid.value = 0

    def start(self, spectra: list[bytes], round_spectra: int, losses: Mapping[str, int]) -> None:
        self._task = cocotb.start_soon(self._send(spectra, round_spectra, losses))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        self._dut.s_axis_tvalid.value = 0

    async def _send(
        self, spectra: list[bytes], round_spectra: int, losses: Mapping[str, int]
    ) -> None:
        dut, edge = self._dut, RisingEdge(self._dut.aclk)
        size = len(dut.s_axis_tdata) // 8
        for index, spectrum in enumerate(spectra):
            self.spectra_sent = index
            has_last, has_user = index != losses.get("unended"), not index % round_spectra
            if index == losses.get("missing"):
                continue
            if index == losses.get("short"):
                spectrum = spectrum[:size]
            if index - 1 == losses.get("unended"):  # it must be dropped, up to its tlast
                spectrum, has_user = b"\xff" * len(spectrum), False
            for start in range(0, len(spectrum), size):
                while self.pause:
                    dut.s_axis_tvalid.value = 0
                    await edge
                dut.s_axis_tvalid.value = 1
                dut.s_axis_tdata.value = int.from_bytes(spectrum[start : start + size], "little")
                if self._has_marks:
                    dut.s_axis_tlast.value = has_last and start + size == len(spectrum)
                    dut.s_axis_tuser.value = has_user and not start
                await edge
                while not dut.s_axis_tready.value:
                    await RisingEdge(dut.s_axis_tready)
                    await edge
        dut.s_axis_tvalid.value = 0


class Bench:
    """A model on every bus of `dut`."""

    def __init__(self, dut: Any) -> None:
        self.dut, self.vectors = dut, json.loads(Path("vectors.json").read_text())
        assert self.vectors["version"] == VECTORS_VERSION, "these vectors need a newer bench"
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        dut.aresetn.value = 0
        Clock(dut.aclk, PERIOD_NS, "ns", impl="gpi").start(start_high=False)
        clocking = {"clock": dut.aclk, "reset": dut.aresetn, "reset_active_level": False}
        self.source = Sender(dut)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), byte_lanes=1, **clocking)
        self._registers = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), **clocking)
        self.memories: dict[str, Memory] = {}
        self.memory_channels = []
        for port, extent in self.vectors["memories"].items():
            self.memories[port] = memory = Memory(extent["base"], extent["bytes"])
            slave = AxiSlave(AxiBus.from_prefix(dut, port), target=memory, **clocking)
            reads, writes = slave.read_if, slave.write_if
            self.memory_channels += [reads.ar_channel, reads.r_channel]
            self.memory_channels += [writes.aw_channel, writes.w_channel, writes.b_channel]
        self._zero_ns = self._running_ns = 0.0
        self._has_output = False

    async def wait(self, cycles: int) -> None:
        """From one rising edge to another, without waking for those in between."""
        await Timer((cycles - 0.25) * PERIOD_NS, "ns")
        await RisingEdge(self.dut.aclk)

    async def read(self, name: str) -> int:
        return int(await self._in_time(self._registers.read_dword(self.vectors["registers"][name])))

    async def read_wide(self, name: str) -> int:
        return await self.read(name) | await self.read(f"{name}_high") << 32

    async def expect(self, when: str, **values: int) -> None:
        for name, expected in values.items():
            found = await self.read(name)
            assert found == expected, f"register {name} is {found} {when}, and should be {expected}"

    async def write(self, name: str, value: int) -> None:
        await self._in_time(self._registers.write_dword(self.vectors["registers"][name], value))

    async def _in_time(self, transfer: Any) -> Any:
        return await with_timeout(transfer, _POLL_CYCLES * PERIOD_NS, "ns")

    async def reset(self, cycles: int = 2) -> None:
        await FallingEdge(self.dut.aclk)
        self.dut.aresetn.value = 0
        for _ in range(cycles):
            await RisingEdge(self.dut.aclk)
            assert self.dut.s_axis_tready.value == 0, "s_axis_tready is not low in reset"
        self.source.stop()
        self.sink.clear()
        await FallingEdge(self.dut.aclk)
        self.dut.aresetn.value = 1
        await RisingEdge(self.dut.aclk)

    async def start(self, reset_cycles: int = 2) -> None:
        """Reset it, see that it is the design that the vectors are for, and let it run."""
        await self.reset(reset_cycles)
        self._running_ns = get_sim_time("ns")
        await self.expect("after reset", **self.vectors["constants"])
        for name, value in self.vectors["settings"].items():
            await self.write(name, value)
            if name == "control":
                self._running_ns = get_sim_time("ns")
        await self.wait(START_CYCLES)

    async def hold(self) -> None:
        """Reset the search through `control`, and leave it held."""
        await self.write("control", 1)
        for _ in range(self.vectors["patience"] // 4):  # a read takes that many cycles
            if await self.read("status") & HELD:
                assert not self.dut.s_axis_tready.value, "s_axis_tready is high while it is held"
                assert not self.sink.active, "a soft reset cut a packet short"
                self.source.stop()
                self.sink.clear()
                return
        raise AssertionError("a soft reset never ended")

    def never_stall(self) -> None:
        for channel in self.memory_channels:
            channel.queue_occupancy_limit = -1

    def stall_everything(self) -> None:
        for seed, channel in enumerate((self.source, self.sink, *self.memory_channels)):
            cocotb.start_soon(self._stall(channel, random.Random(seed)))

    async def _stall(self, channel: Any, rng: random.Random) -> None:
        """Spells of going and of pausing, mostly short, with now and then a long calm."""
        while True:
            for paused in (False, True):
                channel.pause = paused
                is_calm = not paused and rng.random() < 0.03
                cycles = rng.randint(1, 2000 if is_calm else rng.choice((2, 2, 6, 60)))
                await Timer(cycles * PERIOD_NS, "ns")

    def spectra(self) -> list[bytes]:
        """In the order that they are sent, each as its beats."""
        data, size = Path("input.bin").read_bytes(), self.vectors["spectrum_bytes"]
        return [data[start : start + size] for start in range(0, len(data), size)]

    def send(self, spectra: list[bytes], losses: Mapping[str, int] | None = None) -> None:
        """Call just after a rising edge. The cycle that it began is cycle 0."""
        self.source.start(spectra, self.vectors["round_spectra"], losses or {})
        self._zero_ns = get_sim_time("ns") + PERIOD_NS

    async def check(self, *, cycles: bool) -> None:
        """The output must be the model's and no more, and with `cycles` come just when it says."""
        if "events" in self.vectors:
            await self._check_events()
        else:
            await self._check_sums(cycles)
        for port, memory in self.memories.items():
            assert not memory.strays, f"{port} used {memory.strays[0]:#x}, outside its memory"

    async def check_irq(self, pending: int) -> None:
        """With just these interrupts pending, each enable raises `irq` only for its own."""
        await self.expect("at this point", interrupts=pending)
        for enabled in (OUTPUT, BUS_ERROR, FRAMING_ERROR, 0):
            await self.write("interrupt_enable", enabled)
            await self.wait(3)
            assert self.dut.irq.value == bool(pending & enabled), (
                f"irq is {self.dut.irq.value} while interrupts is {pending} and "
                f"interrupt_enable is {enabled}"
            )

    async def check_reports(self, framing_errors: int = 0) -> None:
        """After `check`, the registers must tell what happened, and the interrupts must clear."""
        await self.expect("after the run", status=0, framing_errors=framing_errors)
        pending = OUTPUT * self._has_output | FRAMING_ERROR * bool(framing_errors)
        await self.check_irq(pending)
        for cleared in (OUTPUT, FRAMING_ERROR):
            await self.write("interrupts", cleared)
            await self.check_irq(pending := pending & ~cleared)
        await self.write("snapshot", 1)
        passed = round((get_sim_time("ns") - self._running_ns) / PERIOD_NS)
        cycles = await self.read_wide("cycles")
        counts = {name: await self.read_wide(name) for name in _ACTIVITIES}
        assert abs(cycles - passed) < _SNAPSHOT_CYCLES, (
            f"register cycles is {cycles} after {passed} cycles"
        )
        assert counts["busy"] and sum(counts.values()) == cycles, (
            f"the counters {counts} do not account for {cycles} cycles with work in them"
        )

    def _cycle(self, steps: int) -> int:
        return round((get_time_from_sim_steps(steps, "ns") - self._zero_ns) / PERIOD_NS)

    async def _check_sums(self, cycles: bool) -> None:
        code, patience = self.vectors["sum_format"], self.vectors["patience"]
        sums = struct.iter_unpack(code, Path("sums.bin").read_bytes())
        for beam, trial, first_column, columns, first_cycle in self.vectors["packets"]:
            where = f"beam {beam}, trial {trial}, column"
            try:
                packet = await with_timeout(self.sink.recv(), patience * PERIOD_NS, "ns")
            except SimTimeoutError:
                raise AssertionError(f"{where} {first_column} never came") from None
            began, ended = self._cycle(packet.sim_time_start), self._cycle(packet.sim_time_end)
            found = packet.tid, packet.tuser, len(packet.tdata)
            assert found == (beam, trial, columns), (
                f"{where} {first_column}: the packet of cycle {began} has the beam, trial and "
                f"length {found}, and should have {beam, trial, columns}"
            )
            for index, (word, (expected,)) in enumerate(zip(packet.tdata, sums, strict=False)):
                assert word == expected, (
                    f"{where} {first_column + index} is {word}, and the model has {expected} "
                    f"(in the packet of cycle {began})"
                )
            due = first_cycle, first_cycle + columns - 1
            assert not cycles or (began, ended) == due, (
                f"{where} {first_column}: the packet took cycles {began} to {ended}, and the "
                f"model has {due[0]} to {due[1]}"
            )
        self._has_output = True
        await self.wait(self.vectors["quiet_cycles"])
        assert self.sink.empty() and not self.dut.m_axis_tvalid.value, "output after the last sum"

    async def _check_events(self) -> None:
        due, progress, waited = self.vectors["packets_due"], (0, 0), 0
        while (packets := await self.read("packets")) < due or await self.read("search_status"):
            now = packets, self.source.spectra_sent
            progress, waited = now, (waited + _POLL_CYCLES) * (now == progress)
            assert waited < self.vectors["patience"], f"it stopped after {packets} of {due} packets"
            await self.wait(_POLL_CYCLES)
        await self.wait(_POLL_CYCLES)
        assert await self.read("dropped_events") == 0, "events were dropped"

        found, self._has_output = [], not self.sink.empty()
        while not self.sink.empty():
            frame = self.sink.recv_nowait()
            (word,), event = frame.tdata, {"beam": frame.tid, "trial": frame.tuser}
            for name, bits in self.vectors["event_fields"].items():
                word, event[name] = divmod(word, 1 << bits)
            # The last columns' events wait for columns that are never sent.
            summed, step = self.vectors["summed"][frame.tid], self.vectors["steps"][frame.tuser]
            if event["column"] < summed // step - self.vectors["flush_columns"]:
                found.append(event)
        names = self.vectors["event_order"]
        ours, models = (
            Counter(tuple(event[name] for name in names) for event in events)
            for events in (found, self.vectors["events"])
        )
        if wrong := (ours - models) + (models - ours):
            first = min(wrong)
            event = dict(zip(names, first, strict=True))
            whose = "is not one of the model's" if ours[first] > models[first] else "never came"
            raise AssertionError(
                f"beam {event['beam']}, trial {event['trial']}, column {event['column']}: the "
                f"event with snr {event['snr']} and width {event['width']} {whose}"
            )


@cocotb.test()
async def tables(dut: Any) -> None:
    """The ROMs hold the survey's tables, even the words that the vectors do not reach."""
    bench = Bench(dut)
    await bench.start()
    await bench.wait(bench.vectors["hash_cycles"])
    found, expected = await bench.read("tables_hash"), bench.vectors["tables_hash"]
    assert found == expected, (
        f"tables_hash is {found:#010x}, and the survey's is {expected:#010x}: "
        "an image is spoilt, missing or stale"
    )


@cocotb.test()
async def registers(dut: Any) -> None:
    """They start right and keep what is written, and an error on any memory port is reported."""
    bench = Bench(dut)
    await bench.reset()
    await bench.expect("after reset", **bench.vectors.get("after_reset", {}))
    await bench.check_irq(0)
    await bench.hold()
    for name, values in bench.vectors.get("writes", {}).items():
        for value in values:
            await bench.write(name, value)
            await bench.expect("after a write", **{name: value})
    for port, memory in bench.memories.items():
        await bench.start()
        size, memory.size = memory.size, 0
        bench.send(bench.spectra())
        for _ in range(0, bench.vectors["patience"], _POLL_CYCLES):
            await bench.wait(_POLL_CYCLES)
            if memory.strays:
                break
        await bench.wait(START_CYCLES)
        name = "status" if port == "m_axi" else "search_status"
        assert await bench.read(name) & 1, f"register {name} does not show an error on {port}"
        await bench.write("interrupt_enable", BUS_ERROR)
        await bench.wait(3)
        assert dut.irq.value == 1, f"irq is not raised by an error on {port}"
        await bench.hold()
        await bench.expect("after a soft reset", status=HELD)
        await bench.check_irq(0)
        memory.size = size


@cocotb.test()
async def exact(dut: Any) -> None:
    """With no stalls, every word is the model's, and every sum comes on the predicted cycle."""
    bench = Bench(dut)
    bench.never_stall()
    await bench.start()
    bench.send(bench.spectra())
    await bench.check(cycles=True)
    await bench.check_reports()


@cocotb.test()
async def stalls(dut: Any) -> None:
    """The same words, with gaps in the input, stalls on the output and a memory that dawdles."""
    bench = Bench(dut)
    await bench.start()
    bench.stall_everything()
    bench.send(bench.spectra())
    await bench.check(cycles=False)


@cocotb.test(skip=not hasattr(getattr(cocotb, "top", None), "s_axis_tlast"))
async def lost_beats(dut: Any) -> None:
    """The same words, though beats are lost: the input is blank just where they are."""
    bench = Bench(dut)
    losses = bench.vectors.get("losses", {})
    bench.never_stall()
    await bench.start()
    bench.send(bench.spectra(), losses)
    await bench.check(cycles=False)
    await bench.check_reports(framing_errors=len(losses))
