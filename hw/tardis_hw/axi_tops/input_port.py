"""From the beats of `s_axis` to samples."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.axi import axi_stream
from tardis_hw.lib.parts import count_up, delayed
from tardis_model.hardware.tables.shape import Shape, bits_for
from tardis_model.survey.port_options import PortOptions


def blank_sample(shape: Shape, detects: bool) -> int:
    """What stands in for a lost sample."""
    return shape.scale.baseline if shape.top_tier and not detects else 0


class InputPort(wiring.Component):
    """Split each AXI4-Stream beat into samples, one per cycle, with no latency.

    Ports:

    - `axis`: beats of `options.input_samples` samples of `sample_bits`. Each spectrum starts on a
      new beat. A beat is accepted with its last sample.
    - `o`: the samples.
    - `is_open`: nothing moves while this is low.
    - `error`: pulses for each framing error.

    With `options.framing`, `tlast` ends a spectrum and `tuser` starts a round (a frame of every
    beam). `o` then always has whole spectra and rounds, of the sizes in `shape`:

    - After an early `tlast`, the spectrum is padded with `blank`.
    - After a missing `tlast`, beats are discarded up to the next. They are replaced by the nearest
      whole number of blank spectra, so neither a lost beat nor an extra one shifts time.
    - A beat with `tuser` waits until the round before it has been padded to its end.
    """

    def __init__(self, shape: Shape, options: PortOptions, sample_bits: int, blank: int) -> None:
        self._shape, self._options, self._blank = shape, options, blank
        marks = {"last": 1, "user": 1} if options.framing else {}
        super().__init__(
            {
                "axis": In(axi_stream(data=options.input_samples * sample_bits, **marks)),
                "o": Out(stream.Signature(sample_bits)),
                "is_open": In(1),
                "error": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, axis, samples = Module(), self._shape, self.axis, self._options.input_samples
        channel, spectrum = Signal(range(shape.channels)), Signal(range(shape.frame * shape.beams))
        place, beat = channel[: bits_for(samples)], channel[bits_for(samples) :]
        ends_spectrum, moves = channel == shape.channels - 1, self.o.valid & self.o.ready
        with m.If(moves), m.If(count_up(m, channel, shape.channels)):
            count_up(m, spectrum, shape.frame * shape.beams)

        fills, discards = Signal(), Signal()
        if self._options.framing:
            starts_round = ~beat.any() & ~spectrum.any()
            self._keep_in_step(m, fills, discards, starts_round, ends_spectrum, moves)
        sample = axis.tdata.word_select(place, len(self.o.payload))
        ends_beat = (place == samples - 1) | ends_spectrum
        m.d.comb += [
            self.o.payload.eq(Mux(fills, self._blank, sample)),
            self.o.valid.eq(self.is_open & (fills | axis.tvalid & ~discards)),
            axis.tready.eq(self.is_open & ~fills & (discards | self.o.ready & ends_beat)),
        ]
        return m

    def _keep_in_step(
        self,
        m: Module,
        fills: Signal,
        discards: Signal,
        starts_round: Value,
        ends_spectrum: Value,
        moves: Value,
    ) -> None:
        axis, beats = self.axis, -(-self._shape.channels // self._options.input_samples)
        padding, hunting, skipped = Signal(), Signal(), Signal(range(beats))
        is_marked, taken = axis.tvalid & axis.tuser, axis.tvalid & axis.tready
        is_early = is_marked & ~starts_round & ~padding
        m.d.comb += fills.eq(padding | is_early), discards.eq(hunting & ~is_marked)
        m.d.sync += self.error.eq(is_early & ~delayed(m, is_early, reset=True))
        with m.If(moves & ends_spectrum):
            m.d.sync += padding.eq(0)
        with m.If(is_marked):
            m.d.sync += hunting.eq(0)
        with m.If(taken & discards):
            count_up(m, skipped, beats)
            m.d.sync += padding.eq(skipped == (beats - 1) // 2), hunting.eq(~axis.tlast)
        with m.Elif(taken & (axis.tlast != ends_spectrum)):
            m.d.sync += padding.eq(axis.tlast), hunting.eq(~axis.tlast)
            m.d.sync += self.error.eq(1), skipped.eq(0)
