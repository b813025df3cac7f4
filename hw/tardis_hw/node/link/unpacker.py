"""From buffered packets to an unbroken stream of samples."""

from collections.abc import Sequence

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import count_up
from tardis_hw.node.link.packets import HEADER_WORDS, REQUEST
from tardis_model.hardware.link.packets import GAP_BITS, Kind


class Unpacker(wiring.Component):
    """Unpack data packets into items, and fill gaps in the sample stream with `blank`.

    An item is a sample, or a byte of a table image. A packet whose items have 0 bits stands for
    that many blanks. Throughput: one item per cycle, with a pause of one cycle for each word. Each
    sample of a gap takes 2 cycles.

    Ports:

    - `i`: the packets' words, whose items have one of `widths`.
    - `o`: the items. `table` marks an image's bytes, and `first` its first byte.
    - `filled`: pulses for each sample of a gap.
    """

    def __init__(self, widths: Sequence[int], blank: int) -> None:
        self._widths, self._blank = widths, blank
        item = data.StructLayout({"item": max(widths), "table": 1, "first": 1})
        super().__init__(
            {"i": In(stream.Signature(32)), "o": Out(stream.Signature(item)), "filled": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m, out = Module(), self.o.payload
        header, index = Signal(REQUEST, reset_less=True), Signal(range(HEADER_WORDS))
        place, is_first = Signal(GAP_BITS), Signal()
        word, unused_bits = Signal(32, reset_less=True), Signal(5)
        # The intake has checked these fields, so their other bits need not be kept.
        kind, bits = header.kind[:3], header.bits & sum(self._widths)
        is_table = kind.matches(Kind.FIRST_TABLE, Kind.TABLE)
        has_room = ~self.o.valid | self.o.ready
        m.d.sync += self.filled.eq(0)
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def give(item: object) -> None:
            m.d.sync += self.o.valid.eq(1), out.item.eq(item), out.table.eq(is_table)
            m.d.sync += out.first.eq(is_first), is_first.eq(0), place.eq(place + ~is_table)

        with m.FSM():
            with m.State("header"), m.If(self.i.valid):
                m.d.comb += self.i.ready.eq(1)
                for word_index in range(HEADER_WORDS):
                    with m.If(index == word_index):
                        m.d.sync += header.as_value().word_select(word_index, 32).eq(self.i.payload)
                with m.If(count_up(m, index, HEADER_WORDS)):
                    m.next = "gap"
            with m.State("gap"):
                m.d.sync += is_first.eq(kind == Kind.FIRST_TABLE)
                with m.If(is_table | (place == header.place[:GAP_BITS])):
                    m.next = "word"
                with m.Elif(has_room):
                    m.next = "fill"
            with m.State("fill"):
                give(self._blank)
                m.d.sync += self.filled.eq(1)
                m.next = "gap"
            with m.State("word"):
                m.d.sync += word.eq(self.i.payload), unused_bits.eq(0)
                with m.If(header.value == 0):
                    m.next = "header"
                with m.Elif(bits == 0):
                    m.next = "items"
                with m.Elif(self.i.valid):
                    m.d.comb += self.i.ready.eq(1)
                    m.next = "items"
            with m.State("items"), m.If(has_room):
                give(self._blank)
                m.d.sync += header.value.eq(header.value - 1)
                for width in self._widths:
                    with m.If(bits & width):
                        m.d.sync += out.item.eq(word[:width]), word.eq(word[width:])
                left = (unused_bits - bits)[: len(unused_bits)]
                m.d.sync += unused_bits.eq(left)
                with m.If((header.value == 1) | (left == 0) & unused_bits.any()):
                    m.next = "word"
        return m
