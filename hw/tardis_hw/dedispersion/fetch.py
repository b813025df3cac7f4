"""Read windows of the history into the lanes."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.contents import Contents, read_table
from tardis_hw.dedispersion.layouts import (
    by_tier,
    history_signature,
    job_layout,
    tag_layout,
    window_write_layout,
)
from tardis_hw.lib.parts import Queue, count_to, count_up, delayed
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import Shape, bits_for


def _delivery_layout(shape: Shape) -> data.StructLayout:
    """Where one window's words go when they arrive."""
    return data.StructLayout(
        {
            "ring_word": bits_for(shape.ring_words),
            "real": 1,  # the word has been written since reset
            "window_word": bits_for(shape.window_words),
            "last_word": bits_for(shape.window_words),
            "ends_job": 1,
        }
    )


class Requester(wiring.Component):
    """For each job, step through the `fetches` table and request every window from the history.

    A window takes 2 cycles, and each of its bursts 2 more. Any number of reads may be outstanding.
    A pass is requested only when one half of the lanes' double buffers is free.

    Ports:

    - `jobs`: the blocks to sum.
    - `read`: the read requests to the history.
    - `deliveries`: tells the `Receiver` where each window goes.
    - `tags`: tells the `Drain` each job's beam.
    - `released`: a pulse frees one half of the double buffers.

    The table is that of `tables`, unless `contents` has replaced it.
    """

    def __init__(self, tables: Tables, contents: Contents) -> None:
        self._tables, self._contents, shape = tables, contents, tables.shape
        super().__init__(
            {
                "jobs": In(stream.Signature(job_layout(shape))),
                "tags": Out(stream.Signature(tag_layout(shape))),
                "read": history_signature(shape).members["read"],
                "deliveries": Out(stream.Signature(_delivery_layout(shape), always_ready=True)),
                "released": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._tables.shape
        lane, locates = Signal(range(shape.lanes)), Signal()
        fetch, is_last, has_fetch = self._walk_table(m, locates)
        job = Signal(job_layout(shape), reset_less=True)
        free_halves, claims = Signal(range(3), init=2), Signal()
        m.d.sync += free_halves.eq(free_halves + self.released - claims)

        ring = Signal(range(shape.rings), reset_less=True)
        word = Signal(bits_for(shape.ring_words), reset_less=True)
        last_word = Signal.like(fetch.last_word, reset_less=True)
        last_burst, ends_job = Signal(), Signal()
        # Scale the job to the window's tier. The table's entry arrives a cycle before "locate".
        rings = shape.beams * shape.channels
        first_ring = job.first_ring + by_tier(shape, fetch.tier, lambda tier: tier * rings)
        end = job.end >> fetch.tier
        first_ring, wrapped, end = (
            delayed(m, value, min(shape.top_tier, 1))
            for value in (first_ring, job.wrapped | end[len(word) :].any(), end[: len(word)])
        )
        # The offset is ring_words less the window's age, so this carries unless the window
        # starts before the ring's first word.
        start = end + fetch.offset
        delivery = self.deliveries.payload
        m.d.comb += self.tags.payload.eq(job.tag), self.read.p.address.eq(Cat(word, ring))
        m.d.sync += self.deliveries.valid.eq(0)

        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.jobs.ready.eq(1)
                m.d.sync += job.eq(self.jobs.payload)
                with m.If(self.jobs.valid):
                    m.next = "tag"
            with m.State("tag"):
                m.d.comb += self.tags.valid.eq(1)
                with m.If(self.tags.ready):
                    m.next = "claim"
            with m.State("claim"), m.If(has_fetch & (lane.any() | free_halves.any())):
                m.d.comb += claims.eq(lane == 0)
                m.next = "locate"
            with m.State("locate"):
                count_up(m, lane, shape.lanes)
                m.d.comb += locates.eq(1)
                m.d.sync += [
                    ring.eq(first_ring + fetch.channel),
                    word.eq(start),
                    last_word.eq(fetch.last_word),
                    ends_job.eq(is_last),
                    self.deliveries.valid.eq(1),
                    delivery.ring_word.eq(start),
                    delivery.real.eq(start[-1] | wrapped),
                    delivery.window_word.eq(fetch.offset),
                    delivery.last_word.eq(fetch.last_word),
                    delivery.ends_job.eq(is_last),
                ]
                m.next = "cut"
            with m.State("cut"):
                to_boundary = ~word[: bits_for(shape.burst_words)]
                fits = last_word <= to_boundary
                m.d.sync += last_burst.eq(fits)
                m.d.sync += self.read.p.last_word.eq(Mux(fits, last_word, to_boundary))
                m.next = "ask"
            with m.State("ask"):
                m.d.comb += self.read.valid.eq(1)
                with m.If(self.read.ready):
                    m.d.sync += word.eq((word | shape.burst_words - 1) + 1)
                    m.d.sync += last_word.eq(last_word - self.read.p.last_word - 1)
                    with m.If(~last_burst):
                        m.next = "cut"
                    with m.Elif(ends_job):
                        m.next = "idle"
                    with m.Else():
                        m.next = "claim"
        return m

    def _walk_table(self, m: Module, moves_on: Signal) -> tuple[Any, Any, Any]:
        """The current entry, whether it is the last, and whether it is ready.

        All three are valid 3 cycles after `moves_on`.
        """
        shape, contents = self._tables.shape, self._contents
        if "fetches" in contents.streams:
            entries, layout = contents.streams["fetches"], shape.table_fields["fetches"]
            m.d.comb += entries.next.eq(moves_on)
            return data.StructLayout(layout)(entries.entry), entries.last, entries.ready
        index = Signal(range(shape.fetch_count))
        with m.If(moves_on):
            is_last = count_to(m, index, contents.last["fetch"])
        return read_table(m, self._tables, contents, "fetches", index), is_last, 1


class Receiver(wiring.Component):
    """Write the words read from the history into the lanes' windows.

    Words from before reset become zeros. Latency: 2 cycles. Throughput: one word per cycle.

    Ports:

    - `deliveries`: where each window goes.
    - `data`: the words from the history.
    - `write`: the writes to the windows.
    - `filled`, `fetched`: pulse with the last write of a pass, and of a job.

    `shape` gives the sizes.
    """

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        super().__init__(
            {
                "deliveries": In(stream.Signature(_delivery_layout(shape), always_ready=True)),
                "data": history_signature(shape).members["data"],
                "write": Out(window_write_layout(shape)),
                "filled": Out(1),
                "fetched": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._shape
        # Only two passes are ever outstanding, so this never overflows.
        depth = 1 << bits_for(2 * shape.lanes)
        m.submodules.queue = queue = Queue(_delivery_layout(shape), depth)
        m.d.comb += queue.i.valid.eq(self.deliveries.valid), queue.i.p.eq(self.deliveries.p)

        # The spare cycle lets a window's delivery through the queue ahead of its first word.
        arrives, samples = delayed(m, self.data.valid, reset=True), delayed(m, self.data.payload)
        now, active = Signal(_delivery_layout(shape), reset_less=True), Signal()
        lanes, half = Signal(shape.lanes, init=1), Signal()
        ends_window = arrives & (now.last_word == 0)
        with m.If(~active | ends_window):
            m.d.comb += queue.o.ready.eq(1)
            m.d.sync += now.eq(queue.o.payload), active.eq(queue.o.valid)
        with m.Elif(arrives):
            m.d.sync += [
                now.ring_word.eq(now.ring_word + 1),
                now.real.eq(now.real | now.ring_word.all()),
                now.window_word.eq(now.window_word + 1),
                now.last_word.eq(now.last_word - 1),
            ]
        with m.If(ends_window):
            m.d.sync += lanes.eq(lanes.rotate_left(1)), half.eq(half ^ lanes[-1])

        m.d.comb += [
            self.write.lanes.eq(delayed(m, Mux(arrives, lanes, 0), reset=True)),
            self.write.word.eq(delayed(m, now.window_word)),
            self.write.half.eq(delayed(m, half)),
            self.write.samples.eq(delayed(m, Mux(now.real, samples, 0))),
        ]
        m.d.sync += self.filled.eq(ends_window & lanes[-1])
        m.d.sync += self.fetched.eq(ends_window & now.ends_job)
        return m
