"""The iCE40 UltraPlus's own 128 KiB of single-port RAM, and its PLL."""

from dataclasses import dataclass
from typing import Any

from amaranth import ClockDomain, Const, Instance, Module, Signal
from amaranth.lib import cdc, memory

from tardis_boards.board import VerilogFiles
from tardis_hw.lib.parts import delayed
from tardis_model.errors import TardisError

_VCO_RANGE_HZ = (533e6, 1066e6)
_SETTLING_BITS = 10  # block RAM reads as zeros for some microseconds after configuration


@dataclass(frozen=True)
class Spram:
    """Used a byte at a time: a core that is twice as wide does not fit beside the link."""

    word_bytes: int = 1

    def check(self, platform: Any, clock_hz: int) -> None:
        if platform.device != "iCE40UP5K":
            raise TardisError(f"Spram needs an iCE40UP5K, and its FPGA is {platform.device}")

    def add(self, m: Module, platform: Any, user: Any, words: int, clock_hz: int) -> VerilogFiles:
        if platform:
            _add_clock(m, platform, clock_hz)
        command = delayed(m, user.commands.payload)
        half, address = command.address[0], command.address[1:]
        ram = memory.Memory(shape=16, depth=-(-words // 2), init=[], attrs={"ram_style": "huge"})
        m.submodules.spram = ram
        write, read = ram.write_port(granularity=8), ram.read_port()
        valid = delayed(m, user.commands.valid, reset=True)
        m.d.comb += [
            user.ready.eq(1),
            user.commands.ready.eq(1),
            write.addr.eq(address),
            write.data.eq(command.word.replicate(2)),
            write.en.eq((valid & command.write) << half),
            read.addr.eq(address),
            read.en.eq(~write.en.any()),
            user.words.payload.eq(read.data.word_select(delayed(m, half), 8)),
        ]
        m.d.sync += user.words.valid.eq(valid & ~command.write)
        return {}


def _add_clock(m: Module, platform: Any, clock_hz: int) -> None:
    reference_hz = platform.default_clk_frequency
    halvings = next(n for n in range(1, 7) if clock_hz << n >= _VCO_RANGE_HZ[0])
    multiplier, remainder = divmod(clock_hz << halvings, round(reference_hz))
    assert not remainder and clock_hz << halvings <= _VCO_RANGE_HZ[1]
    m.domains.sync = sync = ClockDomain()
    m.domains.settling = settling = ClockDomain()
    locked = Signal()
    m.submodules.pll = Instance(
        "SB_PLL40_PAD",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=Const(0, 4),
        p_DIVF=Const(multiplier - 1, 7),
        p_DIVQ=Const(halvings, 3),
        p_FILTER_RANGE=Const(1, 3),
        i_PACKAGEPIN=platform.request(platform.default_clk, dir="-").io,
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=sync.clk,
        o_LOCK=locked,
    )
    m.submodules.lock = cdc.ResetSynchronizer(~locked, domain="settling")
    waited = Signal(_SETTLING_BITS + 1)
    m.d.settling += waited.eq(waited + ~waited[-1])
    m.d.comb += settling.clk.eq(sync.clk), sync.rst.eq(~waited[-1])
