"""A history for the bare core, in block RAM."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from tardis_hw.dedispersion.layouts import history_signature
from tardis_hw.lib.store import BlockRamStore
from tardis_model.hardware.tables.packing import Tables


class BlockRamHistory(wiring.Component):
    """The past samples of a `Dedisperser` of these `tables`, in block RAM.

    Connect its one port, `history`, to the core's.
    """

    def __init__(self, tables: Tables) -> None:
        self._shape = tables.shape
        super().__init__({"history": In(history_signature(tables.shape))})

    def elaborate(self, platform: object) -> Module:
        m, word_bits = Module(), len(self.history.data.payload)
        m.submodules.ram = ram = BlockRamStore(self._shape.history_words, word_bits)
        wiring.connect(m, wiring.flipped(self.history), ram.store)
        return m
