"""The output stage, which integrates a finished tile's differences into sums."""

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.accumulate import Accumulators, bank_signature
from tardis_hw.dedispersion.contents import Contents
from tardis_hw.dedispersion.layouts import by_tier, sum_layout, tag_layout
from tardis_hw.lib.parts import (
    READ_LATENCY,
    Queue,
    add_memory,
    count_to,
    delayed,
    read_memory,
)
from tardis_model.hardware.tables.shape import Shape


class Drain(wiring.Component):
    """Integrate each row of a finished tile, and output the sums.

    Throughput: one sum per cycle, with a few idle cycles between tiles. `o` may stall.

    Ports:

    - `tags`: each job's beam, and whether it is that beam's first.
    - `bank`: reads the finished tile from the accumulators.
    - `o`: the sums.

    Each beam and trial's last sum is kept to start its next block. A beam's first block starts from
    zero instead, so reset need not clear any memory. If `contents.carries_sums` is false, every
    block starts from zero and the sums wrap. `shape` gives the sizes, and `contents` the last trial
    in use.
    """

    def __init__(self, shape: Shape, contents: Contents) -> None:
        self._shape, self._last_trial = shape, contents.last["trial"]
        self._carries = contents.carries_sums
        super().__init__(
            {
                "tags": In(stream.Signature(tag_layout(shape))),
                "bank": Out(bank_signature(shape)),
                "o": Out(stream.Signature(sum_layout(shape))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, bank = Module(), self._shape, self.bank
        to_change = Accumulators.latency + 1
        to_sum = to_change + 1
        m.submodules.sums = sums = Queue(sum_layout(shape), in_flight=to_sum)
        wiring.connect(m, sums.o, wiring.flipped(self.o))

        tag = Signal(tag_layout(shape), reset_less=True)
        trial, column = Signal(range(shape.trials)), Signal(range(shape.block))
        step = column[: (shape.steps - 1).bit_length()]
        series = Signal(range(shape.trials * shape.beams), reset_less=True)
        last_address, tier = delayed(m, bank.last_address), delayed(m, bank.tier)
        last_column = by_tier(shape, tier, lambda tier: (shape.block >> tier) - 1)
        reads, ends_row, ends_tile = Signal(), Signal(), Signal()
        # Wait until the tile's last sum is stored, as the next job may need it at once.
        settled = delayed(m, ends_tile, to_sum, reset=True)
        m.d.sync += bank.done.eq(ends_tile)
        with m.FSM():
            with m.State("tag"):
                m.d.comb += self.tags.ready.eq(1)
                m.d.sync += tag.eq(self.tags.payload), series.eq(self.tags.payload.beam)
                with m.If(self.tags.valid):
                    m.next = "wait"
            with m.State("wait"), m.If(bank.full):
                m.next = "read"
            with m.State("read"), m.If(sums.has_room):
                m.d.comb += reads.eq(1), ends_row.eq(count_to(m, column, last_column))
                with m.If(step.all()):
                    m.d.sync += bank.address.eq(bank.address + 1)
                with m.If(ends_row):
                    count_to(m, trial, self._last_trial)
                    m.d.sync += series.eq(series + shape.beams)
                    with m.If(bank.address == last_address):
                        m.d.comb += ends_tile.eq(1)
                        m.d.sync += bank.address.eq(0)
                        m.next = "settle"
            with m.State("settle"), m.If(settled):
                with m.If(trial == 0):
                    m.next = "tag"
                with m.Else():
                    m.next = "wait"

        out, last_sum = sums.i.payload, Const(0)
        if self._carries:
            last_sums = add_memory(m, "last_sums", shape.sum_bits, shape.trials * shape.beams)
            read_series = delayed(m, series, to_change - READ_LATENCY - 1)
            last_sum = delayed(m, Mux(tag.first, 0, read_memory(m, last_sums, read_series)))
            port = last_sums.write_port()
            m.d.comb += port.addr.eq(delayed(m, read_series, READ_LATENCY + 2))
            m.d.comb += port.data.eq(out.sum), port.en.eq(sums.i.valid & out.last)
        change = delayed(m, bank.changes[delayed(m, step, Accumulators.latency)])
        starts_row = delayed(m, column == 0, to_change)
        adds = delayed(m, reads, to_change, reset=True)
        total = Signal(shape.sum_bits, reset_less=True)
        with m.If(adds):
            m.d.sync += total.eq(Mux(starts_row, last_sum, total) + change)

        m.d.comb += [
            sums.i.valid.eq(delayed(m, adds, reset=True)),
            out.sum.eq(total),
            out.beam.eq(tag.beam),
            Cat(out.trial, out.last, out.tier).eq(delayed(m, Cat(trial, ends_row, tier), to_sum)),
        ]
        return m
