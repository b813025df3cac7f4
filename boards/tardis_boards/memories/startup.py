"""Starting a DRAM with no processor: the power-up sequence, read training and a memory test."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import count_to, count_up, delayed
from tardis_hw.node.shared_memory import memory_signature
from tardis_model.hardware.link.registers import BITSLIPS, DELAYS, TRAINING_MAPS

BYTE_LANES = len(TRAINING_MAPS)
WORD_BITS = 128
PINS = data.StructLayout(
    dict.fromkeys(("reset_n", "cke", "odt", "cs", "ras", "cas", "we"), 1)
    | {"address": 16, "bank": 3}
)
TAPS = data.StructLayout(
    {"select": BYTE_LANES} | dict.fromkeys(("reset", "delay", "bitslip", "forget_bursts"), 1)
)
_SETTING = data.StructLayout({"delay": 3, "bitslip": 2})
_STROBES = ("cs", "ras", "cas", "we")
# Every pin toggles, and no beat repeats, so that a slipped beat shows.
_PATTERNS = (
    0x55AA_AA55_0FF0_F00F_33CC_CC33_FF00_00FF,
    0x9E37_79B9_7F4A_7C15_F39C_C060_5CED_C834,
    0x0180_0240_0420_0810_1008_2004_4002_8001,
    0xFE7F_FDBF_FBDF_F7EF_EFF7_DFFB_BFFD_7FFE,
)


class PowerUpStep(NamedTuple):
    pins: dict[str, int]  # fields of `PINS`; the command pins last one cycle, and the others hold
    cycles: int


class PowerUp(wiring.Component):
    """Drives `pins` through `steps` once, and then raises `done`."""

    def __init__(self, steps: Sequence[PowerUpStep]) -> None:
        self._steps = steps
        super().__init__({"pins": Out(PINS), "done": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, steps = Module(), self._steps
        index, left = Signal(range(len(steps) + 1)), Signal(range(max(s.cycles for s in steps)))
        m.d.sync += [self.pins[name].eq(0) for name in _STROBES]
        with m.If(left != 0):
            m.d.sync += left.eq(left - 1)
        with m.Else(), m.Switch(index):
            for number, step in enumerate(steps):
                with m.Case(number):
                    m.d.sync += self.pins.eq(PINS.const(step.pins)), left.eq(step.cycles - 1)
                    m.d.sync += index.eq(number + 1)
            with m.Default():
                m.d.sync += self.done.eq(1)
        return m


class Trainer(wiring.Component):
    """Once `powered`, finds each byte lane's read timing, tests the memory and connects `user`.

    It writes a few words, and reads them back at every delay and bitslip. Each byte lane gets the
    middle of its widest range of good delays. Without `has_taps` this training is skipped.

    The test writes a different word at each address that is a power of two, and then at 0, so that
    a stuck or shorted address line makes one word overwrite another. If the test fails,
    `user.failed` rises and no command is accepted.

    `bursts_seen` comes from the PHY's DQS burst detectors.
    """

    def __init__(self, words: int, has_taps: bool) -> None:
        self._has_taps = has_taps
        port = memory_signature(words, WORD_BITS)
        super().__init__(
            {
                "user": In(port),
                "commands": port.members["commands"],
                "words": port.members["words"],
                "powered": In(1),
                "taps": Out(TAPS),
                "bursts_seen": In(BYTE_LANES, init=(1 << BYTE_LANES) - 1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, user, commands = Module(), self.user, self.commands
        address = Signal.like(commands.p.address, init=1)
        sent, checked = Signal(range(len(address) + 1)), Signal(range(len(address) + 1))
        tried, is_last_try = Signal(_SETTING), Signal(init=not self._has_taps)
        last = Mux(is_last_try, len(address), len(_PATTERNS) - 1)
        best = [Signal(_SETTING, name="best") for _ in range(BYTE_LANES)]
        widest = [Signal(range(DELAYS + 1), name="widest") for _ in range(BYTE_LANES)]
        wrong, adjusting = Signal(BYTE_LANES), Signal()
        adjusted = self._adjust(m, adjusting, [Mux(is_last_try, one, tried) for one in best])
        passes = ~wrong & self.bursts_seen

        m.d.comb += commands.payload.eq(user.commands.payload), user.words.p.eq(self.words.p)
        m.d.comb += [
            user.training[16 * n :][:16].eq(Cat(best[n], widest[n])) for n in range(BYTE_LANES)
        ]

        def send(write: int, then: str) -> None:
            m.d.comb += commands.valid.eq(1), commands.p.write.eq(write)
            m.d.comb += commands.p.address.eq(address), commands.p.word.eq(_test_word(sent))
            with m.If(commands.ready):
                m.d.sync += address.eq(address << 1)
                with m.If(count_to(m, sent, last)):
                    m.d.sync += address.eq(1)
                    m.next = then

        errors, arrives = Signal(WORD_BITS), self.words.valid & ~user.ready
        m.d.comb += errors.eq(self.words.payload ^ _test_word(checked))
        by_lane = (
            Cat(errors[8 * lane + bit :: 8 * BYTE_LANES] for bit in range(8))
            for lane in range(BYTE_LANES)
        )
        differs = delayed(m, Cat(bits.any() for bits in by_lane))
        all_arrived, all_checked, faults = Signal(), Signal(), user.faults[: len(address) + 1]
        with m.If(arrives):
            m.d.sync += all_arrived.eq(count_to(m, checked, last))
        with m.If(delayed(m, arrives, reset=True)):
            m.d.sync += wrong.eq(wrong | differs), all_checked.eq(all_arrived)
            m.d.sync += faults.eq(Cat(faults[1:], differs.any()))

        with m.FSM():
            with m.State("off"), m.If(self.powered):
                m.next = "write"
            with m.State("write"):
                send(1, "flush")
            # Adjusting the taps pauses DQS, so the writes must finish first. A read ensures that.
            with m.State("flush"):
                send(0, "flushed")
            with m.State("flushed"), m.If(all_checked):
                m.next = "adjust"
            with m.State("adjust"):
                m.d.comb += adjusting.eq(1)
                m.d.sync += wrong.eq(0), all_checked.eq(0)
                with m.If(adjusted if self._has_taps else 1):
                    m.next = "read"
            with m.State("read"):
                send(0, "check")
            with m.State("check"), m.If(all_checked):
                with m.If(is_last_try):
                    m.d.sync += user.ready.eq(passes.all()), user.failed.eq(~passes.all())
                    m.next = "done"
                with m.Else():
                    for lane, found in enumerate(user.training_maps):
                        _keep_widest(m, passes[lane], tried, best[lane], widest[lane])
                        m.d.sync += found.eq(Cat(found[1:], passes[lane]))
                    m.d.sync += all_checked.eq(0)
                    m.next = "adjust"
                    with m.If(count_up(m, tried.as_value(), DELAYS * BITSLIPS)):
                        m.d.sync += is_last_try.eq(1)
                        m.next = "write"
            with m.State("done"):
                pass
        with m.If(user.ready):
            m.d.comb += commands.valid.eq(user.commands.valid)
            m.d.comb += (
                user.commands.ready.eq(commands.ready),
                user.words.valid.eq(self.words.valid),
            )
        return m

    def _adjust(self, m: Module, adjusting: Signal, settings: Sequence[Value]) -> Value:
        """Apply each byte lane's setting. The PHY can only reset a tap or increment it."""
        timer = Signal(data.StructLayout({"tick": 4, "phase": 4, "lane": 1}))
        m.d.sync += timer.eq(Mux(adjusting, timer.as_value() + 1, 0)), self.taps.eq(0)
        setting = _SETTING(Mux(timer.lane, settings[1], settings[0]))
        with m.If(adjusting):
            with m.If(timer.phase <= DELAYS):
                m.d.sync += self.taps.select.eq(1 << timer.lane)
                with m.If(timer.tick == 8):
                    m.d.sync += self.taps.reset.eq(timer.phase == 0)
                    for name in ("delay", "bitslip"):
                        steps = (timer.phase > 0) & (timer.phase <= setting[name])
                        m.d.sync += self.taps[name].eq(steps)
            # Pausing both byte lanes at once realigns their DQS strobes.
            with m.If(timer.phase == DELAYS + 2):
                m.d.sync += self.taps.select.eq(-1)
            m.d.sync += self.taps.forget_bursts.eq(timer.phase.all())
        return timer.as_value().all()


def _test_word(index: Value) -> Value:
    """The patterns in turn, XORed with the number of the repeat so that every word differs."""
    return Array(Const(pattern, WORD_BITS) for pattern in _PATTERNS)[index[:2]] ^ index[2:]


def _keep_widest(m: Module, passes: Value, tried: Any, best: Any, widest: Signal) -> None:
    run = Signal.like(widest)
    longer = (Mux(tried.delay == 0, 0, run) + 1)[: len(run)]
    m.d.sync += run.eq(Mux(passes, longer, 0))
    with m.If(passes & (longer > widest)):
        m.d.sync += widest.eq(longer), best.bitslip.eq(tried.bitslip)
        m.d.sync += best.delay.eq(tried.delay - longer[1:])
