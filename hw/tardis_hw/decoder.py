"""From the coded tables to each row's taps."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import Out

from tardis_hw.layouts import read_table, row_layout
from tardis_hw.parts import READ_LATENCY, add_memory, count_up, delayed, read_memory
from tardis_model.hardware.shape import bits_for
from tardis_model.hardware.tables import Tables


class Decoder(wiring.Component):
    """Offer every row of every pass of every tile in turn, over and over.

    Runs are decoded one a cycle: the next row is valid `lanes + 8` cycles after one is taken.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        super().__init__({"o": Out(stream.Signature(row_layout(tables.shape)))})

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._tables.shape
        out = self.o.payload

        tile_index = Signal(range(shape.tile_count))
        tile = read_table(m, self._tables, "tiles", tile_index)
        row, pass_ = Signal.like(tile.last_row), Signal.like(tile.last_pass)
        m.d.sync += [
            out.first_row.eq(row == 0),
            out.last_row.eq(row == tile.last_row),
            out.first_pass.eq(pass_ == 0),
            out.last_pass.eq(pass_ == tile.last_pass),
        ]

        decoding, lane = Signal(init=1), Signal(range(shape.lanes))
        code_index, restarts = Signal(range(shape.code_count)), Signal()
        with m.If(decoding):
            m.d.comb += restarts.eq(count_up(m, code_index, shape.code_count))
            with m.If(count_up(m, lane, shape.lanes)):
                m.d.sync += decoding.eq(0)
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += self.o.valid.eq(0), decoding.eq(1), row.eq(Mux(out.last_row, 0, row + 1))
            with m.If(out.last_row):
                m.d.sync += pass_.eq(Mux(out.last_pass, 0, pass_ + 1))
                with m.If(out.last_pass):
                    count_up(m, tile_index, shape.tile_count)

        code = read_table(m, self._tables, "codes", code_index).code
        has_code = delayed(m, decoding, READ_LATENCY, reset=True)
        listed = Signal(range(shape.move_count + 1), init=shape.escape)
        with m.If(delayed(m, restarts, READ_LATENCY, reset=True)):
            m.d.sync += listed.eq(shape.escape)
        with m.Elif(has_code & (code == shape.escape)):
            m.d.sync += listed.eq(listed + 1)
        move_index = delayed(m, Mux(code == shape.escape, listed, code))
        move = read_table(m, self._tables, "moves", move_index)
        has_move = delayed(m, has_code, 1 + READ_LATENCY, reset=True)
        has_slope = delayed(m, has_move, reset=True)
        has_run = delayed(m, has_slope, reset=True)

        # Each row's line carries on from where its last pass left it.
        position_bits = bits_for(shape.window)
        line_layout = data.StructLayout(
            {"position": position_bits, "slope": position_bits, "length": shape.length_bits}
        )
        lines = add_memory(m, "lines", line_layout.size, shape.tile)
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
            m.d.sync += self.o.valid.eq(1)
        port = lines.write_port()
        m.d.comb += port.addr.eq(row), port.data.eq(line), port.en.eq(finishes)
        return m
