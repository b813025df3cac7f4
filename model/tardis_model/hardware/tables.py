"""The four ROM tables: packing a schedule into them, and reading the runs back out.

Along a row of a tile, a run's position is nearly a straight line in the slot number and its
length is nearly constant. A *move* is the change in that line's slope and in the length. A handful
of moves cover almost every run, so each run stores a short code; the rest escape to a list.
"""

from dataclasses import dataclass, replace

import numpy as np

from tardis_model.hardware.schedule import Tile, make_schedule
from tardis_model.hardware.shape import Shape, Sizes, bits_for
from tardis_model.runs import Ints, RunTable

_CODE_BITS = range(1, 9)


@dataclass(frozen=True, eq=False)
class Tables:
    """An engine's shape and the table entries that make it sum one run table."""

    shape: Shape
    words: dict[str, Ints]

    def fields(self, name: str) -> dict[str, Ints]:
        """One table, split into its fields."""
        words, columns = self.words[name], {}
        for field, bits in self.shape.table_fields[name].items():
            columns[field] = words & ((1 << bits) - 1)
            words = words >> bits
        return columns

    def rom(self, name: str) -> list[int]:
        """One table as its ROM's words, earlier entries in the lower bits."""
        bits, count = self.shape.table_bits(name), self.shape.entries_a_word(name)
        entries = self.words[name].tolist()
        return [
            sum(entry << bits * place for place, entry in enumerate(entries[first : first + count]))
            for first in range(0, len(entries), count)
        ]

    def passes(self) -> Ints:
        """Rows in each pass, in the order that the engine makes them."""
        tiles = self.fields("tiles")
        return np.repeat(tiles["last_row"] + 1, tiles["last_pass"] + 1)


def pack(runs: RunTable, sizes: Sizes, beams: int = 1) -> Tables:
    """Schedule `runs` and code them. `tile` and `window` shrink to what the schedule uses."""
    tiles = make_schedule(runs, sizes)
    age, words = np.concatenate([tile.windows(sizes) for tile in tiles], axis=1)
    window = max(int(words.max()), sizes.block_words + 1) * sizes.steps
    sizes = replace(sizes, tile=max(tile.rows for tile in tiles), window=1 << bits_for(window))
    # Ingest may run one block ahead of a block that is still being fetched.
    ring = 1 << bits_for(int(age.max()) * sizes.steps + sizes.block)

    length_bits = max(int(tile.length.max()) for tile in tiles).bit_length() or 1
    moves = np.concatenate([_moves(tile, sizes, length_bits) for tile in tiles])
    code_bits, codes, moves = _code(moves, bits_for(sizes.window) + length_bits)
    passes = np.array([len(tile.channel) // sizes.lanes for tile in tiles])
    full_scale = (1 << sizes.sample_bits) - 1
    most_runs = int(np.bincount(runs.trial, minlength=1).max())
    shape = Shape(
        **vars(sizes),
        channels=runs.channels,
        trials=runs.trials,
        beams=beams,
        ring=ring,
        sum_bits=(full_scale * int(runs.samples.max())).bit_length() or 1,
        change_bits=(full_scale * most_runs).bit_length() + 1,
        length_bits=length_bits,
        code_bits=code_bits,
        most_passes=int(passes.max()),
        tile_count=len(tiles),
        fetch_count=len(age),
        code_count=len(codes),
        move_count=len(moves),
    )
    rows = np.array([tile.rows for tile in tiles])
    channel = np.concatenate([tile.channel for tile in tiles])
    return Tables(
        shape,
        {
            "tiles": _join(shape, "tiles", rows - 1, passes - 1),
            "fetches": _join(shape, "fetches", channel, shape.ring_words - age, words - 1),
            "codes": codes,
            "moves": moves,
        },
    )


def unpack(tables: Tables, delays: Ints) -> RunTable:
    """The runs that the tables hold, given each trial's delay. Long runs come back in pieces."""
    shape = tables.shape
    codes = tables.words["codes"]
    escapes = codes == shape.escape
    entry = np.where(escapes, shape.escape + np.cumsum(escapes) - 1, codes)
    moves, fetches, tiles = (tables.fields(name) for name in ("moves", "fetches", "tiles"))

    found, first_trial, first_slot, first_code = [], 0, 0, 0
    for rows, passes in zip(tiles["last_row"] + 1, tiles["last_pass"] + 1, strict=True):
        slots = passes * shape.lanes
        by_pass = entry[first_code : first_code + rows * slots].reshape(passes, rows, shape.lanes)
        own = by_pass.transpose(1, 0, 2).reshape(rows, slots)
        position = moves["slope"][own].cumsum(axis=1).cumsum(axis=1)
        length = moves["length"][own].cumsum(axis=1) % (1 << shape.length_bits)

        row, slot = np.nonzero(length)
        trial, fetch, length = first_trial + row, first_slot + slot, length[row, slot]
        # Positions are kept modulo the window; the fetch says which stretch of time that is.
        oldest = (fetches["offset"][fetch] - shape.ring_words) * shape.steps
        lag = -shape.block - oldest - (position[row, slot] - oldest) % shape.window
        start = delays[trial] - lag - length + 1
        found.append(np.column_stack([trial, fetches["channel"][fetch], start, length]))
        first_trial, first_slot = first_trial + rows, first_slot + slots
        first_code += rows * slots
    return RunTable.from_rows(shape.trials, shape.channels, np.concatenate(found))


def _moves(tile: Tile, sizes: Sizes, length_bits: int) -> Ints:
    """Every run's move as a word, in the engine's order: pass, then row, then lane."""
    position = -sizes.block - tile.lag  # of the block's first entering sample, from its end
    slope = np.diff(np.diff(position, prepend=0), prepend=0) % sizes.window
    length = np.diff(tile.length, prepend=0) % (1 << length_bits)
    words: Ints = slope | length << bits_for(sizes.window)
    return words.reshape(tile.rows, -1, sizes.lanes).transpose(1, 0, 2).ravel()


def _code(moves: Ints, move_bits: int) -> tuple[int, Ints, Ints]:
    """The code width that takes fewest bits in all, the codes, and the move table."""
    distinct, which, counts = np.unique(moves, return_inverse=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")

    def total_bits(code_bits: int) -> int:
        common = (1 << code_bits) - 1
        return len(moves) * code_bits + (common + int(counts[commonest[common:]].sum())) * move_bits

    code_bits = min(_CODE_BITS, key=total_bits)
    escape = (1 << code_bits) - 1
    codes = np.minimum(np.argsort(commonest)[which], escape)
    common = np.resize(distinct[commonest[:escape]], escape)
    return code_bits, codes, np.concatenate([common, moves[codes == escape]])


def _join(shape: Shape, name: str, *columns: Ints) -> Ints:
    words, shift = np.zeros_like(columns[0]), 0
    for column, bits in zip(columns, shape.table_fields[name].values(), strict=True):
        words |= column << shift
        shift += bits
    return words
