"""What a conditioner with any slowness adds for a beam: its gear, and whether its band is calm."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.lib.fixed_point import Pipeline, rounded_shift
from tardis_hw.lib.parts import delayed
from tardis_model.conditioning import conditioner as twin

CALM_CYCLES = 14  # for `follow_calm` to take up a new common level


def calm_layout(built: twin.Conditioning) -> data.StructLayout:
    # A sudden straying ends the calm, so none so large is given back.
    max_given = built.straying(twin.SUDDEN_STRAYING) // twin.UNIT_BOOST
    return data.StructLayout(
        {
            "resting": signed(twin.COMMON_BITS + built.slowness),
            "unrest": built.straying(twin.MAX_STRAYING).bit_length() + twin.UNREST_FRACTION,
            "given_back": range(-max_given, max_given + 1),
        }
    )


def gear_for(m: Module, age: Value, slowness: Value, most: int) -> Any:
    """How far the means have slowed down, two cycles later."""
    gear = Signal(range(most + 1), reset_less=True)
    m.d.sync += gear.eq(0)
    for one in range(1, most + 1):
        with m.If(delayed(m, age[twin.SLOW_SHIFT + one :].any() & (slowness >= one))):
            m.d.sync += gear.eq(one)
    return gear


def follow_calm(
    m: Module,
    built: twin.Conditioning,
    old: Any,
    common: Value,
    boost: Value,
    gears: Any,
    relearns: Value,
) -> Any:
    """The `calm_layout` after `old`, once all that is given has held still for CALM_CYCLES.

    `gears` is the gear and the slowness.
    """
    (gear, slowness), most = gears, built.straying(twin.MAX_STRAYING)
    pipe = Pipeline(m, Const(1), common=common)
    pipe.step()
    pipe.step(strayed=pipe.common - old.resting.shift_right(built.slowness))
    move = delayed(m, rounded_shift(pipe.strayed, twin.SLOW_SHIFT)).shift_left(built.slowness)
    resting = delayed(m, Mux(relearns, 0, old.resting + delayed(m, move >> gear)))

    pipe.step(strayed=rounded_shift(pipe.strayed, twin.COMMON_FRACTION))
    strayed = pipe.strayed
    pipe.step(size=abs(strayed)[: twin.COMMON_BITS - twin.COMMON_FRACTION + 1])
    pipe.multiply("size", pipe.size, boost)
    is_sudden = delayed(m, relearns | (pipe.size > built.straying(twin.SUDDEN_STRAYING)))
    pipe.step(size=Mux(pipe.size < most, pipe.size[: most.bit_length()], most))
    lack = pipe.size.shift_left(twin.UNREST_FRACTION) - old.unrest
    pipe.step(change=lack.shift_right(twin.SLOW_SHIFT))
    pipe.shift_right("change", gear)
    unrest = (old.unrest + pipe.change)[: len(old.unrest)]
    pipe.step(unrest=Mux(is_sudden, most << twin.UNREST_FRACTION, unrest))
    unrest = pipe.unrest
    pipe.step(is_calm=unrest[twin.UNREST_FRACTION :] < built.straying(twin.CALM_UNREST))
    is_ready = delayed(m, slowness.any() & (slowness <= gear + 1))
    pipe.step(given_back=Mux(pipe.is_calm & is_ready, strayed, 0))
    assert pipe.stage == CALM_CYCLES
    return Cat(resting[: len(old.resting)], unrest, pipe.given_back)
