"""Arbitration between several users of one store (a memory port; see `store`)."""

from collections.abc import Mapping, Sequence
from typing import Any

from amaranth import Array, Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import Queue, count_to, count_up, delayed
from tardis_hw.lib.store import lay_out, store_signature
from tardis_model.hardware.tables.shape import AXI_MAX_BURST, bits_for

_PIECE_WORDS = 16
_BURSTS_IN_FLIGHT = 64


class WholeBursts(wiring.Component):
    """Buffer writes into short bursts, and start each only once all its words have arrived.

    A user that pauses within a burst would otherwise block a shared write channel, and could
    deadlock with the writes that it is waiting for. Reads pass straight through.

    `user` faces the user and `store` the memory. Both are a `store_signature` of `words` words of
    `word_bits`.
    """

    def __init__(self, words: int, word_bits: int) -> None:
        signature = store_signature(words, word_bits)
        super().__init__({"user": In(signature), "store": Out(signature)})

    def elaborate(self, platform: object) -> Module:
        m, given, sent = Module(), self.user.write, self.store.write
        wiring.connect(m, wiring.flipped(self.user.read), wiring.flipped(self.store.read))
        wiring.connect(m, wiring.flipped(self.store.data), wiring.flipped(self.user.data))
        word = data.StructLayout({"address": len(given.p.address), "data": len(given.p.data)})
        piece = data.StructLayout({"last_word": bits_for(_PIECE_WORDS), "ends_burst": 1})
        m.submodules.words = words = Queue(word, 2 * _PIECE_WORDS)
        m.submodules.pieces = pieces = Queue(piece, 2)
        m.submodules.unconfirmed = unconfirmed = Queue(1)

        count, index = Signal(range(_PIECE_WORDS)), Signal(range(_PIECE_WORDS))
        m.d.comb += [
            given.ready.eq(words.i.ready & pieces.i.ready),
            words.i.p.address.eq(given.p.address),
            words.i.p.data.eq(given.p.data),
            pieces.i.p.last_word.eq(count),
            pieces.i.p.ends_burst.eq(given.p.last),
            sent.valid.eq(words.o.valid & pieces.o.valid & unconfirmed.i.ready),
            sent.p.address.eq(words.o.p.address),
            sent.p.data.eq(words.o.p.data),
            sent.p.last_word.eq(pieces.o.p.last_word),
            sent.p.first.eq(index == 0),
            sent.p.last.eq(index == pieces.o.p.last_word),
            unconfirmed.i.payload.eq(pieces.o.p.ends_burst),
            unconfirmed.o.ready.eq(delayed(m, self.store.written, reset=True)),
        ]
        with m.If(given.valid & given.ready):
            m.d.comb += words.i.valid.eq(1)
            with m.If(count_up(m, count, _PIECE_WORDS) | given.p.last):
                m.d.comb += pieces.i.valid.eq(1)
                m.d.sync += count.eq(0)
        with m.If(sent.valid & sent.ready):
            m.d.comb += words.o.ready.eq(1)
            with m.If(count_to(m, index, pieces.o.p.last_word)):
                m.d.comb += pieces.o.ready.eq(1), unconfirmed.i.valid.eq(1)
        m.d.sync += self.user.written.eq(unconfirmed.o.ready & unconfirmed.o.payload)
        return m


class SharedStore(wiring.Component):
    """A round-robin arbiter that gives each user of one `store` a burst in turn.

    `users` maps each port's name to its words and its bits per word. Their regions are placed by
    `lay_out`, with a narrow word in the low bits of a wide one. No user may wait for another within
    a write burst; see `WholeBursts`.
    """

    def __init__(self, users: Mapping[str, tuple[int, int]]) -> None:
        self._bases, words = lay_out({name: words for name, (words, _) in users.items()})
        ports = {name: In(store_signature(*size)) for name, size in users.items()}
        word_bits = max(bits for _, bits in users.values())
        super().__init__(ports | {"store": Out(store_signature(words, word_bits))})

    def elaborate(self, platform: object) -> Module:
        m, store, users = Module(), self.store, [getattr(self, name) for name in self._bases]
        reads = self._take_turns(m, "read", [user.read for user in users], ends_burst=1)
        writes = self._take_turns(m, "write", [user.write for user in users], store.write.p.last)

        arrived = Signal(range(AXI_MAX_BURST))
        with m.If(store.data.valid):
            m.d.comb += reads.ready.eq(count_to(m, arrived, reads.p.last_word))
        m.d.comb += writes.ready.eq(delayed(m, store.written, reset=True))
        word = delayed(m, store.data.payload)
        for index, user in enumerate(users):
            m.d.comb += user.data.payload.eq(word)
            m.d.sync += user.data.valid.eq(store.data.valid & (reads.p.user == index))
            m.d.sync += user.written.eq(writes.ready & (writes.p.user == index))
        return m

    def _take_turns(self, m: Module, name: str, offers: Sequence[Any], ends_burst: Any) -> Any:
        """Arbitrate `offers` onto the store's stream `name`. Return a stream of the owners."""
        joined, turn, in_burst = getattr(self.store, name), Signal(range(len(offers))), Signal()
        note = data.StructLayout({"user": turn.shape(), "last_word": bits_for(AXI_MAX_BURST)})
        m.submodules[f"{name}s"] = notes = Queue(note, _BURSTS_IN_FLIGHT)
        for field in joined.payload.shape().members:
            values = [offer.p[field] for offer in offers]
            if field == "address":
                values = [at | base for at, base in zip(values, self._bases.values(), strict=True)]
            m.d.comb += joined.p[field].eq(Value.cast(Array(values)[turn]))
        valids, taken = Cat(offer.valid for offer in offers), joined.valid & joined.ready
        m.d.comb += [
            joined.valid.eq(valids.bit_select(turn, 1) & notes.i.ready),
            *(offer.ready.eq(taken & (turn == index)) for index, offer in enumerate(offers)),
            notes.i.valid.eq(taken & ends_burst),
            notes.i.p.user.eq(turn),
            notes.i.p.last_word.eq(joined.p.last_word),
        ]
        with m.If(taken):
            m.d.sync += in_burst.eq(~notes.i.valid)
        others_wait = (valids & ~(1 << turn)).any()
        with m.If(others_wait & (notes.i.valid | ~joined.valid & ~in_burst)):
            count_up(m, turn, len(offers))
        return notes.o
