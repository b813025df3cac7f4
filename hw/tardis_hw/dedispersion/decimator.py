"""The decimator, which downsamples each new block into the coarser tiers' histories."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.layouts import by_tier, history_signature, job_layout, tier_bits
from tardis_hw.dedispersion.tier_words import TierWords
from tardis_hw.lib.parts import Queue, count_to, count_up, delayed
from tardis_model.hardware.tables.shape import Shape, bits_for

_PIECES_UNDER_WAY = 2


class Decimator(wiring.Component):
    """Downsample each job's block into every coarser tier, and then pass the job on.

    It reads each channel's block `shape.piece_words` words (a piece) at a time, and writes a burst
    to each tier in which that piece completes a word. A job takes at least one cycle per word of
    its block in every channel, and the decimator has the memory to itself meanwhile. Words from
    before reset give undefined results, but only where the receiver substitutes zeros.

    Ports:

    - `i`, `o`: the jobs, before and after downsampling.
    - `fetched`: pulses when the previous job has been read. The next job waits for this.
    - `claims`: the decimator wants or has the memory, so no other write may begin.
    - `may_write`: no other write is in progress, so the decimator may start.
    - `history`: the memory.
    - `others`: the memory's other users, connected with no delay while the decimator is not
      working.

    `shape` gives the sizes.
    """

    def __init__(self, shape: Shape) -> None:
        self._shape, jobs = shape, stream.Signature(job_layout(shape))
        super().__init__(
            {
                "i": In(jobs),
                "o": Out(jobs),
                "fetched": In(1),
                "claims": Out(1),
                "may_write": In(1),
                "others": In(history_signature(shape)),
                "history": Out(history_signature(shape)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, own = Module(), self._shape, history_signature(self._shape).create()
        working, fetching, asked = Signal(), Signal(), own.read.valid & own.read.ready
        self._share(m, own, working)
        under_way = Signal(range(_PIECES_UNDER_WAY + 1))
        m.d.sync += under_way.eq(under_way + asked - self._write(m, own))

        pieces = range(shape.block_words // shape.piece_words)
        bursts = shape.channels * sum(len(shape.tier_words(piece)) for piece in pieces)
        written = Signal(range(bursts + 1))
        m.d.sync += written.eq(written + own.written)
        with m.If(self.fetched):
            m.d.sync += fetching.eq(0)

        ring, word, is_last = self._walk(m, asked)
        m.d.comb += [
            own.read.p.address.eq(Cat(word[: bits_for(shape.ring_words)], ring)),
            own.read.p.last_word.eq(shape.piece_words - 1),
            self.o.payload.eq(self.i.payload),
        ]
        with m.FSM():
            with m.State("idle"), m.If(self.i.valid & ~fetching):
                m.d.sync += self.claims.eq(1)
                m.next = "claim"
            with m.State("claim"), m.If(self.may_write):
                m.d.sync += working.eq(1)
                m.next = "locate"
            with m.State("locate"), m.If(under_way != _PIECES_UNDER_WAY):
                m.next = "ask"
            with m.State("ask"):
                m.d.comb += own.read.valid.eq(1)
                with m.If(own.read.ready & is_last):
                    m.next = "settle"
                with m.Elif(own.read.ready):
                    m.next = "locate"
            with m.State("settle"), m.If(written == bursts):
                m.d.sync += written.eq(0), working.eq(0), self.claims.eq(0)
                m.next = "offer"
            with m.State("offer"):
                m.d.comb += self.o.valid.eq(1), self.i.ready.eq(self.o.ready)
                with m.If(self.o.ready):
                    m.d.sync += fetching.eq(1)
                    m.next = "idle"
        return m

    def _share(self, m: Module, own: Any, working: Signal) -> None:
        """Connect `history` to `own` while `working`, and to `others` otherwise."""
        history, others = self.history, self.others
        for name in ("read", "write"):
            mine, theirs, shared = (getattr(user, name) for user in (own, others, history))
            m.d.comb += [
                shared.valid.eq(Mux(working, mine.valid, theirs.valid)),
                shared.payload.eq(Mux(working, mine.payload, theirs.payload)),
                mine.ready.eq(shared.ready & working),
                theirs.ready.eq(shared.ready & ~working),
            ]
        for user, has_it in ((own, working), (others, ~working)):
            m.d.comb += [
                user.data.payload.eq(history.data.payload),
                user.data.valid.eq(history.data.valid & has_it),
                user.written.eq(history.written & has_it),
            ]

    def _walk(self, m: Module, moves_on: Value) -> tuple[Any, Any, Any]:
        """Count through the job's pieces, advancing on `moves_on`.

        Return the piece's ring and first word, both a cycle late, and whether it is the last piece.
        """
        shape, job = self._shape, self.i.payload
        pieces, piece_bits = shape.block_words // shape.piece_words, bits_for(shape.piece_words)
        piece, channel = Signal(range(pieces)), Signal(range(shape.channels))
        with m.If(moves_on), m.If(count_up(m, piece, pieces)):
            count_up(m, channel, shape.channels)
        place = (job.end[piece_bits:] - pieces + piece)[: len(job.end) - piece_bits]
        is_last = (piece == pieces - 1) & (channel == shape.channels - 1)
        word = delayed(m, place).shift_left(piece_bits)
        return delayed(m, job.first_ring + channel), word, is_last

    def _write(self, m: Module, own: Any) -> Signal:
        """Write each piece's downsampled words once it has all arrived. Return a done pulse."""
        shape, piece_bits = self._shape, bits_for(self._shape.piece_words)
        m.submodules.tiers = tiers = TierWords(shape, _PIECES_UNDER_WAY)
        m.submodules.words = words = Queue(own.write.payload.shape(), in_flight=1)
        wiring.connect(m, words.o, wiring.flipped(own.write))
        m.d.comb += tiers.i.payload.eq(delayed(m, own.data.payload))
        m.d.sync += tiers.i.valid.eq(own.data.valid)
        arrived, completes, ends_piece = Signal(piece_bits), Signal(), Signal()
        with m.If(tiers.i.valid):
            m.d.comb += completes.eq(count_up(m, arrived, shape.piece_words))
        whole = Signal(range(_PIECES_UNDER_WAY + 1))
        m.d.sync += whole.eq(
            whole + delayed(m, completes, tiers.latency - 1, reset=True) - ends_piece
        )

        ring, word, _ = self._walk(m, ends_piece)
        tier, index, sending = Signal(tier_bits(shape)), Signal(piece_bits), Signal()
        last_word = by_tier(shape, tier, lambda k: max(shape.piece_words >> k, 1) - 1)
        goes_on = by_tier(
            shape, tier, lambda k: word[: k + 1][piece_bits:].all() & (k < shape.top_tier)
        )
        with m.If(tier == 0):
            m.d.sync += tier.eq(whole.any())
        with m.Elif(words.has_room):
            m.d.comb += sending.eq(1)
            with m.If(count_to(m, index, last_word)):
                m.d.sync += tier.eq(Mux(goes_on, tier + 1, 0))
                m.d.comb += ends_piece.eq(~goes_on)
        m.d.comb += [out.ready.eq(sending & (tier == k)) for k, out in enumerate(tiers.o, 1)]

        ring += by_tier(shape, tier, lambda k: k * shape.beams * shape.channels)
        place = (word >> tier | index)[: bits_for(shape.ring_words)]
        m.d.sync += words.i.valid.eq(sending)
        for field, value in {
            "address": Cat(place, ring),
            "last_word": last_word,
            "first": index == 0,
            "last": index == last_word,
            "data": by_tier(shape, tier, lambda k: tiers.o[k - 1].payload),
        }.items():
            m.d.comb += words.i.payload[field].eq(delayed(m, value))
        return ends_piece
