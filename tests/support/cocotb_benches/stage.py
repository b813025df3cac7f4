"""A cocotb bench for one stage with a stream in, a stream out and a store for its state."""

import pickle
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cocotb
from amaranth import Module, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, RisingEdge, Timer, with_timeout
from cocotb.utils import get_sim_time

from support.cocotb_benches.runner import load_case
from tardis_hw.lib.records import WORD_BITS
from tardis_hw.lib.store import BlockRamStore

PERIOD_NS = 10
OUTCOME_FILE = "outcome.pickle"
_QUIET_CYCLES = 2000


class Stored(wiring.Component):
    """`stage` with its store in block RAM, plain words on its streams, and its `settings` as ports.

    `pulses` counts the cycles in which the stage's `dropped` is high.
    """

    def __init__(self, stage: Any, settings: Sequence[str]) -> None:
        self._stage, self._settings = stage, settings
        words = (stream.Signature(len(Value.cast(port.payload))) for port in (stage.i, stage.o))
        members = {"i": In(next(words)), "o": Out(next(words)), "pulses": Out(32)}
        super().__init__(members | {name: stage.signature.members[name] for name in settings})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.stage = stage = self._stage
        words = 1 << len(stage.store.read.p.address)
        m.submodules.store = store = BlockRamStore(words, WORD_BITS)
        wiring.connect(m, stage.store, store.store)
        for source, sink in ((self.i, stage.i), (stage.o, self.o)):
            m.d.comb += sink.payload.eq(source.payload), sink.valid.eq(source.valid)
            m.d.comb += source.ready.eq(sink.ready)
        m.d.comb += [getattr(stage, name).eq(getattr(self, name)) for name in self._settings]
        m.d.sync += self.pulses.eq(self.pulses + stage.dropped)
        return m


@dataclass(frozen=True)
class Case:
    words: Sequence[int]
    settings: Mapping[str, int]
    pause_chance: float = 0.0  # of a pause after each word, on both sides
    words_before_reset: Sequence[int] = ()
    output_blocked: bool = False  # until the last word is in


@dataclass
class Outcome:
    words: list[int] = field(default_factory=list)
    input_cycles: int = 0
    pulses: int = 0


async def _pause(dut: Any, cycles: int) -> None:
    """From one rising edge to another, without waking for those in between."""
    await Timer((cycles - 0.5) * PERIOD_NS, "ns")
    await RisingEdge(dut.aclk)


async def _handshake(dut: Any, other_side: Any) -> None:
    await RisingEdge(dut.aclk)
    while not other_side.value:
        await RisingEdge(other_side)
        await RisingEdge(dut.aclk)


async def _send(dut: Any, words: Sequence[int], pause_chance: float) -> None:
    rng = random.Random(1)
    for word in words:
        dut.i_payload.value, dut.i_valid.value = word, 1
        await _handshake(dut, dut.i_ready)
        if rng.random() < pause_chance:
            dut.i_payload.value, dut.i_valid.value = rng.getrandbits(len(dut.i_payload)), 0
            await _pause(dut, rng.choice((1, 1, 2, 40)))
    dut.i_valid.value = 0


async def _receive(dut: Any, words: list[int], pause_chance: float) -> None:
    rng = random.Random(2)
    while True:
        dut.o_ready.value = 1
        await _handshake(dut, dut.o_valid)
        words.append(int(dut.o_payload.value))
        if rng.random() < pause_chance:
            dut.o_ready.value = 0
            await _pause(dut, rng.choice((1, 1, 2, 150)))


async def _reset(dut: Any, cycles: int) -> None:
    await FallingEdge(dut.aclk)
    dut.aresetn.value = 0
    await Timer(cycles * PERIOD_NS, "ns")
    dut.aresetn.value = 1
    await RisingEdge(dut.aclk)


@cocotb.test()
async def stream_through(dut: Any) -> None:
    """Play the case, and leave its `Outcome` in OUTCOME_FILE."""
    case: Case = load_case()
    outcome = Outcome()
    dut.aresetn.value, dut.i_valid.value, dut.o_ready.value = 0, 0, 1
    for name, value in case.settings.items():
        getattr(dut, name).value = value
    Clock(dut.aclk, PERIOD_NS, "ns", impl="gpi").start()
    await _reset(dut, 2)
    patience_ns = 200 * PERIOD_NS * (len(case.words) + len(case.words_before_reset))
    if case.words_before_reset:
        await with_timeout(_send(dut, case.words_before_reset, 0), patience_ns, "ns")
        await _reset(dut, 1)

    receive = _receive(dut, outcome.words, case.pause_chance)
    dut.o_ready.value = 0
    if not case.output_blocked:
        cocotb.start_soon(receive)
    start_ns = get_sim_time("ns")
    await with_timeout(_send(dut, case.words, case.pause_chance), patience_ns, "ns")
    outcome.input_cycles = round((get_sim_time("ns") - start_ns) / PERIOD_NS)
    if case.output_blocked:
        await _pause(dut, _QUIET_CYCLES)
        cocotb.start_soon(receive)
    received = -1
    while received < len(outcome.words):
        received = len(outcome.words)
        await _pause(dut, _QUIET_CYCLES)
    outcome.pulses = int(dut.pulses.value)
    Path(OUTCOME_FILE).write_bytes(pickle.dumps(outcome))
