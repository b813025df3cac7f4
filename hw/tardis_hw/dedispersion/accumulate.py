"""The accumulators, which add up a tile's passes."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.layouts import beat_layout, changes_layout, tier_bits
from tardis_hw.lib.parts import READ_LATENCY, add_memory, delayed, read_memory
from tardis_model.hardware.tables.shape import Shape


def bank_signature(shape: Shape) -> wiring.Signature:
    """The read port of the oldest finished tile, from the reader's side.

    While `full`, `changes` is the word at `address` (row * (block_words >> tier) + word),
    `Accumulators.latency` cycles later. A pulse on `done` frees the bank.
    """
    address = range(shape.tile * shape.block_words)
    return wiring.Signature(
        {
            "full": In(1),
            "last_address": In(address),
            "tier": In(tier_bits(shape)),
            "address": Out(address),
            "changes": In(changes_layout(shape)),
            "done": Out(1),
        }
    )


class Accumulators(wiring.Component):
    """Add up a tile's passes in one bank while the previous tile is read from the other.

    It takes one word per cycle and never stalls. A pass must last longer than `latency` cycles.

    Ports:

    - `beat`: the controls for one word.
    - `changes`: that word, `latency` cycles after its `beat`.
    - `bank`: the finished tile's read port; see `bank_signature`.

    `shape` gives the sizes.
    """

    latency = READ_LATENCY + 2

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        super().__init__(
            {
                "beat": In(beat_layout(shape)),
                "changes": In(changes_layout(shape)),
                "bank": In(bank_signature(shape)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, beat, bank = Module(), self._shape, self.beat, self.bank
        layout = changes_layout(shape)
        address, adding, reading = Signal.like(bank.address), Signal(), Signal()
        with m.If(beat.valid):
            m.d.sync += address.eq(Mux(beat.ends_pass, 0, address + 1))
        m.d.sync += adding.eq(adding ^ beat.ends_tile), reading.eq(reading ^ bank.done)

        totals = Signal(layout, reset_less=True)
        write_address = delayed(m, address, self.latency + 1)
        ends_tile = delayed(m, beat.ends_tile, self.latency + 1, reset=True)
        extent = Cat(write_address, delayed(m, beat.tier, self.latency + 1))
        words, full, extents = [], Signal(2), []
        for index in range(2):
            memory = add_memory(m, f"bank_{index}", layout.size, shape.tile * shape.block_words)
            adds = beat.valid & (adding == index)
            words.append(read_memory(m, memory, delayed(m, Mux(adds, address, bank.address))))
            port = memory.write_port()
            m.d.comb += port.addr.eq(write_address), port.data.eq(totals)
            m.d.comb += port.en.eq(delayed(m, adds, self.latency + 1, reset=True))

            extents.append(Signal(len(extent), reset_less=True))
            with m.If(port.en & ends_tile):
                m.d.sync += full[index].eq(1), extents[index].eq(extent)
            with m.If(bank.done & (reading == index)):
                m.d.sync += full[index].eq(0)

        starts_afresh, add_from, read_from = delayed(
            m, Cat(beat.first_pass, adding, reading), self.latency - 1
        )
        before = layout(delayed(m, Mux(starts_afresh, 0, Mux(add_from, words[1], words[0]))))
        m.d.sync += totals.eq(
            Cat((before[s] + self.changes[s])[: shape.change_bits] for s in range(shape.steps))
        )
        m.d.comb += [
            bank.full.eq(full.bit_select(reading, 1)),
            Cat(bank.last_address, bank.tier).eq(Mux(reading, extents[1], extents[0])),
            bank.changes.eq(delayed(m, Mux(read_from, words[1], words[0]))),
        ]
        return m
