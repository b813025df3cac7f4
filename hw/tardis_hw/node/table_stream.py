"""Reading a table from the memory as the core needs it."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.contents import entries_signature
from tardis_hw.lib.parts import Queue, count_to, delayed
from tardis_hw.lib.store import store_signature
from tardis_model.hardware.link.table_image import StreamedTable
from tardis_model.hardware.tables.shape import STREAMED_WORD_BYTES, bits_for

_WORD_BITS = 8 * STREAMED_WORD_BYTES
_BURST_WORDS = 16
_QUEUE_WORDS = 2 * _BURST_WORDS  # one burst is used while the next is on its way


class TableStream(wiring.Component):
    """Stream a `table` from memory, from its first entry to `last_entry`, repeating for ever.

    Ports:

    - `entries`: the output; see `entries_signature`. `entries.ready` means that at least `at_once`
      entries are buffered. An entry that is wider than a memory word comes in parts.
    - `store`: the memory, of `store_words` words, which is read ahead in bursts.
    - `image_word`, `last_entry`: the image's address, and the last entry in use. Both must be
      constant from reset.
    """

    def __init__(self, table: StreamedTable, at_once: int, store_words: int) -> None:
        self._table, self._at_once = table, at_once
        super().__init__(
            {
                "entries": In(entries_signature(table.part_bits)),
                "store": Out(store_signature(store_words, _WORD_BITS)),
                "image_word": In(bits_for(store_words)),
                "last_entry": In(bits_for(table.entries)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, table, entries = Module(), self._table, self.entries
        m.submodules.words = words = Queue(_WORD_BITS, _QUEUE_WORDS)
        m.d.comb += words.i.payload.eq(self.store.data.payload)
        m.d.comb += words.i.valid.eq(self.store.data.valid)
        used = delayed(m, words.o.ready, reset=True)
        part_bits = 8 * table.entry_bytes // table.parts
        place_bits = bits_for(_WORD_BITS // part_bits)
        last_part = Cat(Const(table.parts - 1, bits_for(table.parts)), self.last_entry)
        self._read_ahead(m, last_part[place_bits:], used)

        # What is on its way in or out of the queue takes a few cycles to show here.
        level = Signal(range(_QUEUE_WORDS + 1))
        m.d.sync += level.eq(level + delayed(m, words.i.valid, 2, reset=True) - used)
        m.d.sync += entries.ready.eq(level > 1 + -(-self._at_once * table.parts >> place_bits))

        index = Signal(max(len(last_part), place_bits))
        place, is_last = index[:place_bits], index == last_part
        with m.If(entries.next):
            count_to(m, index, last_part)
            m.d.comb += words.o.ready.eq(place.all() | is_last)
        entry = words.o.payload.word_select(place, part_bits)
        m.d.comb += Cat(entries.last, entries.entry).eq(delayed(m, Cat(is_last, entry)))
        return m

    def _read_ahead(self, m: Module, last_word: Value, used: Value) -> None:
        read, burst_bits = self.store.read, bits_for(_BURST_WORDS)
        burst = Signal(max(len(last_word) - burst_bits, 0))
        room, asked = Signal(range(_QUEUE_WORDS + 1), init=_QUEUE_WORDS), read.valid & read.ready
        m.d.sync += room.eq(room + used - Mux(asked, read.p.last_word + 1, 0))
        is_last = burst == last_word[burst_bits:]
        first_word = self.image_word + self._table.first_word
        with m.If(asked):
            m.d.sync += read.valid.eq(0)
            count_to(m, burst, last_word[burst_bits:])
        with m.Elif(~read.valid):
            m.d.sync += [
                read.valid.eq(room >= _BURST_WORDS),
                read.p.address.eq(first_word + burst.shift_left(burst_bits)),
                read.p.last_word.eq(Mux(is_last, last_word[:burst_bits], _BURST_WORDS - 1)),
            ]
