"""Check each packet that arrives, and route it by its kind."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import delayed
from tardis_hw.node.link.buffers import InputBuffer
from tardis_hw.node.link.checksum import Checksum
from tardis_hw.node.link.packets import HEADER_WORDS, PEER_BITS, REQUEST, REQUESTS
from tardis_model.hardware.link.packets import (
    GAP_BITS,
    MAGIC,
    MAX_PAYLOAD_BYTES,
    STREAM_BITS,
    Kind,
)
from tardis_model.hardware.tables.shape import bits_for

FAULTS = ("damaged_packets", "misplaced_packets", "overflowed_packets", "gaps")
CONTROL_REQUEST = data.StructLayout({"header": REQUEST, "peer": PEER_BITS})
_COUNT_BITS = (8 * MAX_PAYLOAD_BYTES).bit_length()


class Intake(wiring.Component):
    """Check incoming packets. Buffer the data packets, and pass on the control requests.

    A data packet must continue its stream exactly, except that a LIVE packet may skip ahead and
    leave a gap. A word takes 1 cycle if `fast`, or else 4, and `i` pauses for a few cycles between
    packets. `widths` lists the item widths that a packet may use.

    Ports:

    - `i`: the packets' words.
    - `o`: the accepted data packets, from a buffer of `buffer_words` with `free_words` to spare.
    - `control`: the READ, WRITE and POLL requests.
    - `run`: the session's number. Data packets of any other session are refused.
    - `restart`: resets both streams' positions to 0. It may pulse only while `control` is valid.
    - `samples_accepted`, `tables_accepted`: the positions of the sample and table streams.
    - `faults`: one bit pulses for each kind of fault.
    """

    def __init__(self, buffer_words: int, widths: Sequence[int], fast: bool) -> None:
        self._buffer, self._checksum = InputBuffer(buffer_words), Checksum(fast)
        self._widths = widths
        super().__init__(
            {
                "i": In(REQUESTS),
                "o": Out(stream.Signature(32)),
                "control": Out(stream.Signature(CONTROL_REQUEST)),
                "run": In(8),
                "restart": In(1),
                "samples_accepted": Out(REQUEST["place"].width),
                "tables_accepted": Out(STREAM_BITS),
                "free_words": Out(range(buffer_words + 1)),
                "faults": Out(data.StructLayout(dict.fromkeys(FAULTS, 1))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buffer = buffer = self._buffer
        m.submodules.checksum = checksum = self._checksum
        wiring.connect(m, buffer.o, wiring.flipped(self.o))
        header, words = Signal(REQUEST, reset_less=True), Signal(10)
        taken = self.i.valid & self.i.ready
        m.d.comb += [
            buffer.i.payload.eq(self.i.p.word),
            buffer.i.valid.eq(taken),
            buffer.clear.eq(self.restart),
            checksum.i.payload.eq(self.i.p.word),
            self.free_words.eq(buffer.free_words),
            self.control.p.header.eq(header),
        ]
        with m.If(taken):
            m.d.sync += words.eq(words + ~words[-1])
            for index in range(HEADER_WORDS):
                with m.If(words == index):
                    m.d.sync += header.as_value().word_select(index, 32).eq(self.i.p.word)
            with m.If(words == 0):
                m.d.sync += self.control.p.peer.eq(self.i.p.peer)

        is_control = header.kind.matches(Kind.READ, Kind.WRITE, Kind.POLL)
        is_table = header.kind.matches(Kind.FIRST_TABLE, Kind.TABLE)
        is_samples = header.kind.matches(Kind.REPLAY, Kind.LIVE)
        is_whole = self._has_right_length(m, header, words)
        is_known = is_samples | is_table & (header.bits == 8) | is_control & (header.bits == 0)
        is_intact = delayed(m, checksum.matches & (header.magic == MAGIC) & is_known)

        ahead = delayed(m, (header.place - self.samples_accepted)[: len(header.place)])
        is_next_table = header.place[:STREAM_BITS] == self.tables_accepted
        in_turn = delayed(m, Mux(is_table, is_next_table, ahead == 0))
        may_skip = (header.kind == Kind.LIVE) & (ahead[GAP_BITS:] == 0)

        m.d.sync += self.faults.eq(0)
        with m.FSM():
            with m.State("take"):
                m.d.comb += checksum.i.valid.eq(self.i.valid), self.i.ready.eq(checksum.i.ready)
                with m.If(taken & self.i.p.last):
                    m.next = "check"
            with m.State("check"):
                m.next = "decide"
            with m.State("decide"):
                m.next = "reset"
                with m.If(~is_intact | ~is_whole):
                    m.d.sync += self.faults.damaged_packets.eq(1)
                with m.Elif(is_control):
                    m.next = "ask"
                with m.Elif((header.run != self.run) | ~(in_turn | may_skip)):
                    m.d.sync += self.faults.misplaced_packets.eq(1)
                with m.Elif(buffer.overflowed):
                    m.d.sync += self.faults.overflowed_packets.eq(1)
                with m.Else():
                    m.d.sync += self.faults.gaps.eq(~in_turn)
                    m.next = "keep"
            with m.State("keep"):
                m.d.comb += buffer.keep.eq(1)
                with m.If(is_table):
                    m.d.sync += self.tables_accepted.eq(self.tables_accepted + header.value)
                with m.Else():
                    m.d.sync += self.samples_accepted.eq(header.place + header.value)
                m.next = "reset"
            with m.State("ask"):
                m.d.comb += self.control.valid.eq(1)
                with m.If(self.control.ready):
                    m.next = "reset"
            with m.State("reset"):
                m.d.comb += buffer.discard.eq(1), checksum.start.eq(1)
                m.d.sync += words.eq(0)
                m.next = "take"
        with m.If(self.restart):
            m.d.sync += self.samples_accepted.eq(0), self.tables_accepted.eq(0)
        return m

    def _has_right_length(self, m: Module, header: data.View, words: Signal) -> Signal:
        """Whether the packet's length matches the count of items in its header."""
        payload_bits = Signal(_COUNT_BITS + bits_for(max(self._widths)), reset_less=True)
        is_possible = Signal()
        m.d.sync += payload_bits.eq(0), is_possible.eq(header.bits == 0)
        for bits in self._widths:
            with m.If(header.bits == bits):
                m.d.sync += payload_bits.eq(header.value[:_COUNT_BITS] * bits)
                m.d.sync += is_possible.eq(header.value[_COUNT_BITS:] == 0)
        length = delayed(m, payload_bits[5:] + payload_bits[:5].any() + HEADER_WORDS + 1)
        return delayed(m, Cat(is_possible, words == length, ~words[-1]).all())
