"""Arithmetic that the conditioner and the detector share."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import delayed

MULTIPLY_CYCLES = 3


class Pipeline:
    """A builder for pipelines of named values that advance every cycle and never stall.

    It adds its logic to `m`. The first stage has `values` and their strobe `valid`. `pipe.x` is `x`
    at the newest stage, and the registers that delay it to there are added as needed.
    """

    def __init__(self, m: Module, valid: Value, **values: Any) -> None:
        # A module of its own, so that naming a value under an `If` does not gate its registers.
        self._m, self.stage = Module(), 0
        m.submodules += self._m
        self._values = {name: (value, 0) for name, value in (values | {"valid": valid}).items()}

    def __getattr__(self, name: str) -> Any:
        value, stage = self._values[name]
        value = delayed(self._m, value, self.stage - stage, reset=name == "valid")
        self._values[name] = value, self.stage
        return value

    def step(self, **values: Any) -> None:
        """Begin a new stage, with `values` in registers."""
        self.stage += 1
        self.join(**{name: delayed(self._m, value) for name, value in values.items()})

    def wait(self, cycles: int) -> None:
        self.stage += cycles

    def join(self, **values: Any) -> None:
        """Add values that are already aligned with the newest stage."""
        self._values |= {name: (value, self.stage) for name, value in values.items()}

    def multiply(self, name: str, one: Value, other: Value, shift: int = 0) -> None:
        """Advance MULTIPLY_CYCLES stages, and add `name`, which is `one * other >> shift`."""
        self.wait(MULTIPLY_CYCLES)
        self.join(**{name: product(self._m, one, other, shift)})

    def shift_right(self, name: str, amount: Value) -> None:
        """Shift by 0 to 15 places, in two stages."""
        self.join(coarse_shift=amount[2:])
        self.step(**{name: getattr(self, name) >> amount[:2]})
        self.step(**{name: getattr(self, name) >> Cat(0, 0, self.coarse_shift)})


def product(m: Module, one: Value, other: Value, shift: int = 0) -> Any:
    """`one * other >> shift`, MULTIPLY_CYCLES later. Both inputs should come from registers.

    DSP blocks lie far from most logic, so the routes to and from them each get a cycle.
    """
    return delayed(m, (delayed(m, one) * delayed(m, other)).shift_right(shift), 2)


def saturated(value: Value, bits: int) -> Value:
    """A signed `value`, saturated or sign-extended to exactly `bits` signed bits."""
    if len(value) <= bits:
        return Cat(value, value[-1].replicate(bits - len(value))).as_signed()
    top = value[bits - 1 :]
    limit = Cat((~value[-1]).replicate(bits - 1), value[-1])
    return Mux(top.all() | ~top.any(), value[:bits], limit).as_signed()


def clamped(value: Value, bits: int, most: int | None = None) -> Value:
    """A signed `value`, clamped to what `bits` unsigned bits hold, or to a lower `most`."""
    low, is_over, full = value[:bits], value[bits:].any(), (1 << bits) - 1
    if most not in (None, full):
        is_over |= low > most
    return Mux(value[-1], 0, Mux(is_over, most or full, low))


def rounded_shift(value: Value, shift: int) -> Value:
    """Divide by a power of two; halves round up."""
    return (value + (1 << shift >> 1)).shift_right(shift)


class FloorDivider(wiring.Component):
    """Compute `dividend // divisor`, one bit per cycle.

    Ports:

    - `start`: a pulse takes `dividend`, which is signed and has `bits` bits.
    - `divisor`: unsigned, of `divisor_bits`. It must stay constant during the division.
    - `done`: pulses `bits` + 2 cycles after `start`.
    - `quotient`: the signed result, held until the next `start`.
    """

    def __init__(self, bits: int, divisor_bits: int) -> None:
        self._bits = bits
        super().__init__(
            {
                "start": In(1),
                "dividend": In(signed(bits)),
                "divisor": In(divisor_bits),
                "done": Out(1),
                "quotient": Out(signed(bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # For a negative a, floor(a / b) is ~(~a // b).
        negative, busy = Signal(), Signal()
        digits = Signal(self._bits, reset_less=True)
        remainder = Signal.like(self.divisor, reset_less=True)
        left = Signal(range(self._bits), reset_less=True)
        trial = Cat(digits[-1], remainder)
        less = trial - self.divisor
        m.d.sync += self.done.eq(delayed(m, busy & (left == 0), reset=True))
        m.d.sync += self.quotient.eq(digits ^ negative.replicate(self._bits))
        with m.If(self.start):
            m.d.sync += negative.eq(self.dividend[-1]), busy.eq(1), left.eq(self._bits - 1)
            m.d.sync += digits.eq(self.dividend ^ self.dividend[-1].replicate(self._bits))
            m.d.sync += remainder.eq(0)
        with m.Elif(busy):
            m.d.sync += digits.eq(Cat(~less[-1], digits)), remainder.eq(Mux(less[-1], trial, less))
            m.d.sync += left.eq(left - 1), busy.eq(left != 0)
        return m
