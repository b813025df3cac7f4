"""The arithmetic that downsamples tier 0 into the coarser tiers."""

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.fixed_point import clamped
from tardis_hw.lib.parts import Queue, count_up, delayed
from tardis_model.conditioning.scale import Scale
from tardis_model.hardware.tables.shape import Shape

_ROUNDING_CYCLES = 2


class TierWords(wiring.Component):
    """Downsample into every tier at once, exactly as `tardis_model`'s `decimate` does.

    Each tier adds pairs of the unrounded totals of the tier below, so nothing is rounded twice.

    Ports:

    - `i`: takes one word of consecutive samples per cycle, and never stalls.
    - `o`: `o[k - 1]` gives each word of tier k within `latency` cycles of its last sample.

    The output queues hold the results of `pieces` times `shape.piece_words` input words.
    """

    def __init__(self, shape: Shape, pieces: int) -> None:
        self._shape, self._pieces, bits = shape, pieces, shape.steps * shape.sample_bits
        self.latency = shape.top_tier + _ROUNDING_CYCLES + 3
        super().__init__(
            {
                "i": In(stream.Signature(bits, always_ready=True)),
                "o": Out(stream.Signature(bits)).array(shape.top_tier),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, valid = Module(), self._shape, self.i.valid
        totals = [self.i.payload.word_select(n, shape.sample_bits) for n in range(shape.steps)]
        for tier, out in enumerate(self.o, 1):
            if len(totals) == 1:
                earlier, is_second = Signal.like(totals[0], reset_less=True), Signal()
                with m.If(valid):
                    m.d.sync += earlier.eq(totals[0]), is_second.eq(~is_second)
                totals, valid = [earlier, totals[0]], valid & is_second
            totals = [delayed(m, totals[n] + totals[n + 1]) for n in range(0, len(totals), 2)]
            valid = delayed(m, valid, reset=True)

            depth = self._pieces * max(shape.piece_words >> tier, 1)
            m.submodules[f"tier_{tier}"] = queue = Queue(len(out.payload), depth)
            wiring.connect(m, queue.o, wiring.flipped(out))
            samples = Cat(_rounded(m, total, 1 << tier, shape.scale) for total in totals)
            word, parts = Signal.like(out.payload, reset_less=True), shape.steps // len(totals)
            m.d.comb += queue.i.payload.eq(word)
            m.d.sync += queue.i.valid.eq(0)
            with m.If(delayed(m, valid, _ROUNDING_CYCLES, reset=True)):
                m.d.sync += word.eq(Cat(word[len(samples) :], samples))
                m.d.sync += queue.i.valid.eq(count_up(m, Signal(range(parts)), parts))
        return m


def _rounded(m: Module, total: Value, step: int, scale: Scale) -> Any:
    """Scale a total of `step` samples to one, rounding halves to even, in _ROUNDING_CYCLES."""
    shift = scale.tier_shift(step)
    excess = scale.baseline * (step - (1 << shift)) - ((1 << shift) - 1 >> 1)
    rounded = (total + (total[shift] if shift else 0) - excess).shift_right(shift)
    return delayed(m, clamped(delayed(m, rounded), scale.bits, scale.most))
