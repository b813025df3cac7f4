"""The dedisperser core's top component."""

from amaranth import Module
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.accumulate import Accumulators
from tardis_hw.dedispersion.contents import Contents
from tardis_hw.dedispersion.decimator import Decimator
from tardis_hw.dedispersion.decoder import Decoder
from tardis_hw.dedispersion.drain import Drain
from tardis_hw.dedispersion.fetch import Receiver, Requester
from tardis_hw.dedispersion.ingest import Ingest
from tardis_hw.dedispersion.lanes import Lanes
from tardis_hw.dedispersion.layouts import history_signature, sum_layout, tag_layout
from tardis_hw.dedispersion.sequencer import Sequencer
from tardis_hw.lib.parts import Queue, delayed
from tardis_model.hardware.tables.packing import Tables

# Exactly one of these holds in every cycle.
ACTIVITIES = ("busy", "waiting_input", "waiting_memory", "waiting_output", "waiting_table")
_JOBS_IN_FLIGHT = 4  # one in each half of the windows and each bank of the accumulators


class Core(wiring.Component):
    """`Dedisperser`, with the same ports and timing, but with `contents` that a board may rewrite.

    `tables` give its sizes and its ROMs' initial contents.
    """

    def __init__(self, tables: Tables, contents: Contents) -> None:
        self._tables, self._contents, shape = tables, contents, tables.shape
        super().__init__(
            {
                "i": In(stream.Signature(shape.sample_bits)),
                "o": Out(stream.Signature(sum_layout(shape))),
                "history": Out(history_signature(shape)),
                "activity": Out(data.StructLayout(dict.fromkeys(ACTIVITIES, 1))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, contents = Module(), self._tables.shape, self._contents
        m.submodules.ingest = ingest = Ingest(shape, contents)
        m.submodules.requester = requester = Requester(self._tables, contents)
        m.submodules.receiver = receiver = Receiver(shape)
        m.submodules.tags = tags = Queue(tag_layout(shape), _JOBS_IN_FLIGHT)
        m.submodules.decoder = decoder = Decoder(self._tables, contents)
        m.submodules.sequencer = sequencer = Sequencer(shape)
        m.submodules.lanes = lanes = Lanes(shape)
        m.submodules.accumulators = accumulators = Accumulators(shape)
        m.submodules.drain = drain = Drain(shape, contents)

        history, jobs = wiring.flipped(self.history), ingest.jobs
        if shape.top_tier:
            m.submodules.decimator = decimator = Decimator(shape)
            wiring.connect(m, decimator.history, history)
            wiring.connect(m, jobs, decimator.i)
            m.d.comb += decimator.fetched.eq(receiver.fetched), ingest.hold.eq(decimator.claims)
            m.d.comb += decimator.may_write.eq(ingest.is_idle)
            history, jobs = decimator.others, decimator.o

        for source, sink in (
            (wiring.flipped(self.i), ingest.i),
            (ingest.write, history.write),
            (jobs, requester.jobs),
            (requester.read, history.read),
            (requester.deliveries, receiver.deliveries),
            (history.data, receiver.data),
            (requester.tags, tags.i),
            (tags.o, drain.tags),
            (decoder.o, sequencer.rows),
            (drain.bank, accumulators.bank),
            (drain.o, wiring.flipped(self.o)),
        ):
            wiring.connect(m, source, sink)

        beat = delayed(m, sequencer.beat, lanes.latency - accumulators.latency, reset=True)
        m.d.comb += [
            ingest.written.eq(history.written),
            ingest.fetched.eq(receiver.fetched),
            requester.released.eq(sequencer.released),
            sequencer.filled.eq(receiver.filled),
            sequencer.drained.eq(drain.bank.done),
            lanes.write.eq(receiver.write),
            lanes.load.eq(decoder.o.ready),
            lanes.taps.eq(decoder.o.payload.taps),
            lanes.half.eq(sequencer.half),
            accumulators.beat.eq(beat),
            accumulators.changes.eq(lanes.changes),
        ]

        m.d.sync += self.activity.eq(0)
        with m.If(sequencer.busy):
            m.d.sync += self.activity.busy.eq(1)
        with m.Elif(sequencer.lacks_windows & ~ingest.jobs_open):
            m.d.sync += self.activity.waiting_input.eq(1)
        with m.Elif(sequencer.lacks_windows):
            m.d.sync += self.activity.waiting_memory.eq(1)
        with m.Elif(sequencer.lacks_accumulators):
            m.d.sync += self.activity.waiting_output.eq(1)
        with m.Else():
            m.d.sync += self.activity.waiting_table.eq(1)
        return m


class Dedisperser(Core):
    """An Amaranth component that takes spectra and gives the exact sums of every trial.

    `tables` come from `choose_tables`, and their `shape` has the sizes named here. The ports are:

    - `i`: a stream of up to one sample per cycle. The beams in turn each send `frame` spectra,
      channel 0 first.
    - `o`: a stream of up to one sum per cycle, with its `beam`, `trial`, `tier` and `last`.
      Whenever a beam completes a block, it gives a packet of `block` sums for each trial in turn.
    - `history`: connect it to a `BlockRamHistory`, or to a memory of your own. The core holds no
      past samples itself, whatever `shape.history` is, and stalls until this port answers.
    - `activity`: one-hot flags that say whether this cycle is busy, or else what it waits for.

    Either stream may stall at any time. A sum comes only after its whole block is in, and `plan`
    predicts the latency and the throughput. Output sample m is the sum of the sweep that ends on
    spectrum m. The beams' blocks are staggered: a beam's first packets start at m =
    `-shape.lead(beam)`.

    A trial in tier k sums samples that are downsampled by 2^k. Its output is at that lower rate, so
    its packets and its lead are 2^k times shorter.
    """

    def __init__(self, tables: Tables) -> None:
        super().__init__(tables, Contents(tables.shape))
