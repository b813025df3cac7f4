"""The detector's top component and its control state machine."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.contents import Contents
from tardis_hw.dedispersion.layouts import sum_layout, tier_bits
from tardis_hw.detection.boxcar import PHASE_BITS, SIZE_BITS, Boxcar, Peaks
from tardis_hw.detection.event_queue import EventQueue
from tardis_hw.detection.running_mean import RunningMean
from tardis_hw.lib.fixed_point import Pipeline, saturated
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
from tardis_model.detection import detector as twin
from tardis_model.detection.events import EVENT_FIELDS
from tardis_model.hardware.link.table_image import streamed_tables
from tardis_model.hardware.tables.search_images import LEVEL_BIAS, calibration_fields
from tardis_model.hardware.tables.shape import Shape, bits_for

_EVENT_DEPTH = 256
# From a sum's entry until it has updated every part of the record, and until the next levels are
# ready. The next epoch may begin before that, because it needs them only late in the pipeline.
_DRAIN_CYCLES, _LEVEL_CYCLES, _RESUME_CYCLES = 32, 26, 21
_SETTLE_CYCLES = 3  # for a new record to pass through the pipeline registers


def detector_records(shape: Shape) -> Records:
    """One record of state for each beam and trial."""
    words = -(-len(Cat(_state(shape)[-1])) // WORD_BITS)
    return Records(shape.beams << bits_for(shape.trials), words)


def _state(shape: Shape) -> tuple[Any, RunningMean, list[Boxcar], list[Peaks], list[Any]]:
    """The parts of one record, and then all of their registers in order."""
    sum_bits = shape.sum_bits
    fields = {
        "samples": data.ArrayLayout(signed(twin.SAMPLE_BITS), twin.EPOCH_COLUMNS),  # newest first
        "age": calibration_fields(sum_bits)["delay"],  # columns so far, up to the trial's delay
        "phase": PHASE_BITS,
        "epoch": EVENT_FIELDS["column"] - PHASE_BITS,
        "last_sum": sum_bits * shape.streamed,
    }
    series = Signal(data.StructLayout(fields), reset_less=True)
    boxcars = [Boxcar(lane) for lane in range(len(twin.WIDTHS))]
    peaks = [Peaks(group) for group in twin.GROUPS]
    mean = RunningMean()
    parts: list[Any] = [mean, *boxcars, *peaks]
    return series, mean, boxcars, peaks, [series, *(part.state for part in parts)]


class Detector(wiring.Component):
    """Search the dedispersed sums of every beam and trial for events.

    The events equal those of `tardis_model.detection.detector.Detector`, bit for bit. Throughput:
    one sum per cycle, with a pause of 21 cycles after every 64 sums and of about 70 between
    packets. A stalled `o` never stalls `i`: `EventQueue` drops the weakest events instead.

    Ports:

    - `i`: the core's packets of sums.
    - `o`: the events.
    - `store`: the memory for the state, one record per beam and trial. A record is fetched ahead of
      its packet, shifted into the registers, and shifted out after the packet.
    - `threshold`: the lowest S/N to report, in units of 1/32.
    - `finished`: pulses at the end of each packet.
    - `dropped`, `is_empty`: as on `EventQueue`.

    `shape` gives the core's sizes, and `calibration` the calibration table's words. `contents` lets
    a board rewrite that table. If `contents.carries_sums` is false, each packet's sums start from
    zero, and the detector adds the previous packet's last sum to them.
    """

    def __init__(
        self, shape: Shape, calibration: Sequence[int] = (), contents: Contents | None = None
    ) -> None:
        self._contents = contents or Contents(shape)
        self._shape, self._calibration = shape, calibration
        self._table = data.StructLayout(calibration_fields(shape.sum_bits))
        self._series, self._mean, self._boxcars, self._peaks, self._parts = _state(shape)
        records = detector_records(shape)
        self._words = records.words
        self._port = RecordPort(records, records.words, in_flight=0)
        place = {"beam": bits_for(shape.beams), "trial": bits_for(shape.trials)}
        self._event = data.StructLayout(EVENT_FIELDS | place | {"tier": tier_bits(shape)})
        super().__init__(
            {
                "i": In(stream.Signature(sum_layout(shape))),
                "o": Out(stream.Signature(self._event)),
                "store": self._port.signature.members["store"],
                "threshold": In(SIZE_BITS),
                "finished": Out(1),
                "dropped": Out(1),
                "is_empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, series = Module(), self._shape, self._series
        m.submodules.port = port = self._port
        wiring.connect(m, port.store, wiring.flipped(self.store))
        beam, trial = Signal(range(shape.beams)), Signal(range(shape.trials))
        enters, ends_epoch, loads, saves = (Signal() for _ in range(4))
        word = Signal(range(self._words))
        table, has_table = self._read_table(m, trial, loads, word)
        tier = Signal.like(self.i.p.tier)
        with m.If(enters):
            m.d.sync += tier.eq(self.i.p.tier)
        self._filter(m, enters, table, {"beam": beam, "trial": trial, "tier": tier})
        levelled = delayed(m, ends_epoch, _LEVEL_CYCLES, reset=True)
        trimmed = self._end_epoch(m, levelled, table)
        resumes = delayed(m, ends_epoch, _RESUME_CYCLES, reset=True)
        with m.If(delayed(m, ends_epoch, _DRAIN_CYCLES, reset=True)):
            m.d.sync += series.epoch.eq(series.epoch + 1)

        seen = Signal(shape.beams)
        is_new = delayed(m, ~seen.bit_select(beam, 1))
        arrived = self._exchange(m, loads, saves, word, is_new)
        leads = Array(Const(shape.lead(index)) for index in range(shape.beams))
        lead = delayed(m, Value.cast(leads[beam]))
        settled = delayed(m, ~loads, _SETTLE_CYCLES)
        early, skips = Signal(range(shape.block)), Signal()  # `early` counts spectra
        step = 1 << self.i.p.tier
        is_last_trial = delayed(m, trial == self._contents.last["trial"])
        ended = Signal()
        drained = delayed(m, self.i.valid & self.i.ready & self.i.p.last, _DRAIN_CYCLES, reset=True)

        m.d.comb += port.save_index.eq(Cat(trial, beam))
        m.d.sync += port.fetch.eq(0), port.save.eq(0), self.finished.eq(0)
        with m.FSM():
            # The last job may have been this same beam's, so its records must be in the store.
            with m.State("job"), m.If(self.i.valid & port.saved):
                m.d.sync += beam.eq(self.i.p.beam), port.fetch.eq(1)
                m.d.sync += port.fetch_index.eq(Cat(trial, self.i.p.beam))
                m.next = "wait"
            with m.State("wait"), m.If(arrived & has_table):
                m.next = "load"
            with m.State("load"):
                m.d.comb += loads.eq(1)
                m.d.sync += early.eq(Mux(is_new, lead, 0))
                with m.If(count_up(m, word, self._words)):
                    m.d.sync += port.fetch.eq(~is_last_trial)
                    m.d.sync += port.fetch_index.eq(port.fetch_index + 1)
                    m.next = "settle"
            with m.State("settle"):
                m.d.sync += skips.eq(early != 0)
                with m.If(settled):
                    m.next = "run"
            with m.State("run"):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += ended.eq(self.i.p.last)
                with m.If(self.i.valid):
                    with m.If(skips):
                        m.d.sync += early.eq(early - step), skips.eq(early != step)
                    with m.Else():
                        m.d.comb += enters.eq(1), ends_epoch.eq(series.phase.all())
                    with m.If(ends_epoch):
                        m.next = "trim"
                    with m.Elif(self.i.p.last):
                        m.next = "drain"
            with m.State("trim"):
                with m.If(resumes & ~ended):
                    m.next = "run"
                with m.Elif(trimmed):
                    m.next = "close"
            with m.State("drain"), m.If(drained):
                m.next = "close"
            with m.State("close"), m.If(port.sent):
                m.d.sync += port.save.eq(1)
                m.next = "save"
            with m.State("save"):
                m.d.comb += saves.eq(1)
                with m.If(count_up(m, word, self._words)):
                    m.d.sync += self.finished.eq(1)
                    with m.If(count_to(m, trial, self._contents.last["trial"])):
                        m.d.sync += seen.bit_select(beam, 1).eq(1)
                        m.next = "job"
                    with m.Else():
                        m.next = "wait"
        return m

    def _read_table(self, m: Module, trial: Signal, loads: Signal, word: Signal) -> tuple[Any, Any]:
        """The trial's calibration, and whether it is ready. If streamed, it loads with the
        record.
        """
        layout, contents = self._table, self._contents
        if "calibration" not in contents.streams:
            rom = add_memory(
                m, "table_calibration", layout.size, self._shape.trials, self._calibration
            )
            contents.attach(m, "calibration", rom)
            return layout(read_memory(m, rom, trial)), 1
        entries, parts = (
            contents.streams["calibration"],
            streamed_tables(self._shape)["calibration"].parts,
        )
        held = Signal(parts * len(entries.entry), reset_less=True)
        m.d.sync += entries.next.eq(loads & (word < parts))
        with m.If(delayed(m, entries.next)):
            m.d.sync += held.eq(Cat(held[len(entries.entry) :], entries.entry))
        return layout(held[: layout.size]), entries.ready

    def _exchange(self, m: Module, loads: Signal, saves: Signal, word: Signal, is_new: Any) -> Any:
        """Shift records in and out of the registers. Return whether the next has fully arrived."""
        m.submodules.fetched = fetched = Queue(WORD_BITS, self._words)
        arrival, count, arrived = self.store.data, Signal(range(self._words)), Signal()
        m.d.comb += fetched.i.payload.eq(arrival.payload), fetched.i.valid.eq(arrival.valid)
        m.d.comb += fetched.o.ready.eq(loads)
        with m.If(loads):
            m.d.sync += arrived.eq(0)
        with m.If(arrival.valid), m.If(count_up(m, count, self._words)):
            m.d.sync += arrived.eq(1)

        # A beam's first packets start from the registers' initial values, so nothing is cleared.
        spare = Signal(self._words * WORD_BITS - len(Cat(self._parts)), reset_less=True)
        record = Cat(*self._parts, spare)
        first = Const.cast(Cat(Const(p.as_value().init, p.shape().size) for p in self._parts)).value
        firsts = Array(Const(first >> WORD_BITS * index, WORD_BITS) for index in range(self._words))
        incoming = delayed(m, Mux(is_new, firsts[word], fetched.o.payload))
        with m.If(delayed(m, loads | saves)):
            m.d.sync += record.eq(Cat(record[WORD_BITS:], incoming))
        m.d.comb += self._port.i.payload.eq(record[:WORD_BITS])
        m.d.comb += self._port.i.valid.eq(delayed(m, saves, reset=True))
        return arrived

    def _filter(self, m: Module, enters: Signal, table: Any, place: dict[str, Signal]) -> None:
        """Build the datapath from a sum, through the boxcars, to `o`."""
        series = self._series
        with m.If(enters):
            m.d.sync += series.phase.eq(series.phase + 1)
        pipe = Pipeline(m, enters, sum=self.i.p.sum, phase=series.phase)
        whole = pipe.sum
        if not self._contents.carries_sums:
            whole = (pipe.sum + series.last_sum)[: len(pipe.sum)]
            with m.If(self.i.valid & self.i.ready & self.i.p.last):
                m.d.sync += series.last_sum.eq(whole)
        pipe.step(sum=whole)
        is_whole = series.age == table.delay
        with m.If(pipe.valid & ~is_whole):
            m.d.sync += series.age.eq(series.age + 1)
        pipe.step(sample=pipe.sum - delayed(m, table.offset), is_whole=is_whole)
        pipe.shift_right("sample", table.shift)
        pipe.step(sample=Mux(pipe.is_whole, saturated(pipe.sample, twin.SAMPLE_BITS), 0))
        self._mean.subtract(m, pipe, table.most_step)
        with m.If(pipe.valid):
            m.d.sync += series.samples.eq(Cat(pipe.sample[: twin.SAMPLE_BITS], series.samples))

        lanes = [
            box.filter(
                m,
                pipe.valid,
                pipe.sample - series.samples[box.width - 1],
                table[f"gain_{box.width}"],
            )
            for box in self._boxcars
        ]
        pipe.wait(lanes[0].stage)
        snrs = [lane.snr for lane in lanes]

        m.submodules.strongest = strongest = EventQueue(self._event, _EVENT_DEPTH)
        wiring.connect(m, strongest.o, wiring.flipped(self.o))
        m.d.comb += self.dropped.eq(strongest.dropped), self.is_empty.eq(strongest.is_empty)
        epoch_before = delayed(m, (series.epoch - 1)[: len(series.epoch)])
        for peaks, event in zip(self._peaks, strongest.i, strict=True):
            found = peaks.pick(m, pipe.valid, pipe.phase, snrs, self.threshold)
            m.d.comb += [
                event.valid.eq(found.valid),
                event.p.column.eq(Cat(found.phase, Mux(found.late, epoch_before, series.epoch))),
                event.p.snr.eq(found.snr),
                event.p.width.eq(found.width),
                *(event.p[name].eq(value) for name, value in place.items()),
            ]

    def _end_epoch(self, m: Module, update: Any, table: Any) -> Any:
        """On `update`, set the mean's speed and the levels. Pulse once the trims are looked up."""
        self._mean.choose_speed(m, update, self._boxcars[-1].state.sum, table.most_step)
        next_levels = [box.next_level(m) for box in self._boxcars]
        with m.If(update):
            for box, level in zip(self._boxcars, next_levels, strict=True):
                m.d.sync += box.state.sizes.eq(0), box.state.level.eq(level)

        # The boxcars take turns at one table of reciprocals.
        turn = Signal(len(self._boxcars))
        m.d.sync += turn.eq(Cat(update, turn))
        level, trusted = Const(0), Const(0)
        for lane, box in enumerate(self._boxcars):
            level |= Mux(turn[lane], box.state.level, 0)
            trusted |= Mux(turn[lane], int(twin.WIDTH_LEVELS[lane]), 0)
        pipe = Pipeline(m, turn[-1], turn=turn)
        pipe.step(level=level, trusted=trusted)
        trims = add_memory(m, "trims", 13, len(twin.TRIMS), twin.TRIMS.tolist())
        trim = read_memory(m, trims, pipe.level[twin.TRIM_INDEX_SHIFT :])
        trial_trusted = delayed(m, table.trusted_level - LEVEL_BIAS)
        pipe.step(is_high=(pipe.level > pipe.trusted) & (pipe.level > trial_trusted))
        pipe.wait(READ_LATENCY - 1)
        for lane, box in enumerate(self._boxcars):
            with m.If(pipe.turn[lane]):
                m.d.sync += box.state.trim.eq(Mux(pipe.is_high, trim, twin.UNIT_TRIM))
        return pipe.valid
