"""The boxcar filters and the peak picking."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.lib.fixed_point import Pipeline, rounded_shift, saturated
from tardis_hw.lib.parts import delayed
from tardis_model.detection import detector as twin
from tardis_model.detection.events import EVENT_FIELDS, SNR_BITS
from tardis_model.hardware.tables.shape import bits_for

PHASE_BITS = bits_for(twin.EPOCH_COLUMNS)
SIZE_BITS = EVENT_FIELDS["snr"]  # an S/N without its sign
_LEVEL_BITS = twin.MAX_LEVEL.bit_length()


class Boxcar:
    """The boxcar of width `twin.WIDTHS[lane]`. `state` is saved for each beam and trial."""

    def __init__(self, lane: int) -> None:
        self.width, self._lane = twin.WIDTHS[lane], lane
        fields = {
            "sum": signed(twin.SAMPLE_BITS + bits_for(self.width)),
            "sizes": _LEVEL_BITS - twin.CAP_SHIFT + PHASE_BITS,  # of this epoch's positive S/N
            "level": _LEVEL_BITS,
            "trim": twin.UNIT_TRIM.bit_length(),
        }
        first = {"level": twin.UNIT_LEVEL, "trim": twin.UNIT_TRIM}
        self.state = Signal(data.StructLayout(fields), init=first, reset_less=True)

    def filter(self, m: Module, valid: Value, change: Value, gain: Value) -> Pipeline:
        """Return a pipeline that ends in `snr`. `change` is the newest sample less the oldest."""
        state, pipe = self.state, Pipeline(m, valid)
        pipe.step(change=change)
        with m.If(pipe.valid):
            m.d.sync += state.sum.eq(state.sum + pipe.change)
        pipe.step()
        scaled = rounded_shift(state.sum, twin.BOXCAR_SHIFTS[self._lane])
        pipe.step(scaled=scaled[:SNR_BITS].as_signed())
        pipe.multiply("snr", pipe.scaled, gain, twin.GAIN_SHIFT)
        pipe.step(snr=saturated(pipe.snr, SNR_BITS))
        pipe.step(positive=Mux(pipe.snr < 0, 0, pipe.snr[:SIZE_BITS]))
        cap = state.level[twin.CAP_SHIFT :]
        size = delayed(m, Mux(pipe.positive < cap, pipe.positive[: len(cap)], cap))
        with m.If(delayed(m, pipe.valid, reset=True)):
            m.d.sync += state.sizes.eq(state.sizes + size)
        pipe.multiply("snr", pipe.positive, state.trim, twin.GAIN_SHIFT)
        pipe.join(snr=pipe.snr[:SIZE_BITS])
        return pipe

    def next_level(self, m: Module) -> Any:
        """The level after this epoch, 4 cycles after `sizes` is complete."""
        level = self.state.level
        error = delayed(m, self.state.sizes.shift_left(1) - level)
        step = delayed(m, rounded_shift(error, twin.LEVEL_SHIFT))
        moved = delayed(m, (level + step)[: _LEVEL_BITS + 1])
        most = Mux(moved[-1], twin.MAX_LEVEL, moved[:-1])
        return delayed(m, Mux(moved < twin.MIN_LEVEL, twin.MIN_LEVEL, most))


class Peaks:
    """Peak picking for one `twin.BoxcarGroup`. `state` is saved for each beam and trial."""

    def __init__(self, group: twin.BoxcarGroup) -> None:
        self._group, self._widths = group, twin.WIDTHS[group.lanes]
        best = {"snr": SIZE_BITS, "lane": bits_for(len(self._widths)), "phase": PHASE_BITS}
        self._best = data.StructLayout(best)
        # `rose` says that the closed cell beat the one before it.
        fields = {"open": self._best, "closed": self._best, "rose": 1}
        self.state = Signal(data.StructLayout(fields), reset_less=True)

    def pick(
        self, m: Module, valid: Value, phase: Value, snrs: Sequence[Value], threshold: Value
    ) -> Pipeline:
        """A pipeline that is valid for each peak, with its `snr`, `width` and `phase`.

        `late` says that the peak lies in the epoch before the one that shows it to be a peak.
        """
        pipe, lane_bits = Pipeline(m, valid, phase=phase), self._best["lane"].width
        contenders = [(snr, Value.cast(lane)) for lane, snr in enumerate(snrs[self._group.lanes])]
        while len(contenders) > 1:
            pairs = [contenders[first : first + 2] for first in range(0, len(contenders), 2)]
            contenders = [_stronger(m, pair[0], pair[-1]) for pair in pairs]
            pipe.step()
        snr, lane = contenders[0]

        state, cell_bits = self.state, bits_for(self._group.cell)
        pipe.step(
            best=self._best(Cat(snr, lane[:lane_bits], pipe.phase)),
            opens=pipe.phase[:cell_bits] == 0,
            closes=pipe.phase[:cell_bits].all(),
        )
        with m.If(pipe.valid & (pipe.opens | (pipe.best.snr > state.open.snr))):
            m.d.sync += state.open.eq(pipe.best)
        closes = delayed(m, pipe.valid & pipe.closes, reset=True)
        with m.If(closes):
            m.d.sync += (
                state.closed.eq(state.open),
                state.rose.eq(state.open.snr > state.closed.snr),
            )

        peak = state.closed
        tests = (peak.snr >= threshold, state.rose, peak.snr >= state.open.snr)
        is_peak = delayed(m, closes, reset=True) & delayed(m, Cat(tests)).all()
        peak = delayed(m, peak)
        widths = Array(Const(width) for width in self._widths)
        found = Pipeline(m, is_peak, snr=peak.snr, phase=peak.phase)
        found.step(width=Value.cast(widths[peak.lane]), late=peak.phase[cell_bits:].all())
        return found


def _stronger(m: Module, one: tuple[Any, Any], other: tuple[Any, Any]) -> tuple[Any, Any]:
    """The stronger of two (snr, lane) pairs, a cycle later. The first wins a tie."""
    beaten = other[0] > one[0]
    return delayed(m, Mux(beaten, other[0], one[0])), delayed(m, Mux(beaten, other[1], one[1]))
