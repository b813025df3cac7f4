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
    """A straight line through the cells that syntheses of different surveys took."""

    lanes: int  # all that there is room for
    max_cells: int  # that the placer can still place
    max_cells_with_headroom: int  # past this, none are spent on room for other plans
    fixed_cells: int
    cells_per_bit: float  # of the core's sums and counters
    cells_for_beams: int  # if there are several

    def cells(self, shape: Shape) -> int:
        bits = sum(getattr(shape, name) for name in _WIDTHS)
        bits += sum(bits_for(getattr(shape, name)) for name in _COUNTER_LIMITS)
        for_beams = self.cells_for_beams * (shape.beams > 1)
        return round(self.fixed_cells + self.cells_per_bit * bits + for_beams)
