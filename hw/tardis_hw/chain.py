"""The detection pipeline: conditioner, dedisperser core and detector. Every top wraps this."""

from dataclasses import dataclass
from typing import Any

from amaranth import Module, Mux, ResetInserter, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.conditioning.channel import channel_layout
from tardis_hw.conditioning.conditioner import HELD_SAMPLE, Conditioner, conditioner_records
from tardis_hw.dedispersion.contents import Contents
from tardis_hw.dedispersion.core import Core
from tardis_hw.detection.detector import Detector, detector_records
from tardis_hw.lib.register_file import RegisterFile
from tardis_model.chain import ARITHMETIC
from tardis_model.conditioning.conditioner import MAX_SLOWNESS, Conditioning
from tardis_model.detection.detector import Calibration
from tardis_model.detection.events import DEFAULT_SNR, SNR_UNIT
from tardis_model.hardware.sizing.block_ram import BlockRam
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.search_images import (
    calibration_fields,
    calibration_words,
    mask_words,
)
from tardis_model.hardware.tables.shape import Shape

_WIDEST_SUM_BITS = 32  # block RAM is set aside before the sums' width is known
_SMALL_BLOCK_RAMS = 5  # the stages' look-up tables and event queue


@dataclass(frozen=True)
class Detection:
    """The initial settings of the conditioner and the detector.

    The slowness can be lowered at run time, but not raised. Without a `calibration`, that table and
    the channel mask are left blank, to be read from memory images.
    """

    settings: Conditioning
    calibration: Calibration | None


def stage_block_rams(kind: BlockRam, channels: int, trials: int) -> int:
    """The block RAMs of the conditioner and the detector, when their state is in external
    memory.
    """
    calibration = kind.count(sum(calibration_fields(_WIDEST_SUM_BITS).values()), trials)
    spectrum = sum(kind.count(one.size, channels) for one in (channel_layout(0), HELD_SAMPLE))
    return spectrum + calibration + _SMALL_BLOCK_RAMS


def store_words(shape: Shape, detects: bool) -> dict[str, int]:
    """The size of each store, by the name of the chain's port for it."""
    words = {"history": shape.history_words}
    if detects:
        words["conditioner"] = conditioner_records(shape.channels, shape.beams).store_words
        words["detector"] = detector_records(shape).store_words
    return words


class Chain(wiring.Component):
    """Conditioner, dedisperser core and detector in series. Without `detection`, the core alone.

    The latency is the sum of the stages', and most of it is the core's wait for a whole block. The
    slowest stage sets the throughput.

    Ports:

    - `i`, `o`: raw samples in and events out. For the core alone, samples in and sums out.
    - `history`, `conditioner`, `detector`: connect each to a memory of the size in `store_words`.
    - `hold_samples`, `hold_sums`: pause the stream into the core, and that into the detector.
    - `bar`: masks or unmasks one channel in the conditioner.
    - `entered`: pulses when the core takes a sample.
    - `finished`: pulses after each packet of sums.
    - `events_waiting`: the detector has events queued.
    - `activity`: what the core is doing in this cycle.

    `tables` and `contents` are passed to the core. `resets` is an optional pair: the first resets
    the conditioner, and the second the core and the detector.
    """

    def __init__(
        self,
        tables: Tables,
        detection: Detection | None = None,
        contents: Contents | None = None,
        resets: tuple[Value, Value] | None = None,
    ) -> None:
        shape, contents = tables.shape, contents or Contents(tables.shape)
        self._detection, self._resets, self._core = detection, resets, Core(tables, contents)
        members = dict(self._core.signature.members)
        members |= dict.fromkeys(("hold_samples", "hold_sums"), In(1))
        members |= dict.fromkeys(("entered", "finished", "events_waiting"), Out(1))
        if detection:
            settings, calibration = detection.settings, detection.calibration
            built = shape.sample_bits, shape.scale, shape.channels
            if built != (settings.bits, settings.scale, settings.channels):
                raise ValueError(
                    f"the chain needs a core with {settings.bits}-bit samples and "
                    f"{settings.channels} channels, got {shape.sample_bits} bits and "
                    f"{shape.channels} channels"
                )
            mask = mask_words(settings) if calibration else []
            words = calibration_words(calibration, shape.sum_bits) if calibration else []
            self._conditioner = Conditioner(
                shape.channels,
                shape.beams,
                shape.frame,
                mask,
                contents.last["beam"],
                settings.slowness,
                settings.bits,
            )
            self._detector = Detector(shape, words, contents)
            first, last = self._conditioner.signature.members, self._detector.signature.members
            members |= {"i": first["i"], "bar": first["bar"], "conditioner": first["store"]}
            members |= {"o": last["o"], "detector": last["store"]}
        self.store_words = store_words(shape, bool(detection))
        super().__init__(members)

    def add_registers(self, m: Module, registers: RegisterFile) -> None:
        """Add the conditioner's and detector's settings and counters to `registers`."""
        assert self._detection
        conditioner, detector, settings = (
            self._conditioner,
            self._detector,
            self._detection.settings,
        )
        for name, port, first in (
            ("threshold", detector.threshold, round(DEFAULT_SNR * SNR_UNIT)),
            ("clip_spectra", conditioner.clip_spectra, settings.clip_spectra),
            ("zero_dm", conditioner.zero_dm, settings.zero_dm),
        ):
            m.d.comb += port.eq(registers.setting(name, len(port), first))
        if most := settings.slowness:
            asked = registers.setting("slowness", MAX_SLOWNESS.bit_length(), most)
            m.d.sync += conditioner.slowness.eq(Mux(asked > most, most, asked))
        registers.show(arithmetic=ARITHMETIC)
        registers.counter("dropped_events", detector.dropped)
        registers.counter("dropped_spectra", conditioner.dropped)
        registers.counter("clipped_spectra", conditioner.clipped)

    def elaborate(self, platform: object) -> Module:
        m, core = Module(), self._core
        early, late = map(ResetInserter, self._resets) if self._resets else [lambda part: part] * 2
        m.submodules.core = late(core)
        wiring.connect(m, core.history, wiring.flipped(self.history))
        m.d.comb += self.activity.eq(core.activity), self.entered.eq(core.i.valid & core.i.ready)
        if not self._detection:
            _join(m, self.i, core.i, self.hold_samples)
            wiring.connect(m, core.o, wiring.flipped(self.o))
            m.d.sync += self.finished.eq(core.o.valid & core.o.ready & core.o.p.last)
            return m

        conditioner, detector = self._conditioner, self._detector
        m.submodules.conditioner, m.submodules.detector = early(conditioner), late(detector)
        _join(m, conditioner.o, core.i, self.hold_samples)
        _join(m, core.o, detector.i, self.hold_sums)
        for inner, outer in (
            (conditioner.i, self.i),
            (conditioner.bar, self.bar),
            (conditioner.store, self.conditioner),
            (detector.store, self.detector),
            (detector.o, self.o),
        ):
            wiring.connect(m, inner, wiring.flipped(outer))
        m.d.comb += self.finished.eq(detector.finished), self.events_waiting.eq(~detector.is_empty)
        return m


def _join(m: Module, source: Any, sink: Any, hold: Value) -> None:
    m.d.comb += sink.payload.eq(source.payload)
    m.d.comb += sink.valid.eq(source.valid & ~hold), source.ready.eq(sink.ready & ~hold)
