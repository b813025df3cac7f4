"""Small pieces of logic that several components use."""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

READ_LATENCY = 2


def delayed(m: Module, value: Any, cycles: int = 1, *, reset: bool = False) -> Any:
    """`value` as it was `cycles` ago. Only strobes need `reset`; data is cheaper without."""
    for _ in range(cycles):
        later = Signal(value.shape(), reset_less=not reset, name="delayed")
        m.d.sync += later.eq(value)
        value = later
    return value


def count_up(m: Module, counter: Signal, modulus: int) -> Value:
    """Step `counter` under the enclosing condition; the result is true when it wraps to 0."""
    return count_to(m, counter, modulus - 1)


def count_to(m: Module, counter: Signal, last: int | Value) -> Value:
    """`count_up`, for a counter whose `last` value may be set at run time."""
    wraps = counter == last
    m.d.sync += counter.eq(Mux(wraps, 0, counter + 1))
    return wraps


def add_memory(m: Module, name: str, bits: int, depth: int, init: Sequence[int] = ()) -> Memory:
    """Add a memory. Its user must never need a word in the same cycle that it is written."""
    # One word would leave the address with no bits, which Verilog cannot say. Without
    # no_rw_check, synthesis would add a bypass for that cycle after every block RAM.
    memory = Memory(shape=bits, depth=max(depth, 2), init=init, attrs={"no_rw_check": 1})
    m.submodules[name] = memory
    return memory


def read_memory(m: Module, memory: Memory, address: Value) -> Any:
    """The word at `address`, READ_LATENCY cycles later: a block RAM's output is slow."""
    port = memory.read_port()
    m.d.comb += port.addr.eq(address)
    return delayed(m, port.data)


class Queue(wiring.Component):
    """A FIFO of `depth` items of `payload`, from stream `i` to stream `o`.

    Latency: 2 cycles. Throughput: one item per cycle. A pipeline that cannot stall may feed it,
    provided that it starts items only while `has_room` and that they arrive within `in_flight`
    cycles.
    """

    def __init__(self, payload: Any, depth: int = 16, in_flight: int = 0) -> None:
        # A memory of `depth` words and an output register.
        self._fifo = fifo.SyncFIFOBuffered(width=Shape.cast(payload).width, depth=depth + 1)
        self._room_below = depth - in_flight - 1
        items = stream.Signature(payload)
        super().__init__({"i": In(items), "o": Out(items), "has_room": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fifo = queue = self._fifo
        m.d.comb += [
            queue.w_data.eq(self.i.payload),
            queue.w_en.eq(self.i.valid),
            self.i.ready.eq(queue.w_rdy),
            self.o.payload.eq(queue.r_data),
            self.o.valid.eq(queue.r_rdy),
            queue.r_en.eq(self.o.ready),
        ]
        m.d.sync += self.has_room.eq(queue.level < self._room_below)
        return m
