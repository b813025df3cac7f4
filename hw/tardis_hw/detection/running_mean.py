"""A trial's running mean, which follows as fast as it needs to."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.lib.fixed_point import Pipeline, clamped, saturated
from tardis_hw.lib.parts import delayed
from tardis_model.detection import detector as twin
from tardis_model.hardware.tables.shape import bits_for

_COLUMN_BITS = bits_for(twin.MEAN_COLUMNS)


class RunningMean:
    """`state` is saved for each beam and trial."""

    def __init__(self) -> None:
        fields = {
            "mean": signed(twin.SAMPLE_BITS + twin.MEAN_FRACTION),
            "total": signed(twin.SAMPLE_BITS + _COLUMN_BITS),  # of the samples since its update
            "urgency": range(twin.MAX_URGENCY + 1),
            "sides": 2,  # whether the last epoch's total was high, and whether it was low
        }
        first = {"mean": twin.FIRST_MEAN}
        self.state = Signal(data.StructLayout(fields), init=first, reset_less=True)

    def subtract(self, m: Module, pipe: Pipeline, most: Value) -> None:
        """Extend `pipe`, which has `sample` and `phase`, by 7 stages that subtract the mean.

        The samples wait while their own total updates the mean. So the update is in time for the
        next sample, and no arithmetic has to fit in a loop of one cycle.
        """
        state, column, least = self.state, pipe.phase[:_COLUMN_BITS], delayed(m, -most)
        whole = state.mean.shift_right(twin.MEAN_FRACTION)
        with m.If(pipe.valid):
            m.d.sync += state.total.eq(Mux(column == 0, 0, state.total) + pipe.sample)
        pipe.step(updates=column.all())
        pipe.step(error=state.total - whole.shift_left(_COLUMN_BITS))
        pipe.step(too_low=pipe.error < least, too_high=pipe.error > most)
        within = pipe.error[: len(least)].as_signed()
        pipe.step(error=Mux(pipe.too_low, least, Mux(pipe.too_high, most, within)))
        speed, move = state.urgency[twin.SPEED_FRACTION :], Const(0, signed(1))
        for index, gain in enumerate(twin.MEAN_GAINS.tolist()):
            move = Mux(speed == index, pipe.error.shift_left(bits_for(gain)), move)
        pipe.step(move=move)
        with m.If(pipe.valid & pipe.updates):
            m.d.sync += state.mean.eq(state.mean + pipe.move)
        pipe.step(sample=pipe.sample - whole)
        pipe.step(sample=saturated(pipe.sample, twin.SAMPLE_BITS))

    def choose_speed(self, m: Module, strobe: Value, total: Value, most: Value) -> None:
        """On `strobe`, end an epoch. Its `total` must have been stable for 3 cycles."""
        state, limit = self.state, delayed(m, most.shift_right(1) + most.shift_right(3))
        sides = delayed(m, Cat(total > limit, total < delayed(m, -limit)))
        change = Mux((sides & state.sides).any(), 1 << twin.SPEED_FRACTION, -1)
        urgency = delayed(m, state.urgency + change)
        urgency = delayed(m, clamped(urgency, len(state.urgency), twin.MAX_URGENCY))
        with m.If(strobe):
            m.d.sync += state.urgency.eq(urgency), state.sides.eq(sides)
