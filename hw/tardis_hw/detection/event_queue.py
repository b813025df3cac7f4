"""The queue between the detector and its output."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import Queue

RANKED = 16


class EventQueue(wiring.Component):
    """Queue events without ever stalling the input. On overflow, drop the weakest.

    Events pass through a list of RANKED places, sorted by S/N, into a FIFO of `depth`. While the
    FIFO is full they stay in the list, which releases its strongest first. Sorting an event in
    takes 2 cycles, and the output gives at most one every 2 cycles.

    Ports:

    - `i`: two streams with the layout `event`. The first may be valid once in 8 cycles, and the
      second once in 32.
    - `o`: the queued events.
    - `dropped`: pulses for each event that is pushed off the end of the list.
    - `is_empty`: no event is inside. It lags by 2 cycles.
    """

    def __init__(self, event: data.StructLayout, depth: int) -> None:
        self._event, self._depth = event, depth
        super().__init__(
            {
                "i": In(stream.Signature(event, always_ready=True)).array(2),
                "o": Out(stream.Signature(event)),
                "dropped": Out(1),
                "is_empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = [Signal(self._event, reset_less=True) for _ in self.i]
        ranked = [Signal(self._event, reset_less=True) for _ in range(RANKED)]
        new = Signal(self._event, reset_less=True)
        waits, taken = Signal(len(held)), Signal(RANKED)
        m.submodules.queue = queue = Queue(self._event, self._depth, in_flight=2)

        # `moves` and `pops` are registers because each one steers a whole event or many.
        moves, pops = Signal(RANKED), Signal()
        m.d.sync += moves.eq(0), pops.eq(0), self.dropped.eq(0)
        with m.FSM():
            with m.State("idle"):
                m.d.sync += new.eq(Mux(waits[0], held[0], held[1]))
                with m.If(waits.any()):
                    m.d.sync += waits.eq(Cat(0, waits.all()))
                    m.next = "compare"
                with m.Elif(taken[0] & queue.has_room & ~pops):
                    m.d.sync += pops.eq(1), moves.eq(-1), taken.eq(taken[1:])
            with m.State("compare"):
                outranks = Cat(new.snr > place.snr for place in ranked) | ~taken
                m.d.sync += moves.eq(outranks), taken.eq(Cat(1, taken))
                m.d.sync += self.dropped.eq(taken[-1])
                m.next = "idle"
        for source, place, index in zip(self.i, held, range(len(held)), strict=True):
            with m.If(source.valid):
                m.d.sync += place.eq(source.payload), waits[index].eq(1)

        for index, place in enumerate(ranked):
            above = Mux(moves[index - 1], ranked[index - 1], new) if index else new
            with m.If(moves[index]):
                m.d.sync += place.eq(Mux(pops, ranked[min(index + 1, RANKED - 1)], above))
        m.d.comb += queue.i.payload.eq(ranked[0]), queue.i.valid.eq(pops)

        # The FIFO may be a block RAM, whose output is slow.
        m.d.comb += queue.o.ready.eq(~self.o.valid)
        with m.If(self.o.valid):
            m.d.sync += self.o.valid.eq(~self.o.ready)
        with m.Else():
            m.d.sync += self.o.valid.eq(queue.o.valid), self.o.payload.eq(queue.o.payload)

        inside = Signal(range(self._depth + RANKED + 8))
        arrived, left = Signal(2), Signal(2)
        m.d.sync += arrived.eq(self.i[0].valid + self.i[1].valid)
        m.d.sync += left.eq((self.o.valid & self.o.ready) + self.dropped)
        m.d.sync += inside.eq(inside + arrived - left), self.is_empty.eq(inside == 0)
        return m
