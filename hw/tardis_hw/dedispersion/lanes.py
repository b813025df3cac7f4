"""The lanes' windows and the adder tree, which sum `lanes` runs at `steps` samples per clock."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.layouts import changes_layout, taps_layout, window_write_layout
from tardis_hw.lib.parts import READ_LATENCY, add_memory, delayed, read_memory
from tardis_model.hardware.tables.shape import Shape, bits_for

_FINE_BITS = 2  # a 4:1 multiplexer per pipeline stage takes one slice per bit


class Tap(wiring.Component):
    """One copy of a lane's double-buffered window, read a word per cycle from any sample offset.

    A wide block RAM reads only aligned words, so each result is cut from two consecutive ones. The
    first result comes `latency + 1` cycles after `load`. It never stalls.

    Ports:

    - `write`: fills the window, if it selects this `lane`.
    - `load`, `position`: a pulse starts reading from that sample.
    - `half`: which half of the double buffer to read.
    - `samples`: the results.

    `shape` gives the sizes.
    """

    latency = READ_LATENCY + 3

    def __init__(self, shape: Shape, lane: int) -> None:
        self._shape, self._lane = shape, lane
        super().__init__(
            {
                "write": In(window_write_layout(shape)),
                "load": In(1),
                "position": In(bits_for(shape.window)),
                "half": In(1),
                "samples": Out(shape.steps * shape.sample_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, bits = Module(), self._shape, self._shape.sample_bits
        window = add_memory(m, "window", len(self.samples), 2 * shape.window_words)
        port = window.write_port()
        m.d.comb += [
            port.addr.eq(Cat(self.write.word, self.write.half)),
            port.data.eq(self.write.samples),
            port.en.eq(self.write.lanes[self._lane]),
        ]

        word = Signal(bits_for(shape.window_words), reset_less=True)
        skip = Signal(bits_for(shape.steps), reset_less=True)
        m.d.sync += word.eq(word + 1)
        with m.If(self.load):
            m.d.sync += Cat(skip, word).eq(self.position)

        newer = read_memory(m, window, Cat(word, self.half))
        skip = delayed(m, skip, READ_LATENCY + 1)
        coarse, fine = skip[_FINE_BITS:], delayed(m, skip[:_FINE_BITS])
        spare = ((1 << len(fine)) - 1) * bits
        pair = Cat(delayed(m, newer), newer)
        near = _select(m, pair, coarse, bits << _FINE_BITS, len(self.samples) + spare)
        m.d.comb += self.samples.eq(_select(m, near, fine, bits, len(self.samples)))
        return m


def _select(m: Module, source: Value, index: Value, stride: int, width: int) -> Signal:
    """A register that takes `width` bits of `source` from `index * stride` on."""
    chosen = Signal(width, reset_less=True)
    with m.Switch(index):
        for value in range((1 << len(index)) - 1):
            with m.Case(value):
                m.d.sync += chosen.eq(source[value * stride :])
        with m.Default():
            m.d.sync += chosen.eq(source[((1 << len(index)) - 1) * stride :])
    return chosen


class Lanes(wiring.Component):
    """Sum, over the lanes, the sample that enters each run less the sample that leaves it.

    A run therefore costs two reads, whatever its length. The first result comes `latency + 1`
    cycles after `load`. It never stalls.

    Ports:

    - `write`: fills the lanes' windows.
    - `load`, `taps`: a pulse starts a row at those positions.
    - `half`: which half of the double buffers to read.
    - `changes`: the results for `steps` consecutive output samples in each cycle.

    `shape` gives the sizes.
    """

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self.latency = Tap.latency + 1 + bits_for(shape.lanes)
        super().__init__(
            {
                "write": In(window_write_layout(shape)),
                "load": In(1),
                "taps": In(taps_layout(shape)),
                "half": In(1),
                "changes": Out(changes_layout(shape)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._shape
        edges: dict[str, list[Value]] = {"enter": [], "leave": []}
        for lane in range(shape.lanes):
            for edge, words in edges.items():
                m.submodules[f"{edge}_{lane}"] = tap = Tap(shape, lane)
                m.d.comb += [
                    tap.write.eq(self.write),
                    tap.load.eq(self.load),
                    tap.position.eq(self.taps[lane][edge]),
                    tap.half.eq(self.half),
                ]
                words.append(tap.samples)

        for step in range(shape.steps):
            enter, leave = (
                [word.word_select(step, shape.sample_bits) for word in words]
                for words in edges.values()
            )
            terms = [delayed(m, new - old) for new, old in zip(enter, leave, strict=True)]
            while len(terms) > 1:
                pairs = (terms[index : index + 2] for index in range(0, len(terms), 2))
                terms = [delayed(m, sum(pair[1:], pair[0])) for pair in pairs]
            m.d.comb += self.changes[step].eq(terms[0])
        return m
