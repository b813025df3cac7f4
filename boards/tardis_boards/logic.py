"""Predicting logic cells, for a chip that can run out of them before it runs out of block RAM."""

from dataclasses import dataclass

from tardis_model.hardware.tables.shape import Shape, bits_for

_WIDTHS = ("sum_bits", "change_bits", "length_bits", "code_bits")
_COUNTER_LIMITS = (
    *("channels", "trials", "beams", "ring", "window", "block", "frame", "tile"),
    *("most_passes", "tile_count", "fetch_count", "code_count", "move_count"),
)


@dataclass(frozen=True)
class CellEstimate:
    """A linear fit to the logic cells that different surveys used in synthesis."""

    lanes: int  # the only number of lanes that the chip has room for
    max_cells: int  # the most that the placer can place
    max_cells_with_headroom: int  # sizes are enlarged for other plans only up to this
    fixed_cells: int
    cells_per_bit: float  # for each bit of the core's sums and counters
    cells_for_beams: int  # added if there is more than one beam

    def cells(self, shape: Shape) -> int:
        bits = sum(getattr(shape, name) for name in _WIDTHS)
        bits += sum(bits_for(getattr(shape, name)) for name in _COUNTER_LIMITS)
        for_beams = self.cells_for_beams if shape.beams > 1 else 0
        return round(self.fixed_cells + self.cells_per_bit * bits + for_beams)
