"""The input stage, which transposes spectra and writes them to each channel's history ring."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.contents import Contents
from tardis_hw.dedispersion.layouts import history_signature, job_layout
from tardis_hw.lib.parts import (
    READ_LATENCY,
    Queue,
    add_memory,
    count_to,
    count_up,
    delayed,
    read_memory,
)
from tardis_model.hardware.tables.shape import Shape, bits_for


class CornerTurn(wiring.Component):
    """Transpose frames, from spectrum order to channel order, in a double buffer.

    Ports:

    - `i`: takes one sample per cycle, unless both buffers are full.
    - `full`: a complete frame is ready to read.
    - `address`, `word`: `word` is the oldest frame's word at `address` (channel * frame_words +
      word), READ_LATENCY cycles later.
    - `done`: a pulse frees that frame's buffer.

    `shape` gives the sizes.
    """

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        super().__init__(
            {
                "i": In(stream.Signature(shape.sample_bits)),
                "full": Out(1),
                "address": In(range(shape.channels * shape.frame_words)),
                "word": Out(shape.steps * shape.sample_bits),
                "done": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._shape
        buffers = add_memory(m, "frames", len(self.word), 2 * shape.channels * shape.frame_words)
        channel, spectrum = Signal(range(shape.channels)), Signal(range(shape.frame))
        filling, reading, frames = Signal(), Signal(), Signal(range(3))

        taken, completes = self.i.valid & self.i.ready, Signal()
        with m.If(taken):
            with m.If(count_up(m, channel, shape.channels)):
                m.d.comb += completes.eq(count_up(m, spectrum, shape.frame))
        m.d.comb += self.i.ready.eq(~frames[1]), self.full.eq(frames.any())
        m.d.sync += [
            frames.eq(frames + completes - self.done),
            filling.eq(filling ^ completes),
            reading.eq(reading ^ self.done),
        ]

        step, word = spectrum[: bits_for(shape.steps)], spectrum[bits_for(shape.steps) :]
        port = buffers.write_port(granularity=shape.sample_bits)
        m.d.comb += [
            port.addr.eq(delayed(m, Cat(filling, word, channel))),
            port.data.eq(delayed(m, self.i.payload).replicate(shape.steps)),
            port.en.eq(delayed(m, taken << step, reset=True)),
            self.word.eq(read_memory(m, buffers, Cat(reading, self.address))),
        ]
        return m


class Ingest(wiring.Component):
    """Write each frame to the history, and issue a job when a beam's block is complete there.

    At most `beams` jobs are open (issued but not yet fetched) at once. So the input never gets a
    whole block ahead of a job of its beam, and the rings are sized for exactly that.

    Ports:

    - `i`: takes up to one sample per cycle.
    - `write`, `written`: the history's write port and its acknowledgement.
    - `jobs`: the completed blocks.
    - `fetched`: a pulse closes one job.
    - `jobs_open`: at least one job is open.
    - `hold`: do not begin to write another frame.
    - `is_idle`: no write is in progress.

    `shape` gives the sizes, and `contents` the last beam in use.
    """

    def __init__(self, shape: Shape, contents: Contents) -> None:
        self._shape, self._last_beam = shape, contents.last["beam"]
        history = history_signature(shape).members
        super().__init__(
            {
                "i": In(stream.Signature(shape.sample_bits)),
                "write": history["write"],
                "written": history["written"],
                "jobs": Out(stream.Signature(job_layout(shape))),
                "fetched": In(1),
                "jobs_open": Out(1),
                "hold": In(1),
                "is_idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._shape
        m.submodules.turn = turn = CornerTurn(shape)
        m.submodules.words = words = Queue(self.write.payload.shape(), in_flight=READ_LATENCY)
        m.submodules.jobs = jobs = Queue(job_layout(shape), depth=1 << bits_for(shape.beams + 1))
        wiring.connect(m, wiring.flipped(self.i), turn.i)
        wiring.connect(m, words.o, wiring.flipped(self.write))
        wiring.connect(m, jobs.o, wiring.flipped(self.jobs))

        beam, first_ring = Signal(range(shape.beams)), Signal(range(shape.beams * shape.channels))
        ring_frames = shape.ring // shape.frame
        round_, wrapped = Signal(range(ring_frames << shape.top_tier)), Signal()
        ring_frame = round_[: bits_for(ring_frames)]
        # A beam closes a block on the rounds of frames where (round + its lead) is a block's last.
        round_phase, phase = Signal(range(shape.block_frames)), Signal(range(shape.block_frames))
        closes_block = phase == shape.block_frames - 1
        first_block = Signal(init=1)
        open_jobs, written = Signal(range(shape.beams + 1)), Signal(range(shape.channels + 1))
        m.d.sync += open_jobs.eq(open_jobs + jobs.i.valid - self.fetched)
        m.d.sync += written.eq(written + self.written)
        m.d.comb += self.jobs_open.eq(open_jobs.any())

        word = turn.address[: bits_for(shape.frame_words)]
        channel = turn.address[bits_for(shape.frame_words) :]
        sending = Signal()
        with m.FSM():
            with m.State("wait"):
                m.d.comb += self.is_idle.eq(1)
                is_early = closes_block & (open_jobs == self._last_beam + 1)
                with m.If(turn.full & ~is_early & ~self.hold):
                    m.next = "send"
            with m.State("send"), m.If(words.has_room):
                m.d.comb += sending.eq(1)
                with m.If(count_up(m, turn.address, shape.channels * shape.frame_words)):
                    m.next = "settle"
            with m.State("settle"), m.If(written == shape.channels):
                m.next = "advance"
            with m.State("advance"):
                m.next = "wait"
                m.d.comb += turn.done.eq(1), jobs.i.valid.eq(closes_block)
                m.d.sync += written.eq(0), first_ring.eq(first_ring + shape.channels)
                staggers = phase[bits_for(shape.stagger // shape.frame) :]
                count_up(m, staggers, shape.block // shape.stagger)
                with m.If(count_to(m, beam, self._last_beam)):
                    round_wraps = count_up(m, round_phase, shape.block_frames)
                    ring_wraps = count_up(m, round_, ring_frames << shape.top_tier)
                    m.d.sync += [
                        first_ring.eq(0),
                        phase.eq(Mux(round_wraps, 0, round_phase + 1)),
                        first_block.eq(first_block & ~round_wraps),
                        wrapped.eq(wrapped | ring_wraps),
                    ]

        out, job = words.i.payload, jobs.i.payload
        m.d.comb += [
            words.i.valid.eq(delayed(m, sending, READ_LATENCY, reset=True)),
            out.address.eq(delayed(m, Cat(word, ring_frame, first_ring + channel), READ_LATENCY)),
            out.last_word.eq(shape.frame_words - 1),
            out.first.eq(delayed(m, word == 0, READ_LATENCY)),
            out.last.eq(delayed(m, word == shape.frame_words - 1, READ_LATENCY)),
            out.data.eq(turn.word),
            job.tag.beam.eq(beam),
            job.tag.first.eq(first_block),
            job.first_ring.eq(first_ring),
            job.end.eq((round_ + 1).shift_left(bits_for(shape.frame_words))),
            job.wrapped.eq(wrapped | round_.all()),
        ]
        return m
