"""Reply to the host's READ, WRITE and POLL requests."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import count_up, delayed
from tardis_hw.lib.register_file import REGISTER_BUS
from tardis_hw.node.link.buffers import results_signature
from tardis_hw.node.link.checksum import Checksum
from tardis_hw.node.link.intake import CONTROL_REQUEST
from tardis_hw.node.link.packets import HEADER_WORDS, REPLIES, REPLY
from tardis_model.hardware.link.packets import MAGIC, MAX_PAYLOAD_BYTES, POLL_BITS, REPLY_BIT, Kind

_ACCESS_CYCLES = 5  # how long the bus is held after a write, so that the registers can take it


class Responder(wiring.Component):
    """Send one reply for each control request. A request that arrives during a reply is dropped.

    The reply starts about 8 cycles after its request and, if `fast`, takes 2 cycles per word. A
    WRITE or POLL from another session is answered but has no effect.

    Ports:

    - `control`, `o`: the requests and the replies.
    - `bus`: reads and writes the registers.
    - `results`: reads the result buffer, which has `result_words` words.
    - `blocks`, `under_way`: the count of finished blocks, and whether a result has yet to reach the
      buffer. A POLL reports the latest count at which none was under way and all waiting results
      fitted in one reply.
    - `restart`: sets that reported count to 0.
    - `run`, `switches`, `accepted`, `room`: copied into each reply's header.
    """

    def __init__(self, result_words: int, fast: bool) -> None:
        self._checksum = Checksum(fast)
        self._max_words = min(result_words, MAX_PAYLOAD_BYTES // 4)
        super().__init__(
            {
                "control": In(stream.Signature(CONTROL_REQUEST)),
                "o": Out(REPLIES),
                "bus": Out(REGISTER_BUS),
                "results": Out(results_signature(result_words)),
                "blocks": In(POLL_BITS),
                "under_way": In(1),
                "restart": In(1),
            }
            | {name: In(REPLY[name].width) for name in ("run", "switches", "accepted", "room")}
        )

    def elaborate(self, platform: object) -> Module:
        m, bus, results, out = Module(), self.bus, self.results, self.o.payload
        asked = self.control.p.header
        m.submodules.checksum = checksum = self._checksum
        m.d.comb += [
            checksum.i.payload.eq(out.word),
            bus.write_address.eq(asked.place),
            bus.read_address.eq(asked.place),
            bus.written.eq(asked.value),
            results.received.eq(asked.value),
        ]
        kind, tag = Signal(2), Signal.like(asked.tag)
        header, polls, reported = Signal(REPLY), Signal(), Signal.like(self.blocks)
        m.d.comb += header.magic.eq(MAGIC), header.kind.eq(kind | REPLY_BIT)
        m.d.comb += header.tag.eq(tag), header.value.eq(Mux(polls, reported, bus.read))
        m.d.comb += [header[name].eq(getattr(self, name)) for name in ("run", "switches", "room")]
        m.d.comb += header.accepted.eq(self.accepted)

        is_ours = asked.run == self.run
        # A result takes this many cycles to go from `under_way` to `waiting`.
        quiet = Signal(3)
        m.d.sync += quiet.eq(Cat(~self.under_way, quiet))
        m.d.sync += bus.write.eq(0), results.acknowledge.eq(0)
        fits, begins = results.waiting <= self._max_words, Signal()
        accessed = delayed(m, begins, _ACCESS_CYCLES, reset=True)
        count, index = Signal(range(self._max_words + 1)), Signal(range(HEADER_WORDS))
        # A word is on `o` and in the checksum at once, and the next waits for both.
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If(checksum.i.ready):
            m.d.sync += checksum.i.valid.eq(0)
        is_free = ~self.o.valid & ~checksum.i.valid

        with m.FSM():
            with m.State("idle"), m.If(self.control.valid):
                m.d.comb += begins.eq(1), checksum.start.eq(1)
                m.d.sync += (
                    kind.eq(asked.kind),
                    tag.eq(asked.tag),
                    out.peer.eq(self.control.p.peer),
                )
                m.d.sync += bus.write.eq(is_ours & (asked.kind == Kind.WRITE))
                for strobe in (polls, results.acknowledge):
                    m.d.sync += strobe.eq(is_ours & (asked.kind == Kind.POLL))
                m.next = "access"
            with m.State("access"), m.If(accessed):
                m.d.sync += count.eq(Mux(polls, Mux(fits, results.waiting, self._max_words), 0))
                with m.If(polls & fits & quiet.all() & ~self.under_way):
                    m.d.sync += reported.eq(self.blocks)
                m.next = "prepare"
            with m.State("prepare"):
                m.d.comb += self.control.ready.eq(1), bus.reads.eq(1)
                m.d.sync += results.offset.eq(0)
                m.d.sync += out.words.eq(count + HEADER_WORDS + 1), out.last.eq(0)
                m.next = "header"
            with m.State("header"):
                m.d.comb += self.control.ready.eq(1)
                with m.If(is_free):
                    m.d.sync += self.o.valid.eq(1), checksum.i.valid.eq(1)
                    m.d.sync += out.word.eq(header.as_value().word_select(index, 32))
                    with m.If(count_up(m, index, HEADER_WORDS)):
                        m.next = "results"
            with m.State("results"):
                m.d.comb += self.control.ready.eq(1)
                with m.If(is_free):
                    m.d.sync += self.o.valid.eq(1), out.word.eq(results.word)
                    m.d.sync += checksum.i.valid.eq(count != 0)
                    m.d.sync += count.eq(count - 1), results.offset.eq(results.offset + 1)
                    with m.If(count == 0):
                        m.d.sync += out.word.eq(checksum.value), out.last.eq(1)
                        m.next = "end"
            with m.State("end"):
                m.d.comb += self.control.ready.eq(1)
                with m.If(self.o.ready):
                    m.next = "idle"
        with m.If(self.restart):
            m.d.sync += reported.eq(0)
        return m
