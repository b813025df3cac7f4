"""A store: a memory port that is read and written in bursts, backed by block RAM or AXI4."""

from collections.abc import Mapping

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.axi import INCREMENTING_BURST, NORMAL_BUFFERABLE, axi4
from tardis_hw.lib.parts import READ_LATENCY, add_memory, delayed, read_memory
from tardis_model.hardware.tables.shape import AXI_MAX_BURST, AXI_PAGE_BYTES, bits_for

PAGE_BITS = bits_for(AXI_PAGE_BYTES)
_UNANSWERED_BITS = 16  # enough to count any slave's outstanding bursts


def store_signature(words: int, word_bits: int) -> wiring.Signature:
    """A store of `words` words, from its user's side. No burst may cross a 4096-byte page.

    - `read`: requests `last_word + 1` words, starting at `address`.
    - `data`: those words, in order, after any latency. They cannot be stalled, so request only what
      there is room for.
    - `write`: each word with its own address. `last_word` is read only on a burst's `first` word.
    - `written`: pulses once per burst, when later reads are sure to see it.
    """
    request = {"address": bits_for(words), "last_word": bits_for(AXI_MAX_BURST)}
    word = request | {"first": 1, "last": 1, "data": word_bits}
    return wiring.Signature(
        {
            "read": Out(stream.Signature(data.StructLayout(request))),
            "data": In(stream.Signature(word_bits, always_ready=True)),
            "write": Out(stream.Signature(data.StructLayout(word))),
            "written": In(1),
        }
    )


class BlockRamStore(wiring.Component):
    """A `store` of `words` words of `word_bits`, in block RAM.

    It serves one read burst at a time, whose first word comes 3 cycles after the request is taken.
    """

    def __init__(self, words: int, word_bits: int) -> None:
        self._words, self._word_bits = words, word_bits
        super().__init__({"store": In(store_signature(words, word_bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        memory = add_memory(m, "words", self._word_bits, self._words)
        read, write = self.store.read, self.store.write

        port = memory.write_port()
        m.d.comb += [
            write.ready.eq(1),
            port.addr.eq(delayed(m, write.p.address)),
            port.data.eq(delayed(m, write.p.data)),
            port.en.eq(delayed(m, write.valid, reset=True)),
        ]
        m.d.sync += self.store.written.eq(write.valid & write.p.last)

        reading = Signal()
        burst = Signal.like(read.payload, reset_less=True)
        m.d.comb += read.ready.eq(~reading)
        with m.If(reading):
            m.d.sync += burst.address.eq(burst.address + 1), burst.last_word.eq(burst.last_word - 1)
            m.d.sync += reading.eq(burst.last_word != 0)
        with m.Else():
            m.d.sync += burst.eq(read.payload), reading.eq(read.valid)
        m.d.comb += [
            self.store.data.payload.eq(read_memory(m, memory, burst.address)),
            self.store.data.valid.eq(delayed(m, reading, READ_LATENCY, reset=True)),
        ]
        return m


def lay_out(stores: Mapping[str, int]) -> tuple[dict[str, int], int]:
    """Each store's base, and the total words. Bases are aligned so that addresses need no adder."""
    bases, end = {}, 0
    for name, words in stores.items():
        bases[name] = end + -end % (1 << bits_for(words))
        end = bases[name] + words
    return bases, end


class AxiStore(wiring.Component):
    """A store of `words` words behind an AXI4 master. It adds 2 cycles to a read and 1 to a write.

    A word is `values` values of `value_bits` each. On the bus each value takes a byte, and each
    word a beat of `beat_bytes`.

    Ports:

    - `store`: the user's side; see `store_signature`.
    - `axi`: the master, with addresses of `address_bits`.
    - `base_page`: the base address divided by 4096.
    - `bus_error`: pulses after any response other than OKAY.
    - `stop`, `idle`: raise `stop` and wait for `idle` before resetting the user. It then takes no
      more requests, ends an open write burst with beats that write nothing, and waits for every
      response.
    """

    def __init__(
        self, words: int, values: int, value_bits: int, beat_bytes: int, address_bits: int
    ) -> None:
        self._values, self._value_bits, self._size = values, value_bits, bits_for(beat_bytes)
        super().__init__(
            {
                "store": In(store_signature(words, values * value_bits)),
                "axi": Out(axi4(address_bits, 8 * beat_bytes)),
                "base_page": In(address_bits - PAGE_BITS),
                "bus_error": Out(1),
                "stop": In(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, axi, read, write = Module(), self.axi, self.store.read, self.store.write
        for channel in ("ar", "aw"):
            m.d.comb += [
                getattr(axi, channel + "size").eq(self._size),
                getattr(axi, channel + "burst").eq(INCREMENTING_BURST),
                getattr(axi, channel + "cache").eq(NORMAL_BUFFERABLE),
            ]
        m.d.comb += axi.rready.eq(1), axi.bready.eq(1)
        self._read(m)
        has_stopped = self._write(m)

        unanswered = Signal(_UNANSWERED_BITS)
        asked = (read.valid & read.ready) + (write.valid & write.ready & write.p.first)
        m.d.sync += [
            unanswered.eq(unanswered + asked - ((axi.rvalid & axi.rlast) + axi.bvalid)),
            self.idle.eq(self.stop & has_stopped & (unanswered == 0)),
            self.bus_error.eq(axi.rvalid & axi.rresp.any() | axi.bvalid & axi.bresp.any()),
        ]
        return m

    def _placed(self, word: Value) -> Value:
        return word.shift_left(self._size) + self.base_page.shift_left(PAGE_BITS)

    def _read(self, m: Module) -> None:
        axi, read = self.axi, self.store.read
        m.d.comb += read.ready.eq(~axi.arvalid & ~self.stop)
        with m.If(axi.arvalid):
            m.d.sync += axi.arvalid.eq(~axi.arready)
        with m.Else():
            m.d.sync += axi.arvalid.eq(read.valid & ~self.stop), axi.arlen.eq(read.p.last_word)
            m.d.sync += axi.araddr.eq(self._placed(read.p.address))
        values = Cat(axi.rdata[8 * index :][: self._value_bits] for index in range(self._values))
        m.d.comb += self.store.data.payload.eq(delayed(m, values))
        m.d.sync += self.store.data.valid.eq(axi.rvalid)

    def _write(self, m: Module) -> Value:
        """Build the write channels. Return whether they have stopped."""
        axi, write = self.axi, self.store.write
        closed, words_left = Signal(), Signal(range(AXI_MAX_BURST))
        offered, fills = write.valid & ~closed, closed & words_left.any()
        # A slave may take address and data in either order, so each remembers that it has gone.
        address_sent, data_sent = Signal(), Signal()
        address_done = address_sent | axi.awready | ~write.p.first
        data_done = data_sent | axi.wready
        m.d.comb += [
            axi.awvalid.eq(offered & write.p.first & ~address_sent),
            axi.awaddr.eq(self._placed(write.p.address)),
            axi.awlen.eq(write.p.last_word),
            axi.wvalid.eq(offered & ~data_sent | fills),
            axi.wlast.eq(Mux(closed, words_left == 1, write.p.last)),
        ]
        with m.If(~closed):
            m.d.comb += write.ready.eq(address_done & data_done), axi.wstrb.eq(-1)
            values = (write.p.data.word_select(n, self._value_bits) for n in range(self._values))
            m.d.comb += axi.wdata.eq(Cat(value | Const(0, 8) for value in values))
        waiting = offered & ~write.ready
        m.d.sync += [
            address_sent.eq(waiting & address_done),
            data_sent.eq(waiting & data_done),
            closed.eq(self.stop & ~waiting),
            self.store.written.eq(axi.bvalid),
        ]
        with m.If(write.valid & write.ready | fills & axi.wready):
            m.d.sync += words_left.eq(Mux(words_left.any(), words_left - 1, write.p.last_word))
        return closed & ~fills
