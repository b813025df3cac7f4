"""Load new tables: store the image, verify it, and only then copy it over the old tables."""

from amaranth import Array, Cat, Const, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.contents import LoadedContents
from tardis_hw.lib.parts import count_to, count_up
from tardis_hw.lib.store import store_signature
from tardis_hw.node.link.checksum import seeded
from tardis_model.hardware.link.registers import TablesState
from tardis_model.hardware.link.table_image import (
    checksum_seed,
    image_size,
    sections,
    streamed_words,
)
from tardis_model.hardware.tables.shape import Shape, bits_for


def table_store_words(shape: Shape, detects: bool) -> int:
    """The words of memory for table images. Streamed tables need two: the current and the next."""
    words = image_size(shape, detects) // shape.word_bytes
    return words + (1 << bits_for(words)) * shape.streamed


class TableLoader(wiring.Component):
    """Receive a table image, verify its checksum, and copy it into the core's tables.

    The checksum is taken over the image as read back from `store`, so it tests the memory too.
    Storing, checking and copying each take one cycle per byte, plus one memory access per word.

    Ports:

    - `i`: the image's bytes. A byte marked `first` abandons any image that is not yet in use.
    - `store`: the memory that holds the image.
    - `pending`, `may_copy`: a verified image is waiting, and permission to copy it.
    - `copying`: the copy is in progress. Hold the core in reset meanwhile.
    - `state`: a `TablesState`.
    - `checked`, `switches`: the counts of images checked, and of images put into use.
    - `hash`: the checksum of the image in use, which starts as `first_hash`.
    - `has_image`, `image_word`: an image is in use, and its address in `store`. Streamed tables are
      read from there, and are not copied.

    `shape` and `detects` set the image's layout, and `contents` receives the copy.
    """

    def __init__(
        self, shape: Shape, detects: bool, contents: LoadedContents, first_hash: int
    ) -> None:
        self._contents, self._sections = contents, sections(shape, detects)
        self._seed, self._word_bytes = checksum_seed(shape, detects), shape.word_bytes
        self._words, self._skipped = (
            image_size(shape, detects) // shape.word_bytes,
            streamed_words(shape),
        )
        self._slot = Signal(shape.streamed)  # which half of the store receives the next image
        store_words = table_store_words(shape, detects)
        self._hash = Signal(32, init=first_hash, reset_less=True)
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout({"byte": 8, "first": 1}))),
                "store": Out(store_signature(store_words, 8 * shape.word_bytes)),
                "pending": Out(1),
                "may_copy": In(1),
                "copying": Out(1),
                "state": Out(2),
                "checked": Out(8),
                "switches": Out(8),
                "hash": Out(32),
                "has_image": Out(1),
                "image_word": Out(bits_for(store_words)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, read, write = Module(), self.store.read, self.store.write
        word = Signal(8 * self._word_bytes, reset_less=True)
        byte, address = Signal(range(self._word_bytes)), Signal(range(self._words))
        m.submodules.checksum = checksum = seeded(self._seed)(8).create()
        m.d.comb += [
            write.p.address.eq(Cat(address, self._slot)),
            write.p.data.eq(word),
            write.p.first.eq(1),
            write.p.last.eq(1),
            read.p.address.eq(Cat(address, self._slot)),
            self.image_word.eq((~self._slot).shift_left(len(address))),
            checksum.data.eq(word[:8]),
            self.hash.eq(self._hash),
            self.pending.eq(self.state == TablesState.WAITING),
        ]
        self._copy(m, checksum.valid & self.copying, word[:8])

        begins = self.i.valid & self.i.p.first
        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.i.ready.eq(~self.i.p.first), checksum.start.eq(1)
                m.d.sync += byte.eq(0), address.eq(0)
                with m.If(self.pending & self.may_copy):
                    m.d.sync += self.state.eq(TablesState.BUSY), self.copying.eq(1)
                    m.d.sync += address.eq(self._skipped)
                    m.next = "ask"
                with m.Elif(begins):
                    m.d.sync += self.state.eq(TablesState.BUSY)
                    m.next = "gather"
            with m.State("gather"):
                with m.If(begins & Cat(byte, address).any()):
                    m.next = "idle"
                with m.Elif(self.i.valid):
                    m.d.comb += self.i.ready.eq(1)
                    m.d.sync += word.eq(Cat(word[8:], self.i.p.byte))
                    with m.If(count_up(m, byte, self._word_bytes)):
                        m.next = "write"
            with m.State("write"):
                m.d.comb += write.valid.eq(1)
                with m.If(write.ready):
                    m.next = "written"
            with m.State("written"), m.If(self.store.written):
                m.next = "gather"
                with m.If(count_up(m, address, self._words)):
                    m.next = "ask"
            with m.State("ask"):
                m.d.comb += read.valid.eq(1)
                with m.If(read.ready):
                    m.next = "fetch"
            with m.State("fetch"), m.If(self.store.data.valid):
                m.d.sync += word.eq(self.store.data.payload)
                m.next = "shift_out"
            with m.State("shift_out"):
                m.d.comb += checksum.valid.eq(1)
                m.d.sync += word.eq(Cat(word[8:], self.i.p.byte))
                with m.If(count_up(m, byte, self._word_bytes)):
                    m.next = "ask"
                    with m.If(count_up(m, address, self._words)):
                        m.next = "end"
            with m.State("end"):
                m.next = "idle"
                with m.If(self.copying):
                    m.d.sync += self.state.eq(TablesState.IN_USE), self.copying.eq(0)
                    m.d.sync += self.switches.eq(self.switches + 1)
                    m.d.sync += self._slot.eq(~self._slot), self.has_image.eq(1)
                with m.Else():
                    m.d.sync += (
                        self.state.eq(TablesState.REFUSED),
                        self.checked.eq(self.checked + 1),
                    )
                    with m.If(checksum.match_detected):
                        m.d.sync += self.state.eq(TablesState.WAITING)
        return m

    def _copy(self, m: Module, valid: Value, byte: Value) -> None:
        """Walk the image's sections, and write each word as its last byte comes."""
        contents, parts = self._contents, list(self._sections.values())
        section, address = (
            Signal(range(len(parts))),
            Signal.like(contents.address, reset_less=False),
        )
        place = Signal(range(max(part.word_bytes for part in parts)))
        last_place = Value.cast(Array(Const(part.word_bytes - 1) for part in parts)[section])
        last_address = Value.cast(Array(Const(part.words - 1) for part in parts)[section])
        ends_word = Signal()
        with m.If(valid):
            m.d.sync += contents.word.eq(Cat(byte, contents.word))
            with m.If(count_to(m, place, last_place)):
                m.d.comb += ends_word.eq(1)
                with m.If(count_to(m, address, last_address)):
                    count_up(m, section, len(parts))
        m.d.sync += contents.address.eq(address)
        for index, strobe in enumerate(contents.writes.values()):
            m.d.sync += strobe.eq(ends_word & (section == index))

        with m.If(contents.writes["extents"]):
            m.d.sync += contents.extents.eq(contents.word)
        with m.If(contents.writes["checksum"]):
            m.d.sync += self._hash.eq(Cat(contents.word.word_select(n, 8) for n in (3, 2, 1, 0)))
