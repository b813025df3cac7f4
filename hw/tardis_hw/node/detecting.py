"""Logic only for boards with a detector: the mask's registers, and the packing of events."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value

from tardis_hw.lib.parts import add_memory, count_up, delayed
from tardis_model.detection.events import EVENT_FIELDS
from tardis_model.hardware.link.registers import BOARD_REGISTERS


def add_mask(m: Module, bus: Any, bar: Any, channels: int, restarting: Value) -> tuple[Any, Any]:
    """Add the mask's registers, which write to the conditioner through `bar`.

    A copy is kept for reading. Return the bit that `bus` addresses, and whether a restart has
    finished clearing the mask.
    """
    channel = bus.write_address ^ BOARD_REGISTERS["mask"].address
    is_chosen = delayed(m, channel < channels)
    cleared, walker = Signal(), Signal(range(channels))
    with m.If(restarting):
        m.d.sync += bar.valid.eq(1), bar.p.channel.eq(walker), bar.p.barred.eq(0)
        with m.If(count_up(m, walker, channels)):
            m.d.sync += cleared.eq(1)
    with m.Else():
        m.d.sync += bar.p.channel.eq(channel), bar.p.barred.eq(bus.written[0])
        m.d.sync += bar.valid.eq(bus.write & is_chosen), cleared.eq(0), walker.eq(0)
    copy = add_memory(m, "mask_copy", 1, channels)
    write, read = copy.write_port(), copy.read_port()
    m.d.comb += write.addr.eq(bar.p.channel), write.data.eq(bar.p.barred), write.en.eq(bar.valid)
    m.d.comb += read.addr.eq(bar.p.channel)
    return Mux(is_chosen, read.data, 0), cleared


def pack_events(m: Module, events: Any, out: Any, first_spectrum: Value, restarting: Value) -> Any:
    """Send each of `events` to `out` as three words, with its column offset by `first_spectrum`.

    Return a signal that is high while an event is being sent.
    """
    event, word, holds = Signal.like(events.payload, reset_less=True), Signal(range(3)), Signal()
    first_column = delayed(m, delayed(m, first_spectrum) >> event.tier)
    fields = {name: event[name] for name in EVENT_FIELDS}
    fields["column"] = delayed(m, (event.column + first_column)[: len(event.column)])
    words = Cat(*fields.values(), event.trial, Const(0, 16 - len(event.trial)), event.beam)
    m.d.comb += events.ready.eq(~holds), out.payload.eq(words.word_select(word, 32))
    with m.If(~holds):
        m.d.sync += event.eq(events.payload), holds.eq(events.valid)
    with m.If(delayed(m, events.valid & events.ready, 2) & holds):
        m.d.sync += out.valid.eq(1)
    with m.If(out.valid & out.ready), m.If(count_up(m, word, 3)):
        m.d.sync += out.valid.eq(0), holds.eq(0)
    with m.If(restarting):
        m.d.sync += out.valid.eq(0), holds.eq(0), word.eq(0)
    return holds
