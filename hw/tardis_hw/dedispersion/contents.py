"""The core's tables: their ROMs, how much of them is used, and whether they can be rewritten."""

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import add_memory, read_memory
from tardis_model.hardware.link.table_image import extent_fields, extents, sections, streamed_tables
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import Shape


def entries_signature(bits: int) -> wiring.Signature:
    """A streamed table's entries in order, repeating for ever, from the reader's side.

    A pulse on `next` advances it: `entry` and `last` show the following entry from the second cycle
    on. A wide entry comes in several parts. `ready` means that enough are buffered for a whole row
    or pass to take one every cycle.
    """
    return wiring.Signature({"next": Out(1), "ready": In(1), "entry": In(bits), "last": In(1)})


class Contents:
    """Fixed tables that fill their shape. `last` gives each table counter's final value.

    A table in `streams` has no ROM, and is read through an `entries_signature`.
    """

    def __init__(self, shape: Shape) -> None:
        code_word, code_place = divmod(shape.code_count - 1, shape.codes_a_word)
        self.last: dict[str, Any] = {
            "beam": shape.beams - 1,
            "trial": shape.trials - 1,
            "tile": shape.tile_count - 1,
            "fetch": shape.fetch_count - 1,
            "code_word": code_word,
            "code_place": code_place,
        }
        self.streams: dict[str, Any] = {}

    @property
    def carries_sums(self) -> bool:
        """Whether the core keeps each trial's last sum. If not, each block's sums start at 0."""
        return not self.streams

    def attach(self, m: Module, name: str, table: Memory) -> None:
        """A hook that is called with each table's memory, so that a subclass can add a port."""


class LoadedContents(Contents):
    """Tables that start as `tables`, and that a loader rewrites while the core is in reset.

    A pulse on `writes[name]` puts `word` at `address` of that section of the table image.
    """

    def __init__(self, tables: Tables, detects: bool) -> None:
        shape, parts = tables.shape, sections(tables.shape, detects)
        layout = data.StructLayout(extent_fields(shape))
        self.extents = Signal(layout, init=extents(tables), reset_less=True)
        self.last = {name: self.extents[name] for name in layout.members}
        self.last["beam"] = Signal(range(shape.beams), init=shape.beams - 1, name="last_beam")
        self.writes = {name: Signal(name=f"writes_{name}") for name in parts}
        self.address = Signal(range(max(part.words for part in parts.values())), reset_less=True)
        self.word = Signal(max(part.bits for part in parts.values()), reset_less=True)
        self.streams = {
            name: entries_signature(table.part_bits).create(path=(name,))
            for name, table in streamed_tables(shape).items()
        }

    def last_entry(self, name: str) -> Value:
        """The index of a streamed table's last entry in use."""
        fields = {
            "codes": ("code_place", "code_word"),
            "fetches": ("fetch",),
            "calibration": ("trial",),
        }
        return Cat(self.last[field] for field in fields[name])

    def attach(self, m: Module, name: str, table: Memory) -> None:
        port = table.write_port()
        m.d.comb += port.addr.eq(self.address), port.data.eq(self.word)
        m.d.comb += port.en.eq(self.writes[name])


def read_rom(m: Module, tables: Tables, contents: Contents, name: str, address: Value) -> Any:
    """Add one table's ROM; its word at `address` comes READ_LATENCY cycles later."""
    rom = add_memory(m, f"table_{name}", *tables.shape.rom_size(name), tables.rom(name))
    contents.attach(m, name, rom)
    return read_memory(m, rom, address)


def read_table(m: Module, tables: Tables, contents: Contents, name: str, address: Value) -> Any:
    """`read_rom` with the word split into fields, for a table with one entry a word."""
    layout = data.StructLayout(tables.shape.table_fields[name])
    return layout(read_rom(m, tables, contents, name, address)[: layout.size])
