"""The sequencer, which decides when the lanes start each row."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.layouts import beat_layout, by_tier, row_layout
from tardis_hw.lib.parts import count_to, delayed
from tardis_model.hardware.tables.shape import Shape


class Sequencer(wiring.Component):
    """Start a row once it is decoded, its windows are filled and its tile has an accumulator bank.

    The lanes and the accumulators cannot stall, so all waiting happens here. A row takes one cycle
    per word of its tier's block, plus one because its samples need not start on a word boundary.

    Ports:

    - `rows`: the decoded rows. `rows.ready` also tells the lanes to load the row's taps.
    - `beat`: controls the accumulators, from the cycle after that.
    - `filled`: a pulse says that one half of the lanes' double buffers has been filled.
    - `half`, `released`: the half that the lanes read, and a pulse when they have finished with it.
    - `drained`: a pulse says that an accumulator bank is free again.
    - `busy`, `lacks_windows`, `lacks_accumulators`: how this cycle is spent.

    `shape` gives the sizes.
    """

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        super().__init__(
            {
                "rows": In(stream.Signature(row_layout(shape))),
                "filled": In(1),
                "released": Out(1),
                "drained": In(1),
                "half": Out(1),
                "beat": Out(beat_layout(shape)),
                "busy": Out(1),
                "lacks_windows": Out(1),
                "lacks_accumulators": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, words = Module(), self._shape.block_words
        row, beat = self.rows.payload, self.beat
        filled_halves, free_banks = Signal(range(3)), Signal(range(3), init=2)
        # `sweeping` covers a row's cycles after the one that starts it.
        starts, sweeping, word = Signal(), Signal(), Signal(range(words))
        is_ready = self.rows.valid & ~sweeping & ~self._resting(m, starts)
        opens_tile = row.first_row & row.first_pass
        m.d.comb += [
            self.lacks_windows.eq(filled_halves == 0),
            self.lacks_accumulators.eq(self.rows.valid & opens_tile & (free_banks == 0)),
            starts.eq(is_ready & ~self.lacks_windows & ~self.lacks_accumulators),
            self.busy.eq(starts | sweeping),
        ]
        loads = self.rows.ready
        m.d.sync += [
            loads.eq(starts),
            filled_halves.eq(filled_halves + self.filled - (loads & row.last_row)),
            free_banks.eq(free_banks + self.drained - (loads & opens_tile)),
        ]

        first_pass, last_pass, last_row, ends_pass = (Signal() for _ in range(4))
        tier = Signal.like(row.tier)
        last_word = by_tier(self._shape, tier, lambda tier: (words >> tier) - 1)
        with m.If(starts):
            m.d.sync += sweeping.eq(1), last_row.eq(row.last_row), tier.eq(row.tier)
            m.d.sync += first_pass.eq(row.first_pass), last_pass.eq(row.last_pass)
        with m.If(sweeping), m.If(count_to(m, word, last_word)):
            m.d.sync += sweeping.eq(0)
            m.d.comb += ends_pass.eq(last_row)
        m.d.sync += [
            beat.valid.eq(sweeping),
            beat.first_pass.eq(first_pass),
            beat.ends_pass.eq(ends_pass),
            beat.ends_tile.eq(ends_pass & last_pass),
            beat.tier.eq(tier),
        ]
        # The lanes read one word more than there are beats, so the half changes a cycle later.
        m.d.comb += self.released.eq(delayed(m, beat.ends_pass, reset=True))
        m.d.sync += self.half.eq(self.half ^ self.released)
        return m

    def _resting(self, m: Module, starts: Value) -> Value:
        """Keep rows `min_row_cycles` apart. A buffered row could outrun the accumulators."""
        if not self._shape.top_tier:
            return Const(0)
        left, resting = Signal(range(self._shape.min_row_cycles)), Signal()
        m.d.sync += left.eq(Mux(resting, left - 1, self._shape.min_row_cycles - 2))
        m.d.sync += resting.eq(Mux(resting, left.any(), starts))
        return resting
