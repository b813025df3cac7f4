"""Moving records of 128-bit words to and from a store."""

from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import Queue
from tardis_hw.lib.store import store_signature
from tardis_model.hardware.tables.shape import bits_for

WORD_BITS = 128
_LONGEST_BURST = 64


class Records(NamedTuple):
    """A store's contents: `total` records of `words` words. Each starts on a power of two."""

    total: int
    words: int

    @property
    def store_words(self) -> int:
        return self.total << bits_for(self.words)


class RecordPort(wiring.Component):
    """Read and write whole `records` of a memory, in aligned bursts.

    Ports:

    - `fetch`, `fetch_index`: a pulse requests that record, whose words arrive on `store.data`. Wait
      for all of them before the next request.
    - `save`, `save_index`: a pulse starts writing that record; the index is read in the next cycle.
      Pulse it only while `sent` or `saved`.
    - `i`: the words to write. `has_room` is that of the `Queue` behind it, which is built with
      `queue_depth` and `in_flight`.
    - `sent`: every word given has been passed on towards the memory.
    - `saved`: the memory has confirmed every word given.
    - `store`: the memory.
    """

    def __init__(self, records: Records, queue_depth: int, in_flight: int) -> None:
        self._words = records.words
        self._queue = Queue(WORD_BITS, queue_depth, in_flight)
        super().__init__(
            {
                "fetch": In(1),
                "fetch_index": In(bits_for(records.total)),
                "save": In(1),
                "save_index": In(bits_for(records.total)),
                "i": In(stream.Signature(WORD_BITS, always_ready=True)),
                "has_room": Out(1),
                "sent": Out(1),
                "saved": Out(1),
                "store": Out(store_signature(records.store_words, WORD_BITS)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, words = Module(), self._words
        burst_bits = min(bits_for(words), bits_for(_LONGEST_BURST))
        last_burst, last_word = divmod(words - 1, 1 << burst_bits)

        def burst_last_word(burst: Signal) -> Mux:
            return Mux(burst == last_burst, last_word, (1 << burst_bits) - 1)

        read = self.store.read
        burst = Signal(bits_for(words) - burst_bits)
        fetched_index = Signal.like(self.fetch_index)
        m.d.comb += read.p.address.eq(Cat(burst, fetched_index).shift_left(burst_bits))
        m.d.comb += read.p.last_word.eq(burst_last_word(burst))
        with m.If(self.fetch):
            m.d.sync += read.valid.eq(1), burst.eq(0), fetched_index.eq(self.fetch_index)
        with m.Elif(read.valid & read.ready):
            m.d.sync += read.valid.eq(burst != last_burst), burst.eq(burst + 1)

        m.submodules.queue = queue = self._queue
        m.d.comb += queue.i.payload.eq(self.i.payload), queue.i.valid.eq(self.i.valid)
        m.d.comb += self.has_room.eq(queue.has_room)

        # One word in two cycles is enough, and keeps the memory's `ready` off the queue's paths.
        write, sending = self.store.write, Signal()
        word, saved_index = Signal(bits_for(words)), Signal.like(self.save_index)
        m.d.comb += queue.o.ready.eq(~write.valid)
        with m.If(write.valid):
            m.d.sync += write.valid.eq(~write.ready)
        with m.Else():
            m.d.sync += [
                write.valid.eq(queue.o.valid),
                write.p.data.eq(queue.o.payload),
                write.p.address.eq(Cat(word, saved_index)),
                write.p.last_word.eq(burst_last_word(word[burst_bits:])),
                write.p.first.eq(word[:burst_bits] == 0),
                write.p.last.eq(word[:burst_bits].all() | (word == words - 1)),
            ]
            with m.If(queue.o.valid):
                m.d.sync += word.eq(word + 1), sending.eq(word != words - 1)

        # A store may be slow to confirm, so `sent` also waits while the count is high.
        unconfirmed = Signal(range(4 * (last_burst + 1)))
        with m.If(self.save):
            m.d.sync += word.eq(0), sending.eq(1), saved_index.eq(self.save_index)
        begun = Mux(self.save, last_burst + 1, 0)
        m.d.sync += unconfirmed.eq(unconfirmed + begun - self.store.written)
        m.d.sync += self.sent.eq(~self.save & ~sending & (unconfirmed <= 2 * (last_burst + 1)))
        m.d.sync += self.saved.eq(~self.save & (unconfirmed == 0))
        return m
