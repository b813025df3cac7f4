"""A packet's CRC-32, as zlib computes it."""

from amaranth import Module, Signal
from amaranth.lib import crc, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import count_up

CRC32 = crc.catalog.CRC32_ISO_HDLC


class Checksum(wiring.Component):
    """The CRC-32 of the words taken on `i` since `start`.

    A word takes 1 cycle if `fast`, or else 4 cycles in less logic. One cycle after a word is taken,
    `value` is the CRC, and `matches` says that this word was the CRC of those before it.
    """

    def __init__(self, fast: bool) -> None:
        self._bits = 32 if fast else 8
        super().__init__(
            {"i": In(stream.Signature(32)), "start": In(1), "value": Out(32), "matches": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m, parts = Module(), 32 // self._bits
        m.submodules.crc = processor = CRC32(self._bits).create()
        part = Signal(range(parts))
        with m.If(self.i.valid):
            count_up(m, part, parts)
        m.d.comb += [
            processor.start.eq(self.start),
            processor.valid.eq(self.i.valid),
            processor.data.eq(self.i.payload.word_select(part, self._bits)),
            self.i.ready.eq(part == parts - 1),
            self.value.eq(processor.crc),
            self.matches.eq(processor.match_detected),
        ]
        return m


def seeded(seed: int) -> crc.Algorithm:
    """The CRC that `zlib.crc32(data, seed)` gives."""
    register = int(f"{seed ^ CRC32.xor_output:032b}"[::-1], 2)
    return crc.Algorithm(**vars(CRC32) | {"initial_crc": register})
