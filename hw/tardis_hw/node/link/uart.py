"""A UART with 8 data bits, no parity and one stop bit."""

from fractions import Fraction

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import cdc, stream, wiring
from amaranth.lib.wiring import In, Out

_FRAME_BITS = 10


def _bit_timer(m: Module, bit_cycles: Fraction, running: Value, first_fraction: Fraction) -> Value:
    """Pulse every `bit_cycles` on average while `running`, first after `first_fraction` of that."""
    period, step = bit_cycles.numerator, bit_cycles.denominator
    phase = Signal(range(period))
    ticks = phase >= period - step
    m.d.sync += phase.eq(
        Mux(running, phase + Mux(ticks, step - period, step), int(period * (1 - first_fraction)))
    )
    return running & ticks


class UartReceiver(wiring.Component):
    """Each byte on `line` is on `o` for a cycle, about 3 cycles after the middle of its stop bit.

    A bit lasts `bit_cycles`, which must be 4 or more unless the sender shares our clock. A byte
    with no stop bit is dropped.
    """

    def __init__(self, bit_cycles: Fraction) -> None:
        self._bit_cycles = bit_cycles
        super().__init__({"line": In(1, init=1), "o": Out(stream.Signature(8, always_ready=True))})

    def elaborate(self, platform: object) -> Module:
        m, line = Module(), Signal(init=1)
        m.submodules.line = cdc.FFSynchronizer(self.line, line, init=1)
        left = Signal(range(_FRAME_BITS + 1))
        # The edge is seen half a cycle late on average.
        middle = _bit_timer(m, self._bit_cycles, left != 0, (1 - 1 / self._bit_cycles) / 2)
        m.d.sync += self.o.valid.eq(0)
        with m.If((left == 0) & ~line):
            m.d.sync += left.eq(_FRAME_BITS)
        with m.Elif(middle):
            m.d.sync += left.eq(Mux((left == _FRAME_BITS) & line, 0, left - 1))
            with m.If(left == 1):
                m.d.sync += self.o.valid.eq(line)
            with m.Else():
                m.d.sync += self.o.payload.eq(Cat(self.o.payload[1:], line))
        return m


class UartTransmitter(wiring.Component):
    """Each byte on `i` starts on `line` a cycle after it is taken.

    It lasts for 10 bits of `bit_cycles` each, and the next is taken a cycle after that.
    """

    def __init__(self, bit_cycles: Fraction) -> None:
        self._bit_cycles = bit_cycles
        super().__init__({"i": In(stream.Signature(8)), "line": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m, bits, left = Module(), Signal(8), Signal(range(_FRAME_BITS + 1))
        ends_bit = _bit_timer(m, self._bit_cycles, left != 0, Fraction(1))
        m.d.comb += self.i.ready.eq(left == 0)
        with m.If(self.i.ready & self.i.valid):
            m.d.sync += bits.eq(self.i.payload), self.line.eq(0), left.eq(_FRAME_BITS)
        with m.Elif(ends_bit):
            m.d.sync += Cat(self.line, bits).eq(Cat(bits, 1)), left.eq(left - 1)
        return m
