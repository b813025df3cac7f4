"""The DRAM chips, each with the PHY and the clocks that LiteDRAM needs for it on an ECP5."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import migen
from amaranth import ClockDomain
from litedram import modules
from litedram.phy import ECP5DDRPHY, GENSDRPHY
from litex.build.io import DDROutput
from litex.soc.cores.clock import ECP5PLL
from migen.genlib.resetsync import AsyncResetSynchronizer

from tardis_boards.generated import Generated, wires_of

_COMMAND_PINS = {"a": "a", "ba": "ba", "ras_n": "ras", "cas_n": "cas", "we_n": "we", "cs_n": "cs?"}
_POWER_ON_BITS = 16
_START_UP_HZ = 25e6


class MT41K256M16(modules.MT41K256M16):
    """LiteDRAM's module, with tRFC in nanoseconds.

    LiteDRAM gives tRFC as 208 clocks of DDR3-1600. At our slow clock that is five times the 260 ns
    that the chip needs, and refresh would take a fifth of the memory's time.
    """

    def get_speedgrade_timing(self, name: str) -> Any:
        return (None, 260) if name == "tRFC" else super().get_speedgrade_timing(name)


def _pll(core: Generated, platform: Any) -> Any:
    """A PLL on the board's clock, held in reset until that has been running for a while."""
    power_on = core.domain("power_on")
    pad = core.port("i", "reference", wires_of(platform.request(platform.default_clk, dir="-")))
    waited = migen.Signal(_POWER_ON_BITS + 1)
    core.sync.power_on += migen.If(~waited[-1], waited.eq(waited + 1))
    core.submodules.pll = pll = ECP5PLL()
    core.comb += [power_on.clk.eq(pad), power_on.rst.eq(0), pll.reset.eq(~waited[-1])]
    pll.register_clkin(pad, platform.default_clk_frequency)
    return pll


def _export_clock(core: Generated, domain: Any, sync: ClockDomain) -> None:
    core.connect_output("clock_out", domain.clk, sync.clk)
    core.connect_output("reset_out", domain.rst, sync.rst)


def _first_rank(core: Generated, resource: Any) -> SimpleNamespace:
    """The resource's pins for its first rank of chips. Any other rank is held idle."""
    pins = SimpleNamespace(**vars(resource))
    for name, level in (("cs", 1), ("clk_en", 0), ("odt", 0)):
        if hasattr(pins, name) and len(ranks := getattr(pins, name)) > 1:
            setattr(pins, name, ranks[:1])
            idle = migen.Replicate(level, len(ranks) - 1)
            core.connect_output(f"idle_{name}", idle, ranks[1:].io)
    return pins


def _unconnected_pads(data_bits: int, **widths: int) -> SimpleNamespace:
    widths |= {"ras_n": 1, "cas_n": 1, "we_n": 1, "dm": data_bits // 8, "dq": data_bits}
    return SimpleNamespace(**{name: migen.Signal(bits, name=name) for name, bits in widths.items()})


@dataclass(frozen=True)
class Ddr3Chip:
    """DDR3 of 16 bits, clocked at twice the rate of the logic. `module` is LiteDRAM's class."""

    module: Any
    resource: str = "ddr3"
    rate, has_taps, data_bits = "1:2", True, 16

    def settings(self, clock_hz: int) -> Any:
        return ECP5DDRPHY(
            _unconnected_pads(self.data_bits, a=15, ba=3, clk_p=1, dqs_p=2), clock_hz
        ).settings

    def add_phy(self, core: Generated, platform: Any, sync: ClockDomain, clock_hz: int) -> Any:
        pins = _COMMAND_PINS | {"dm": "dm", "dq": "dq", "dqs_p": "dqs", "clk_p": "clk"}
        pins |= {"cke": "clk_en?", "odt": "odt?", "reset_n": "rst?"}
        resource = _first_rank(core, platform.request(self.resource, dir="-"))
        phy = ECP5DDRPHY(core.pads("ddr3", resource, **pins), clock_hz)
        pll = _pll(core, platform)
        logic, edge, unstopped, start_up = map(core.domain, ("sys", "sys2x", "unstopped", "init"))
        pll.create_clkout(unstopped, 2 * clock_hz, margin=0)
        pll.create_clkout(start_up, _START_UP_HZ)
        core.specials += [
            migen.Instance(
                "ECLKSYNCB", i_ECLKI=unstopped.clk, i_STOP=phy.init.stop, o_ECLKO=edge.clk
            ),
            migen.Instance(
                "CLKDIVF",
                p_DIV="2.0",
                i_ALIGNWD=0,
                i_CLKI=edge.clk,
                i_RST=phy.init.reset,
                o_CDIVX=logic.clk,
            ),
            AsyncResetSynchronizer(logic, ~pll.locked | phy.init.reset),
        ]
        _export_clock(core, logic, sync)
        return phy


@dataclass(frozen=True)
class SdrChip:
    """SDRAM, clocked a quarter of a cycle after the logic. `module` is LiteDRAM's class."""

    module: Any
    resource: str = "sdram"
    data_bits: int = 16  # of all the chips side by side
    rate, has_taps = "1:1", False

    def settings(self, clock_hz: int) -> Any:
        return GENSDRPHY(_unconnected_pads(self.data_bits, a=13, ba=2), clock_hz).settings

    def add_phy(self, core: Generated, platform: Any, sync: ClockDomain, clock_hz: int) -> Any:
        resource = _first_rank(core, platform.request(self.resource, dir="-"))
        pins = _COMMAND_PINS | {"dm": "dqm?", "dq": "dq", "cke": "clk_en?"}
        phy = GENSDRPHY(core.pads("sdram", resource, **pins), clock_hz)
        pll = _pll(core, platform)
        logic, late = core.domain("sys"), core.domain("late")
        pll.create_clkout(logic, clock_hz, margin=0)
        pll.create_clkout(late, clock_hz, phase=90, margin=0)
        core.specials += DDROutput(1, 0, core.pads("sdram", resource, clk="clk").clk, late.clk)
        _export_clock(core, logic, sync)
        return phy
