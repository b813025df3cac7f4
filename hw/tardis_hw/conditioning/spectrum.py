"""Sums and tests over the channels of one spectrum."""

from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed

from tardis_hw.lib.fixed_point import Pipeline
from tardis_hw.lib.parts import delayed
from tardis_model.conditioning import conditioner as twin
from tardis_model.hardware.tables.shape import bits_for


class SpectrumSums(NamedTuple):
    """Valid from shortly after a spectrum's last channel until the next spectrum begins."""

    total: Any  # of the usable samples
    level_dropped: Any  # nearly all samples are below DROPOUT, so the band's level has fallen
    is_broad: Any  # each quarter of the active channels holds over a sixteenth of the total


def running_sum(m: Module, pipe: Pipeline, value: Value, shape: Any, restart: Value) -> Any:
    """A register that adds `value` in each cycle that `pipe` is valid. `restart` clears it."""
    total = Signal(shape, reset_less=True)
    with m.If(restart):
        m.d.sync += total.eq(0)
    with m.Elif(pipe.valid):
        m.d.sync += total.eq(total + value)
    return total


def is_new(m: Module, pipe: Pipeline, channels: int, restart: Value) -> Any:
    """Whether the spectrum is real data: not all zero, and not a repeat of the previous one.

    `pipe` must have `raw`, and `before`, the same channel's previous sample.
    """
    signs = [pipe.raw.any()]
    if channels >= twin.MIN_COMMON_CHANNELS:
        signs.append(pipe.raw != pipe.before)
    seen, valid = Signal(len(signs)), delayed(m, pipe.valid, reset=True)
    now = delayed(m, Cat(signs))
    m.d.sync += seen.eq(Mux(restart, 0, seen | Mux(valid, now, 0)))
    return delayed(m, seen.all())


def measure(
    m: Module, pipe: Pipeline, active: Value, checks_impulses: Value, sum_bits: int, restart: Value
) -> SpectrumSums:
    """Sum a spectrum from `normal`, `active` and `usable` in `pipe`.

    The total is ready two cycles after the last channel leaves `pipe`.
    """
    # Each active channel takes 4 from `room`; a quarter ends when that runs out.
    room = Signal(signed(len(active) + 3), reset_less=True)
    is_full, refill = room <= 4, delayed(m, active - 4)
    with m.If(restart):
        m.d.sync += room.eq(active)
    with m.Elif(pipe.valid & pipe.active):
        m.d.sync += room.eq(room + Mux(is_full, refill, -4))
    pipe.step(
        signal=Mux(pipe.valid & pipe.usable, pipe.normal, 0),
        with_dropouts=Mux(pipe.active, pipe.normal, 0),
        ends=pipe.valid & pipe.active & is_full,
    )
    total = running_sum(m, pipe, pipe.signal, signed(sum_bits), restart)
    with_dropouts = running_sum(m, pipe, pipe.with_dropouts, signed(sum_bits), restart)
    usable = running_sum(m, pipe, pipe.usable, len(active), restart)
    level_dropped = delayed(
        m, checks_impulses & (usable.shift_left(bits_for(twin.LEVEL_DROP_RATIO)) < active)
    )

    # When the level has dropped the mean is negative, so the quarters are not used.
    quarter, least = (Signal(signed(sum_bits), reset_less=True) for _ in range(2))
    ended = delayed(m, pipe.ends)
    m.d.sync += quarter.eq(Mux(ended, 0, quarter) + pipe.signal)
    with m.If(ended & (quarter < least)):
        m.d.sync += least.eq(quarter)
    with m.If(restart):
        m.d.sync += quarter.eq(0), least.eq((1 << sum_bits - 1) - 1)
    is_broad = delayed(m, least.shift_left(4) > total)
    return SpectrumSums(Mux(level_dropped, with_dropouts, total), level_dropped, is_broad)
