"""The arbiter that shares a board's one memory between all its users."""

from collections.abc import Mapping
from typing import Any

from amaranth import Array, Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import Queue, count_up, delayed
from tardis_hw.lib.store import lay_out, store_signature
from tardis_model.hardware.tables.shape import AXI_MAX_BURST, bits_for

_MAX_WRITES_PER_TURN = 32
_BURSTS_IN_FLIGHT = 4


def memory_signature(words: int, word_bits: int) -> wiring.Signature:
    """A memory as its user sees it. Commands take effect in order, and reads cannot be stalled."""
    command = data.StructLayout({"address": bits_for(words), "write": 1, "word": word_bits})
    return wiring.Signature(
        {
            "commands": Out(stream.Signature(command)),
            "words": In(stream.Signature(word_bits, always_ready=True)),
            "ready": In(1),
            "failed": In(1),
            "training": In(32),
            "training_maps": In(data.ArrayLayout(32, 2)),
            "faults": In(32),
        }
    )


class SharedMemory(wiring.Component):
    """A round-robin arbiter. In its turn, each user gets one read burst and then some writes.

    It issues up to one command per cycle, an unused turn takes one cycle, and read data reaches its
    user one cycle after it arrives. Words have `word_bits`.

    Ports:

    - one for each of `stores`, which maps a port's name to the words in its region.
    - one for each of `readers`, which maps a port's name to the region that it only reads.
    - `memory`: the memory.
    - `idle`: no access is in progress. A user may be reset at any time, but its reset must last
      until then.
    """

    def __init__(
        self, stores: Mapping[str, int], word_bits: int, readers: Mapping[str, str]
    ) -> None:
        self._bases, self.words = lay_out(stores)
        self._bases |= {name: self._bases[store] for name, store in readers.items()}
        stores = {**stores, **{name: stores[store] for name, store in readers.items()}}
        super().__init__(
            {name: In(store_signature(words, word_bits)) for name, words in stores.items()}
            | {"memory": Out(memory_signature(self.words, word_bits)), "idle": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m, commands = Module(), self.memory.commands
        users = [getattr(self, name) for name in self._bases]
        turn = Signal(range(len(users)))
        burst = data.StructLayout({"user": turn.shape(), "last_word": bits_for(AXI_MAX_BURST)})
        m.submodules.bursts = bursts = Queue(burst, _BURSTS_IN_FLIGHT)

        def chosen(values: Any) -> Any:
            return Value.cast(Array(values)[turn])

        def placed(kind: str) -> Any:
            addresses = (getattr(user, kind).p.address for user in users)
            return chosen(a | base for a, base in zip(addresses, self._bases.values(), strict=True))

        address, left = Signal.like(commands.p.address), Signal(bits_for(AXI_MAX_BURST))
        asks, writes, moves = Signal(), Signal(), ~commands.valid | commands.ready
        offers = chosen(user.write.valid for user in users)
        # Some users offer a word only every other cycle.
        offered, written = delayed(m, offers), Signal(range(_MAX_WRITES_PER_TURN))
        m.d.comb += bursts.i.p.user.eq(turn), bursts.i.p.last_word.eq(left)
        with m.If(moves):
            m.d.sync += commands.valid.eq(0), commands.p.write.eq(writes)
            m.d.sync += commands.p.word.eq(chosen(user.write.p.data for user in users))

        with m.FSM() as fsm:
            with m.State("ask"):
                m.d.sync += address.eq(placed("read")), written.eq(0)
                m.d.sync += left.eq(chosen(user.read.p.last_word for user in users))
                with m.If(chosen(user.read.valid for user in users) & bursts.i.ready):
                    m.d.comb += asks.eq(1)
                    m.next = "note"
                with m.Elif(offers):
                    m.next = "write"
                with m.Else():
                    count_up(m, turn, len(users))
            with m.State("note"):
                m.d.comb += bursts.i.valid.eq(1)
                m.next = "read"
            with m.State("read"), m.If(moves):
                m.d.sync += commands.valid.eq(1), commands.p.address.eq(address)
                m.d.sync += address.eq(address + 1), left.eq(left - 1)
                with m.If(left == 0):
                    m.next = "write"
            with m.State("write"), m.If(moves):
                m.d.comb += writes.eq(1)
                m.d.sync += commands.valid.eq(offers), commands.p.address.eq(placed("write"))
                m.d.sync += written.eq(written + offers)
                with m.If(offers & written.all() | ~offers & ~offered):
                    count_up(m, turn, len(users))
                    m.next = "ask"

        arrives, word = delayed(m, self.memory.words.valid, reset=True), self.memory.words.payload
        word, arrived = delayed(m, word), Signal.like(left)
        with m.If(arrives):
            m.d.comb += bursts.o.ready.eq(arrived == bursts.o.p.last_word)
            m.d.sync += arrived.eq(arrived + 1)
            with m.If(bursts.o.ready):
                m.d.sync += arrived.eq(0)
        for index, user in enumerate(users):
            m.d.comb += [
                user.read.ready.eq(asks & (turn == index)),
                user.write.ready.eq(writes & (turn == index)),
                user.data.payload.eq(word),
                user.data.valid.eq(arrives & (bursts.o.p.user == index)),
            ]
            m.d.sync += user.written.eq(user.write.valid & user.write.ready & user.write.p.last)

        # A burst takes a few cycles to come through its queue.
        idle_history = Signal(4)
        m.d.sync += idle_history.eq(Cat(fsm.ongoing("ask") & ~asks & ~bursts.o.valid, idle_history))
        m.d.comb += self.idle.eq(idle_history.all())
        return m
