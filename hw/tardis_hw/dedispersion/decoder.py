"""Decode the tables into each row's taps: where samples enter and leave each lane's run."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.dedispersion.contents import Contents, read_rom, read_table
from tardis_hw.dedispersion.layouts import row_layout
from tardis_hw.lib.parts import READ_LATENCY, add_memory, count_to, count_up, delayed, read_memory
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import bits_for

_GROUP_BITS = 3  # a code is picked from its word in two steps, the first among 8


class CodeReader(wiring.Component):
    """Read the `codes` table in order, starting again after its last entry.

    Latency: `latency` cycles. Throughput: one code per cycle.

    Ports:

    - `ready`: a whole row's codes may now be requested.
    - `next`: requests one code.
    - `code`, `valid`: the code and its strobe.
    - `last`: this is the table's last code.

    The codes are those of `tables`, unless `contents` has replaced them.
    """

    latency = READ_LATENCY + 2

    def __init__(self, tables: Tables, contents: Contents) -> None:
        self._tables, self._contents = tables, contents
        code = Out(tables.shape.code_bits)
        flags = dict.fromkeys(("ready", "valid", "last"), Out(1))
        super().__init__({"next": In(1), "code": code} | flags)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.valid.eq(delayed(m, self.next, self.latency, reset=True))
        if "codes" in self._contents.streams:
            codes = self._contents.streams["codes"]
            m.d.comb += codes.next.eq(self.next), self.ready.eq(codes.ready)
            found = delayed(m, Cat(codes.last, codes.entry), self.latency - 1)
            m.d.comb += self.last.eq(self.valid & found[0]), self.code.eq(found[1:])
        else:
            self._read_rom(m)
        return m

    def _read_rom(self, m: Module) -> None:
        shape = self._tables.shape
        last_word, last_place = (self._contents.last[name] for name in ("code_word", "code_place"))
        address = Signal(range(shape.rom_size("codes")[1]))
        place = Signal(range(shape.codes_a_word))
        is_last = self.next & (address == last_word) & (place == last_place)
        with m.If(is_last):
            m.d.sync += address.eq(0), place.eq(0)
        with m.Elif(self.next), m.If(count_up(m, place, shape.codes_a_word)):
            m.d.sync += address.eq(address + 1)

        word, bits = read_rom(m, self._tables, self._contents, "codes", address), shape.code_bits
        place = delayed(m, place, READ_LATENCY)
        picks = Cat(
            word[first:][: bits << _GROUP_BITS].word_select(place[:_GROUP_BITS], bits)
            for first in range(0, len(word), bits << _GROUP_BITS)
        )
        m.d.sync += self.code.eq(
            delayed(m, picks).word_select(delayed(m, place[_GROUP_BITS:]), bits)
        )
        m.d.comb += self.ready.eq(1), self.last.eq(delayed(m, is_last, self.latency, reset=True))


class Decoder(wiring.Component):
    """Give on `o` the taps of every row, of every pass, of every tile, repeating for ever.

    It decodes one run per cycle, and the next row is valid `lanes + 10` cycles after one is taken.
    Tiers have shorter rows, so a core with tiers buffers one more row, and rows can then follow
    every `shape.min_row_cycles`. Streamed codes may add delay. The runs are those of `tables`,
    unless `contents` has replaced them.
    """

    def __init__(self, tables: Tables, contents: Contents) -> None:
        self._tables, self._contents = tables, contents
        super().__init__({"o": Out(stream.Signature(row_layout(tables.shape)))})

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._tables.shape
        rows = self.o.signature.create() if shape.top_tier else self.o
        out = rows.payload

        tile_index = Signal(range(shape.tile_count))
        tile = read_table(m, self._tables, self._contents, "tiles", tile_index)
        row, pass_ = Signal.like(tile.last_row), Signal.like(tile.last_pass)
        m.d.sync += [
            out.first_row.eq(row == 0),
            out.last_row.eq(row == tile.last_row),
            out.first_pass.eq(pass_ == 0),
            out.last_pass.eq(pass_ == tile.last_pass),
            out.tier.eq(tile.tier),
        ]

        m.submodules.codes = codes = CodeReader(self._tables, self._contents)
        decoding, lane = Signal(init=1), Signal(range(shape.lanes))
        m.d.comb += codes.next.eq(decoding & (codes.ready | lane.any()))
        asked, taken = codes.next & (lane == shape.lanes - 1), rows.valid & rows.ready
        with m.If(codes.next), m.If(count_up(m, lane, shape.lanes)):
            m.d.sync += decoding.eq(0)
        with m.If(self._hold(m, rows, asked) if shape.top_tier else taken):
            m.d.sync += decoding.eq(1)
        with m.If(taken):
            m.d.sync += rows.valid.eq(0), row.eq(Mux(out.last_row, 0, row + 1))
            with m.If(out.last_row):
                m.d.sync += pass_.eq(Mux(out.last_pass, 0, pass_ + 1))
                with m.If(out.last_pass):
                    count_to(m, tile_index, self._contents.last["tile"])

        code, has_code = codes.code, codes.valid
        listed = Signal(range(shape.move_count + 1), init=shape.escape)
        with m.If(codes.last):
            m.d.sync += listed.eq(shape.escape)
        with m.Elif(has_code & (code == shape.escape)):
            m.d.sync += listed.eq(listed + 1)
        move_index = delayed(m, Mux(code == shape.escape, listed, code))
        move = read_table(m, self._tables, self._contents, "moves", move_index)
        has_move = delayed(m, has_code, 1 + READ_LATENCY, reset=True)
        has_slope = delayed(m, has_move, reset=True)
        has_run = delayed(m, has_slope, reset=True)

        # Each row's position, slope and length continue from the end of its previous pass.
        position_bits = bits_for(shape.window)
        line_layout = data.StructLayout(
            {"position": position_bits, "slope": position_bits, "length": shape.length_bits}
        )
        lines = add_memory(m, "lines", line_layout.size, shape.max_rows)
        line = Signal(line_layout, reset_less=True)
        saved = read_memory(m, lines, row)
        with m.If(~has_move & ~has_slope):
            m.d.sync += line.eq(Mux(out.first_pass, 0, saved))
        with m.If(has_move):
            m.d.sync += line.slope.eq(line.slope + move.slope)
            m.d.sync += line.length.eq(line.length + move.length)
        with m.If(has_slope):
            m.d.sync += line.position.eq(line.position + line.slope)

        leave = (line.position - delayed(m, line.length))[:position_bits]
        with m.If(has_run):
            earlier = out.taps.as_value()[2 * position_bits :]
            m.d.sync += out.taps.eq(Cat(earlier, line.position, leave))
        finishes = has_run & ~has_slope
        with m.If(finishes):
            m.d.sync += rows.valid.eq(1)
        port = lines.write_port()
        m.d.comb += port.addr.eq(row), port.data.eq(line), port.en.eq(finishes)
        return m

    def _hold(self, m: Module, rows: Any, asked: Value) -> Value:
        """Pass `rows` to `o` through a register. Return when to request the next row's codes.

        That is once the previous row, whose last code was requested on `asked`, is sure to have
        left the decoding pipeline in time.
        """
        shape, held = self._tables.shape, Signal.like(rows.payload, reset_less=True)
        m.d.comb += rows.ready.eq(~self.o.valid), self.o.payload.eq(held)
        with m.If(self.o.valid):
            m.d.sync += self.o.valid.eq(~self.o.ready)
        with m.Else():
            m.d.sync += self.o.valid.eq(rows.valid), held.eq(rows.payload)
        is_due, gap = Signal(), shape.min_row_cycles - shape.lanes
        becomes_due = delayed(m, asked, gap - 1, reset=True)
        m.d.sync += is_due.eq(becomes_due | is_due & self.o.valid)
        return is_due & ~self.o.valid
