"""Logic for wide bursts, built only when slowness > 0.

It lengthens the baseline's time constant, and adds the common level's correction back while the
common level varies no more than noise would make it.
"""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.lib.fixed_point import Pipeline, rounded_shift
from tardis_hw.lib.parts import delayed
from tardis_model.conditioning import conditioner as twin

COMMON_MODE_CYCLES = 14  # the latency of `follow_common_mode`


def common_mode_layout(built: twin.Conditioning) -> data.StructLayout:
    # A deviation above SUDDEN_DEVIATION is never restored, which bounds this field.
    max_restored = built.deviation_limit(twin.SUDDEN_DEVIATION) // twin.UNIT_BOOST
    return data.StructLayout(
        {
            "slow_common": signed(twin.COMMON_BITS + built.slowness),
            "mean_deviation": built.deviation_limit(twin.MAX_DEVIATION).bit_length()
            + twin.DEVIATION_FRACTION,
            "restored_level": range(-max_restored, max_restored + 1),
        }
    )


def slowdown_for(m: Module, age: Value, slowness: Value, most: int) -> Any:
    """Log2 of the factor on the means' time constant at this `age`. Latency: 2 cycles."""
    slowdown = Signal(range(most + 1), reset_less=True)
    m.d.sync += slowdown.eq(0)
    for one in range(1, most + 1):
        with m.If(delayed(m, age[twin.SLOW_SHIFT + one :].any() & (slowness >= one))):
            m.d.sync += slowdown.eq(one)
    return slowdown


def follow_common_mode(
    m: Module,
    built: twin.Conditioning,
    old: Any,
    common: Value,
    boost: Value,
    slowdowns: Any,
    resets_means: Value,
) -> Any:
    """The next value of the `common_mode_layout` state `old`.

    It is valid once every input has been stable for COMMON_MODE_CYCLES. `slowdowns` is a pair: the
    result of `slowdown_for`, and the slowness.
    """
    (slowdown, slowness), most = slowdowns, built.deviation_limit(twin.MAX_DEVIATION)
    pipe = Pipeline(m, Const(1), common=common)
    pipe.step()
    pipe.step(deviation=pipe.common - old.slow_common.shift_right(built.slowness))
    move = delayed(m, rounded_shift(pipe.deviation, twin.SLOW_SHIFT)).shift_left(built.slowness)
    slow_common = delayed(m, Mux(resets_means, 0, old.slow_common + delayed(m, move >> slowdown)))

    pipe.step(deviation=rounded_shift(pipe.deviation, twin.COMMON_FRACTION))
    deviation = pipe.deviation
    pipe.step(size=abs(deviation)[: twin.COMMON_BITS - twin.COMMON_FRACTION + 1])
    pipe.multiply("size", pipe.size, boost)
    is_sudden = delayed(
        m, resets_means | (pipe.size > built.deviation_limit(twin.SUDDEN_DEVIATION))
    )
    pipe.step(size=Mux(pipe.size < most, pipe.size[: most.bit_length()], most))
    error = pipe.size.shift_left(twin.DEVIATION_FRACTION) - old.mean_deviation
    pipe.step(change=error.shift_right(twin.SLOW_SHIFT))
    pipe.shift_right("change", slowdown)
    mean_deviation = (old.mean_deviation + pipe.change)[: len(old.mean_deviation)]
    pipe.step(mean_deviation=Mux(is_sudden, most << twin.DEVIATION_FRACTION, mean_deviation))
    mean_deviation = pipe.mean_deviation
    pipe.step(
        is_quiet=mean_deviation[twin.DEVIATION_FRACTION :]
        < built.deviation_limit(twin.QUIET_DEVIATION)
    )
    is_ready = delayed(m, slowness.any() & (slowness <= slowdown + 1))
    pipe.step(restored_level=Mux(pipe.is_quiet & is_ready, deviation, 0))
    assert pipe.stage == COMMON_MODE_CYCLES
    return Cat(slow_common[: len(old.slow_common)], mean_deviation, pipe.restored_level)
