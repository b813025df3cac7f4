"""Hashing what the ROMs really hold, so that a stale or missing image shows."""

from collections.abc import Mapping
from functools import reduce
from operator import xor

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.contents import Contents
from tardis_hw.lib.parts import READ_LATENCY, delayed, read_memory
from tardis_model.hardware.link.table_image import Section
from tardis_model.hardware.tables.rom_hash import FIRST_STATE, HASH_BITS, POLYNOMIAL
from tardis_model.hardware.tables.shape import Shape


class TableHash(wiring.Component):
    """Hash all the `roms` once after reset, one address per cycle, as `rom_hash` does.

    `roms` gives each ROM's name and size. Drive the input of that name with the ROM's word at
    `address`, READ_LATENCY cycles later. `hash` is 0 until every word has been read.
    """

    def __init__(self, roms: Mapping[str, Section]) -> None:
        self._roms, self.words = roms, max(rom.words for rom in roms.values())
        ports = {name: In(rom.bits) for name, rom in roms.items()}
        super().__init__(ports | {"address": Out(range(self.words + 1)), "hash": Out(HASH_BITS)})

    def elaborate(self, platform: object) -> Module:
        m, reading = Module(), self.address != self.words
        m.d.sync += self.address.eq(self.address + reading)
        folds = []
        for number, (name, rom) in enumerate(self._roms.items()):
            word = getattr(self, name).shift_left(number)
            parts = (word[start:][:HASH_BITS] for start in range(0, len(word), HASH_BITS))
            is_within = delayed(m, self.address < rom.words, READ_LATENCY)
            folds.append(delayed(m, Mux(is_within, reduce(xor, parts), 0)))

        state, is_done = Signal(HASH_BITS, init=FIRST_STATE), Signal()
        with m.If(delayed(m, reading, READ_LATENCY + 1, reset=True)):
            m.d.sync += state.eq(reduce(xor, folds, state << 1 ^ Mux(state[-1], POLYNOMIAL, 0)))
        m.d.sync += is_done.eq(delayed(m, ~reading, READ_LATENCY, reset=True))
        m.d.comb += self.hash.eq(Mux(is_done, state, 0))
        return m


class HashedContents(Contents):
    """The ROMs of `shape`, each with a read port for `hasher`, so the search never waits for it."""

    def __init__(self, shape: Shape, hasher: TableHash) -> None:
        super().__init__(shape)
        self._hasher = hasher

    def attach(self, m: Module, name: str, table: Memory) -> None:
        m.d.comb += getattr(self._hasher, name).eq(read_memory(m, table, self._hasher.address))
