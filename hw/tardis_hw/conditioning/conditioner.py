"""The conditioner's top component and its control state machine."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.conditioning.band import SETTLE_CYCLES, BandLogic, EpochTotals, SpectrumDecision
from tardis_hw.conditioning.channel import (
    FIRST_CHANNEL,
    RAW_BITS,
    channel_layout,
    end_epoch,
    gather,
    normalise,
)
from tardis_hw.conditioning.spectrum import SpectrumSums, is_new, measure, running_sum
from tardis_hw.lib.fixed_point import (
    MULTIPLY_CYCLES,
    FloorDivider,
    Pipeline,
    clamped,
    saturated,
)
from tardis_hw.lib.parts import (
    READ_LATENCY,
    Queue,
    add_memory,
    count_to,
    count_up,
    delayed,
    read_memory,
)
from tardis_hw.lib.records import WORD_BITS, RecordPort, Records
from tardis_model.conditioning import conditioner as twin
from tardis_model.hardware.tables.shape import bits_for

HELD_SAMPLE = data.StructLayout(
    {"raw": RAW_BITS, "normal": signed(twin.NORMAL_BITS), "usable": 1, "missing": 1}
)
_OUTPUT_STAGES = 9


def conditioner_records(channels: int, beams: int) -> Records:
    """One record per beam: a word per channel, then two band-wide words."""
    return Records(beams, channels + 2)


class Conditioner(wiring.Component):
    """Normalise raw spectra and excise RFI, for `beams` beams in turn.

    The output equals that of `tardis_model.conditioning.conditioner.Conditioner`, bit for bit.
    Throughput: one spectrum in about `channels` + 70 cycles. Either stream may stall. A spectrum is
    measured in one pass over the channels and sent in the next, which also measures the following
    spectrum if that has arrived.

    Ports:

    - `i`: raw samples. The beams in turn each send `frame` spectra, channel 0 first.
    - `o`: conditioned samples of `bits` bits, in the same order.
    - `store`: the memory for each beam's state, read before its frame and written back after it.
    - `clip_spectra`: the most consecutive spectra of an impulse to clip.
    - `zero_dm`: subtract each spectrum's mean.
    - `slowness`: log2 of the factor on the baseline's time constant. Keep it constant from reset.
    - `bar`: masks or unmasks one channel, with effect from each beam's next epoch.
    - `dropped`, `clipped`: one pulse for each spectrum that is dropped or clipped.

    `mask` is the initial mask, with a 1 for each excluded channel. `last_beam` is the last beam in
    use, and must be constant from reset. `most_slowness` is the largest `slowness`; if it is 0,
    that logic is not built.
    """

    def __init__(
        self,
        channels: int,
        beams: int,
        frame: int,
        mask: Sequence[int] = (),
        last_beam: Value | int | None = None,
        most_slowness: int = 0,
        bits: int = 8,
    ) -> None:
        self._last_beam = beams - 1 if last_beam is None else last_beam
        self._channels, self._beams, self._frame, self._mask = channels, beams, frame, mask
        self._constants = twin.Conditioning(channels, slowness=most_slowness, bits=bits)
        self._sum_bits = twin.NORMAL_BITS + bits_for(channels)
        self._records = conditioner_records(channels, beams)
        self._port = RecordPort(
            self._records, 16, READ_LATENCY + 1 + self._records.words - channels
        )
        bar = data.StructLayout({"channel": bits_for(channels), "barred": 1})
        super().__init__(
            {
                "i": In(stream.Signature(RAW_BITS)),
                "o": Out(stream.Signature(bits)),
                "store": self._port.signature.members["store"],
                "clip_spectra": In(range(twin.MAX_CLIP_SPECTRA + 1)),
                "zero_dm": In(1),
                "slowness": In(range(most_slowness + 1)),
                "bar": In(stream.Signature(bar, always_ready=True)),
                "dropped": Out(1),
                "clipped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, channels, built = Module(), self._channels, self._constants
        m.submodules.port = port = self._port
        wiring.connect(m, port.store, wiring.flipped(self.store))
        m.submodules.divider = divider = FloorDivider(self._sum_bits, channels.bit_length())
        mean = divider.quotient[: twin.NORMAL_BITS].as_signed()
        self._band = band = BandLogic(m, built, mean, self.clip_spectra, self.slowness)
        assert all(word.shape().size <= WORD_BITS for word in band.words)
        m.d.comb += divider.divisor.eq(band.state.active)

        # Every pass walks the channels in order, and reads their state.
        self._channel = channel = Signal(range(channels))
        layout = channel_layout(built.slowness)
        states = add_memory(m, "states", layout.size, channels)
        self._state = layout(read_memory(m, states, channel))
        self._spectrum = add_memory(m, "spectrum", HELD_SAMPLE.size, channels)
        self._held = HELD_SAMPLE(read_memory(m, self._spectrum, channel))
        self._writes: list[tuple[Any, Any, Any]] = []
        clears, measures, sends, updates, saves, restart = (Signal() for _ in range(6))
        self._writes.append((clears, channel, layout.const(FIRST_CHANNEL)))
        loaded = self._load(m)
        classifies, steps_gain, overlaps, recorded, level_dropped = (Signal() for _ in range(5))
        measured, is_fresh, found = self._measure(m, measures, restart, overlaps & recorded)
        decision = band.classify(classifies, is_fresh, found.is_broad)
        with m.If(classifies):
            m.d.sync += recorded.eq(is_fresh), level_dropped.eq(found.level_dropped)
        sent, has_room = self._send(m, sends, recorded, level_dropped, decision, delayed(m, mean))
        updated, totals = self._update(m, updates, restart)
        saved = self._save(m, saves)
        self._write_states(m, states.write_port())

        settled = delayed(m, divider.done, SETTLE_CYCLES, reset=True)
        band.update_level(updated)
        band.end_epoch(steps_gain, totals)
        classified = delayed(m, classifies, reset=True)
        m.d.sync += (
            self.dropped.eq(classified & ~recorded),
            self.clipped.eq(classified & decision.clipped),
        )

        index, spectrum, started = Signal(range(self._beams)), Signal(range(self._frame)), Signal()
        m.d.comb += port.fetch_index.eq(index), port.save_index.eq(index)
        m.d.sync += [strobe.eq(0) for strobe in (port.fetch, port.save, restart, divider.start)]

        ends_epoch = decision.kept & band.state.filled.all()

        def walk(strobe: Signal, then: str) -> None:
            m.d.comb += strobe.eq(1)
            with m.If(count_up(m, channel, channels)):
                m.next = then

        def divide(total: Value, then: str) -> None:
            m.d.sync += divider.dividend.eq(total), divider.start.eq(1)
            m.next = then

        with m.FSM():
            with m.State("idle"), m.If(port.saved):
                with m.If(started):
                    m.d.sync += port.fetch.eq(1)
                    m.next = "load"
                with m.Else():
                    m.d.sync += [word.eq(0) for word in band.words]
                    m.next = "clear"
            with m.State("clear"):
                walk(clears, "load")
            with m.State("load"), m.If(loaded | ~started):
                m.next = "begin"
            with m.State("begin"):
                m.d.sync += restart.eq(1), overlaps.eq(0)
                m.next = "measure"
            with m.State("measure"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid):
                    walk(measures, "measured")
            with m.State("measured"), m.If(measured):
                divide(found.total, "classify")
            with m.State("classify"), m.If(settled):
                m.d.comb += classifies.eq(1)
                m.next = "choose"
            with m.State("choose"):
                # The next spectrum cannot be measured yet if it needs other statistics.
                m.next = "send"
                m.d.sync += overlaps.eq(0)
                with m.If(self.i.valid & ~ends_epoch & (spectrum != self._frame - 1)):
                    m.d.sync += restart.eq(1), overlaps.eq(1), spectrum.eq(spectrum + 1)
            with m.State("send"), m.If(has_room):
                m.d.comb += self.i.ready.eq(overlaps), measures.eq(overlaps & self.i.valid)
                with m.If(~overlaps | self.i.valid):
                    walk(sends, "sent")
            with m.State("sent"), m.If(sent):
                m.d.sync += band.state.filled.eq(band.state.filled + decision.kept)
                with m.If(overlaps):
                    m.next = "measured"
                with m.Elif(ends_epoch):
                    m.next = "update"
                with m.Else():
                    m.next = "next"
            with m.State("update"):
                walk(updates, "updated")
            with m.State("updated"), m.If(updated):
                divide(totals.gain_votes, "gain_step")
            with m.State("gain_step"), m.If(settled):
                m.d.comb += steps_gain.eq(1)
                m.next = "next"
            with m.State("next"):
                m.next = "begin"
                with m.If(count_up(m, spectrum, self._frame)):
                    m.d.sync += port.save.eq(1)
                    m.next = "save"
            with m.State("save"), m.If(port.has_room):
                walk(saves, "saved")
            with m.State("saved"), m.If(saved):
                with m.If(count_to(m, index, self._last_beam)):
                    m.d.sync += started.eq(1)
                m.next = "idle"
        return m

    def _pass(self, m: Module, strobe: Signal, **values: Any) -> Pipeline:
        """Start a pipeline that takes one channel per `strobe`, with that channel's `state`."""
        last = self._channel == self._channels - 1
        pipe = Pipeline(m, strobe, channel=self._channel, last=last, **values)
        pipe.wait(READ_LATENCY)
        pipe.join(state=self._state)
        return pipe

    def _load(self, m: Module) -> Any:
        word, arrived = Signal(range(self._records.words)), self.store.data
        is_own = [word == place for place in range(self._channels, self._records.words)]
        self._writes.append((arrived.valid & ~Cat(is_own).any(), word, arrived.payload))
        with m.If(arrived.valid):
            count_up(m, word, self._records.words)
            for own, is_this in zip(self._band.words, is_own, strict=True):
                with m.If(is_this):
                    m.d.sync += own.eq(arrived.payload)
        return _finished(m, arrived.valid & is_own[-1])

    def _measure(
        self, m: Module, strobe: Signal, restart: Signal, follows_held: Value
    ) -> tuple[Any, Any, SpectrumSums]:
        """Build the measuring pass. Return its done pulse, `is_new` and the spectrum's sums.

        `follows_held` means that the previous spectrum is still in the spectrum buffer, and not yet
        in the channels' state.
        """
        band, pipe = self._band, self._pass(m, strobe, raw=self.i.payload)
        pipe.join(before=Mux(follows_held, self._held.raw, pipe.state.last))
        recorded = is_new(m, pipe, self._channels, restart)
        normalise(m, pipe, band.level.at_epoch_start, band.state.gain_step)
        usable = pipe.active & (pipe.missing | (pipe.normal >= twin.DROPOUT))
        pipe.step(usable=usable, normal=Mux(pipe.missing, 0, pipe.normal))
        port = self._spectrum.write_port()
        sample = Cat(pipe.raw, pipe.normal, pipe.usable, pipe.missing)
        m.d.comb += port.addr.eq(pipe.channel), port.data.eq(sample), port.en.eq(pipe.valid)
        found = measure(m, pipe, band.state.active, band.checks_impulses, self._sum_bits, restart)
        assert pipe.stage > _OUTPUT_STAGES  # in a combined pass, sending must finish first
        return _finished(m, pipe.valid & pipe.last), recorded, found

    def _send(
        self,
        m: Module,
        strobe: Signal,
        recorded: Any,
        level_dropped: Any,
        decision: SpectrumDecision,
        mean: Any,
    ) -> tuple[Any, Any]:
        """Build the output pass. Return its done pulse, and whether the output queue has room."""
        band, sample = self._band, self._held
        sums = self._pass(m, strobe)
        sums.join(raw=sample.raw, normal=sample.normal, missing=sample.missing)
        gathered = gather(m, sums, band.level.moved, decision.kept)
        self._writes.append((sums.valid & recorded, sums.channel, gathered))

        keys = Signal(16, init=twin.DITHER_SEED)
        with m.If(strobe):
            stepped = keys[1:] ^ Mux(keys[0], twin.DITHER_TAPS, 0)
            m.d.sync += keys.eq(Mux(self._channel == self._channels - 1, twin.DITHER_SEED, stepped))
        filled = band.state.filled
        pipe = self._pass(m, strobe, dither=Cat(1, filled[::-1] ^ keys[: len(filled)]))
        removed = Mux(self.zero_dm, mean + self.slowness.any(), band.level.moved)
        usable = (
            decision.kept & (sample.usable | level_dropped & pipe.state.active) & ~sample.missing
        )
        pipe.step(signal=sample.normal - delayed(m, removed), usable=usable)
        # Whatever this saturates is far outside the output's range.
        pipe.step(signal=Mux(pipe.usable, saturated(pipe.signal, twin.NORMAL_BITS + 1), 0))

        # A clipped spectrum has no signal, so its level's bits below the dither cannot carry.
        scale, shift = self._constants.scale, self._constants.output_shift
        idle_bits, baseline = shift - len(pipe.dither), scale.baseline << shift
        lifted = baseline + self._constants.clipped_level
        floor = Mux(decision.clipped & ~self.zero_dm, lifted >> idle_bits, baseline >> idle_bits)
        bias = delayed(m, delayed(m, floor) + pipe.dither, MULTIPLY_CYCLES).shift_left(idle_bits)
        pipe.multiply("product", pipe.signal, band.boost)
        pipe.step(level=(pipe.product + bias).shift_right(shift))
        pipe.step(level=clamped(pipe.level, scale.bits, scale.most))
        assert pipe.stage <= _OUTPUT_STAGES
        m.submodules.samples = queue = Queue(scale.bits, in_flight=_OUTPUT_STAGES)
        m.d.comb += queue.i.payload.eq(pipe.level), queue.i.valid.eq(pipe.valid)
        wiring.connect(m, queue.o, wiring.flipped(self.o))
        return _finished(m, pipe.valid & pipe.last), queue.has_room

    def _update(self, m: Module, strobe: Signal, restart: Signal) -> tuple[Any, EpochTotals]:
        """Build the end-of-epoch pass. Return its done pulse and the totals over the channels."""
        mask = add_memory(m, "table_mask", 1, self._channels, self._mask)
        port, bar = mask.write_port(), self.bar
        m.d.comb += port.addr.eq(bar.p.channel), port.data.eq(bar.p.barred), port.en.eq(bar.valid)
        pipe = self._pass(m, strobe)
        pipe.join(barred=read_memory(m, mask, self._channel))
        new = end_epoch(m, pipe, self._band.control)
        self._writes.append((pipe.valid, pipe.channel, new))
        counts = (pipe.was_outlier, pipe.is_suspect, new.active)
        vote_bits = self._sum_bits - twin.NORMAL_BITS + len(pipe.gain_vote)
        totals = EpochTotals(
            running_sum(m, pipe, pipe.gain_vote, signed(vote_bits), restart),
            *(running_sum(m, pipe, one, range(self._channels + 1), restart) for one in counts),
        )
        return _finished(m, pipe.valid & pipe.last), totals

    def _save(self, m: Module, strobe: Signal) -> Any:
        pipe, words = self._pass(m, strobe), self._port.i
        m.d.sync += words.valid.eq(pipe.valid), words.payload.eq(pipe.state)
        follows = pipe.valid & pipe.last
        for own in self._band.words:
            follows = delayed(m, follows, reset=True)
            with m.If(follows):
                m.d.sync += words.valid.eq(1), words.payload.eq(own)
        return _finished(m, follows)

    def _write_states(self, m: Module, port: Any) -> None:
        """The passes take turns, so at most one of them writes in a cycle."""
        address, word = Signal.like(port.addr), Signal.like(port.data)
        for valid, where, what in self._writes:
            with m.If(valid):
                m.d.comb += address.eq(where), word.eq(what)
        m.d.comb += port.addr.eq(delayed(m, address)), port.data.eq(delayed(m, word))
        m.d.comb += port.en.eq(delayed(m, Cat(write[0] for write in self._writes).any()))


def _finished(m: Module, last: Any) -> Any:
    """A pulse once a pass's `last` channel has had its effect on every register and memory."""
    return delayed(m, last, 2, reset=True)
