"""Where data waits between the link and the search."""

from dataclasses import dataclass

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import add_memory, delayed
from tardis_model.hardware.link.packets import STREAM_BITS
from tardis_model.hardware.tables.shape import bits_for

_NEARBY_WORDS = 4096


@dataclass(frozen=True)
class Buffers:
    """Buffer sizes in 32-bit words, each a power of two. A `fast` link brings a word per cycle."""

    input_words: int
    result_words: int
    fast: bool = False


class InputBuffer(wiring.Component):
    """A FIFO of `words` words, whose output sees a packet only once it has been accepted.

    Ports:

    - `i`: takes one word per cycle, and never stalls.
    - `keep`: accepts the words written since the last `keep` or `discard`, except the last (the
      CRC).
    - `discard`: drops those words.
    - `overflowed`: some of those words did not fit.
    - `clear`: drops all accepted words.
    - `free_words`: the space that accepted words have left.
    - `o`: gives one accepted word every 2 cycles.
    """

    def __init__(self, words: int) -> None:
        self._words = words
        super().__init__(
            {
                "i": In(stream.Signature(32, always_ready=True)),
                "keep": In(1),
                "discard": In(1),
                "clear": In(1),
                "overflowed": Out(1),
                "free_words": Out(range(words + 1)),
                "o": Out(stream.Signature(32)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        memory = add_memory(m, "words", 32, self._words)
        head, kept, tail = (Signal(bits_for(self._words) + 1) for _ in range(3))
        is_full = (head ^ tail) == self._words
        write = memory.write_port()
        # A large buffer spans the chip, so its write gets a register. That delay is harmless,
        # because a packet's last word is never kept.
        offered = Cat(self.i.valid & ~is_full, self.i.payload, head)
        late = int(self._words > _NEARBY_WORDS)
        m.d.comb += Cat(write.en, write.data, write.addr).eq(delayed(m, offered, late))
        with m.If(self.i.valid):
            m.d.sync += head.eq(head + ~is_full), self.overflowed.eq(self.overflowed | is_full)
        with m.If(self.keep):
            m.d.sync += kept.eq(head - 1), head.eq(head - 1)
        with m.If(self.discard):
            m.d.sync += head.eq(kept), self.overflowed.eq(0)
        m.d.sync += self.free_words.eq((tail ^ self._words) - kept)

        read = memory.read_port()
        m.d.comb += read.addr.eq(tail), read.en.eq(~self.o.valid), self.o.payload.eq(read.data)
        with m.If(self.clear):
            m.d.sync += tail.eq(kept), self.o.valid.eq(0)
        with m.Elif(self.o.valid):
            m.d.sync += self.o.valid.eq(~self.o.ready)
        with m.Elif(tail != kept):
            m.d.sync += self.o.valid.eq(1), tail.eq(tail + 1)
        return m


def results_signature(words: int) -> wiring.Signature:
    """The read port for results that the host has not yet acknowledged, from the reader's side.

    `received` is how many words the host has had in this session. A pulse on `acknowledge` frees
    them, unless that count is stale. `waiting`, the count of words still held, is correct 3 cycles
    later. `word` is the waiting word at `offset`, one cycle later.
    """
    return wiring.Signature(
        {
            "acknowledge": Out(1),
            "received": Out(STREAM_BITS),
            "waiting": In(range(words + 1)),
            "offset": Out(range(words)),
            "word": In(32),
        }
    )


class ResultBuffer(wiring.Component):
    """Keep result words until the host acknowledges them, so that a lost reply loses nothing.

    `i` takes one word per cycle, and stalls when the buffer holds `words`. `results` is the read
    port; see `results_signature`.
    """

    def __init__(self, words: int) -> None:
        self._words = words
        super().__init__({"i": In(stream.Signature(32)), "results": In(results_signature(words))})

    def elaborate(self, platform: object) -> Module:
        m, results = Module(), self.results
        memory = add_memory(m, "words", 32, self._words)
        head, freed = Signal(bits_for(self._words) + 1), Signal(STREAM_BITS)
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [
            self.i.ready.eq((head ^ freed[: len(head)]) != self._words),
            write.addr.eq(head),
            write.data.eq(self.i.payload),
            write.en.eq(self.i.valid & self.i.ready),
            read.addr.eq(freed + results.offset),
            results.word.eq(read.data),
        ]
        m.d.sync += head.eq(head + write.en), results.waiting.eq(head - freed)

        frees = Signal()
        is_fresh = (results.received - freed)[:STREAM_BITS] <= results.waiting
        m.d.sync += frees.eq(results.acknowledge & is_fresh)
        with m.If(frees):
            m.d.sync += freed.eq(results.received)
        return m
