"""Registers, for any address map and any bus that can be bridged to REGISTER_BUS."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Const, Module, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import delayed

# `written` must hold its value in the cycle after `write`. `read` answers a cycle after `reads`.
REGISTER_BUS = wiring.Signature(
    {"write_address": Out(16), "write": Out(1), "written": Out(32)}
    | {"read_address": Out(16), "reads": Out(1), "read": In(32)}
)


class RegisterFile:
    """Adds registers to `m`, on a REGISTER_BUS `bus` at their named `addresses`.

    While `restarting`, each returns to its initial value; with `keeps_settings`, only counters do.
    """

    def __init__(
        self,
        m: Module,
        bus: Any,
        addresses: Mapping[str, int],
        restarting: Any,
        keeps_settings: bool = False,
    ) -> None:
        self._forgetting = 0 if keeps_settings else restarting
        self._m, self.bus, self._addresses, self._restarting = m, bus, addresses, restarting
        self._words: dict[str, Any] = {}

    def show(self, **words: Any) -> None:
        """Add read-only registers that read as these values."""
        self._words |= words

    def is_written(self, name: str) -> Any:
        """A pulse for each write to `name`, during which `bus.written` holds the value."""
        is_chosen = self.bus.write_address == self._addresses[name]
        return delayed(self._m, self.bus.write & is_chosen, reset=True)

    def setting(self, name: str, bits: int, first: int) -> Signal:
        value = Signal(bits, init=first, name=name)
        return self._add(name, value, self._forgetting, self.is_written(name), self.bus.written)

    def counter(self, name: str, pulse: Any, bits: int = 32) -> Signal:
        count = Signal(bits, name=name)
        return self._add(name, count, self._restarting, pulse, count + 1)

    def _add(self, name: str, word: Signal, resets: Any, changes: Any, value: Any) -> Signal:
        self._words[name] = word
        with self._m.If(resets):
            self._m.d.sync += word.eq(word.init)
        with self._m.Elif(changes):
            self._m.d.sync += word.eq(value)
        return word

    def finish(self, elsewhere: Any = 0) -> None:
        """Call once every register has been added. Other addresses read as `elsewhere`."""
        m, bus = self._m, self.bus
        with m.If(bus.reads), m.Switch(bus.read_address):
            for name, word in self._words.items():
                with m.Case(self._addresses[name]):
                    m.d.sync += bus.read.eq(word)
            with m.Default():
                m.d.sync += bus.read.eq(elsewhere)


def bridge_axi4_lite(m: Module, axi: Any) -> Any:
    """A REGISTER_BUS with byte addresses. It serves one write and one read at a time."""
    bus = REGISTER_BUS.create()
    m.d.sync += [
        axi.awready.eq(axi.awvalid & axi.wvalid & ~axi.bvalid & ~axi.awready),
        axi.bvalid.eq(axi.awready | axi.bvalid & ~axi.bready),
        bus.reads.eq(axi.arvalid & axi.arready),
        axi.rvalid.eq(bus.reads | axi.rvalid & ~axi.rready),
    ]
    m.d.comb += [
        axi.wready.eq(axi.awready),
        bus.write.eq(axi.awready),
        bus.write_address.eq(Cat(Const(0, 2), axi.awaddr[2:])),
        bus.written.eq(delayed(m, axi.wdata)),
        axi.arready.eq(~bus.reads & ~axi.rvalid & ~ResetSignal(allow_reset_less=True)),
        bus.read_address.eq(Cat(Const(0, 2), delayed(m, axi.araddr[2:]))),
        axi.rdata.eq(bus.read),
    ]
    return bus
