"""Pack a schedule into the core's four ROM tables, and unpack the runs again.

Along a row of a tile (see `schedule`), a run's position is nearly linear in the slot number and its
length is nearly constant. So each run is stored as the second difference of its position and the
first difference of its length. The stored tables call that pair a move. A few moves cover almost
every run, so each run stores a short code. An escape code takes the next of a list of rare moves.

- `tiles`: each tile's rows, passes and tier.
- `fetches`: for each slot, the window of one channel's history to read.
- `codes`: one code per run.
- `moves`: the common moves, indexed by code, and then the rare ones in order of use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tardis_model.arrays import Ints
from tardis_model.errors import TardisError
from tardis_model.hardware.tables.schedule import Tile, make_schedule, top_tier
from tardis_model.hardware.tables.shape import (
    FEWER_TIERS,
    STREAMED_CODE_BITS,
    Shape,
    Sizes,
    bits_for,
)
from tardis_model.planning.runs import RunTable
from tardis_model.survey.port_options import DEFAULT_PORTS, PortOptions

_CODE_BITS = range(1, 9)
_FEWER_TRIALS = "lower the highest DM or raise epsilon"
_SHORTER_RUNS = "lower the highest DM or the pulse's width"
_CAPACITY_MESSAGES = {
    "trials": ("trials", _FEWER_TRIALS),
    "ring": ("samples of history", "lower the highest DM"),
    "sum_bits": ("bits in a sum", _SHORTER_RUNS),
    "change_bits": ("bits in the difference between consecutive sums", "use fewer runs in a trial"),
    "length_bits": ("bits in a run's length", _SHORTER_RUNS),
    "most_passes": ("passes in a tile", "use fewer runs in a trial"),
    "tile_count": ("tiles", _FEWER_TRIALS),
    "fetch_count": ("fetches", _FEWER_TRIALS),
    "code_count": ("runs", _FEWER_TRIALS),
    "move_count": ("entries in the `moves` table", _FEWER_TRIALS),
}


class TileSize(NamedTuple):
    rows: int
    passes: int
    tier: int


@dataclass(frozen=True, eq=False)
class Tables:
    """A core's sizes, and the ROM contents that make it sum one plan. `choose_tables` makes them.

    - `shape`: every size of the core, with those of `EngineOptions` among them.
    - `words`: each table's entries, by its name. `rom(name)` packs them into the ROM's words.
    - `ports`: the `PortOptions` of the survey and the chip that they were chosen for.
    """

    shape: Shape
    words: dict[str, Ints]
    ports: PortOptions = DEFAULT_PORTS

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

    def tiles(self) -> list[TileSize]:
        """The tiles, in the order in which the core sums them."""
        tiles = self.fields("tiles")
        columns = [tiles["last_row"] + 1, tiles["last_pass"] + 1, tiles["tier"]]
        return [TileSize(*tile) for tile in np.column_stack(columns).tolist()]

    def trial_steps(self) -> Ints:
        tiles = self.fields("tiles")
        return np.repeat(1 << tiles["tier"], tiles["last_row"] + 1)


def pack(runs: RunTable, sizes: Sizes, beams: int = 1) -> Tables:
    """Schedule and encode `runs`. `tile` and `window` shrink to what the schedule uses."""
    sizes = replace(sizes, top_tier=top_tier(runs))
    tiles = make_schedule(runs, sizes)
    words = max(int(tile.windows(sizes)[1].max()) for tile in tiles)
    window = max(words, sizes.block_words + 1) * sizes.steps
    rows = max(-(-tile.rows >> tile.tier) for tile in tiles)
    sizes = replace(sizes, tile=rows, window=1 << bits_for(window))
    needs = _needs(runs, tiles, sizes)
    moves = np.concatenate([_moves(tile, sizes, needs["length_bits"]) for tile in tiles])
    widths = [STREAMED_CODE_BITS] if sizes.streamed else _CODE_BITS
    code_bits, codes, moves = _code(moves, bits_for(sizes.window) + needs["length_bits"], widths)
    shape = Shape(
        **vars(sizes),
        **needs,
        channels=runs.channels,
        beams=beams,
        code_bits=code_bits,
        move_count=len(moves),
    )
    return _tables(shape, tiles, codes, moves)


def pack_into(runs: RunTable, shape: Shape) -> Tables:
    """Tables for a core that is already built. They may be shorter than `shape` allows."""
    if runs.channels != shape.channels:
        raise TardisError(f"it has {runs.channels} channels and the engine has {shape.channels}")
    if top_tier(runs) > shape.top_tier:
        has = f"steps up to {1 << shape.top_tier}: {FEWER_TIERS}"
        if not shape.top_tier:
            has = "no tiers: leave out --max-width, and [trials] tiers and max_width_s"
        raise TardisError(f"it has steps up to {runs.steps[-1]} spectra and the engine has {has}")
    _check_capacity({"trials": runs.trials}, shape)
    tiles = make_schedule(runs, shape)
    _check_capacity(_needs(runs, tiles, shape), shape)
    moves = np.concatenate([_moves(tile, shape, shape.length_bits) for tile in tiles])
    _, codes, moves = _code(moves, shape.table_bits("moves"), [shape.code_bits])
    _check_capacity({"move_count": len(moves)}, shape)
    return _tables(shape, tiles, codes, moves)


def _needs(runs: RunTable, tiles: list[Tile], sizes: Sizes) -> dict[str, Any]:
    """The smallest values of a `Shape`'s capacity fields that hold this schedule."""
    ages = [int(tile.windows(sizes)[0].max()) * sizes.steps for tile in tiles]
    finest = [age for age, tile in zip(ages, tiles, strict=True) if not tile.tier]
    full_scale = (1 << sizes.sample_bits) - 1
    max_runs = int(np.bincount(runs.trial, minlength=1).max())
    return {
        "trials": runs.trials,
        # In the finest tier, ingest may run one block ahead of one that is still being fetched.
        "ring": 1 << bits_for(max(*ages, max([sizes.block, *finest]) + sizes.block)),
        "sum_bits": (full_scale * int((runs.samples // runs.steps).max())).bit_length() or 1,
        "change_bits": (full_scale * max_runs).bit_length() + 1,
        "length_bits": max(int(tile.length.max()) for tile in tiles).bit_length() or 1,
        "most_passes": max(len(tile.channel) for tile in tiles) // sizes.lanes,
        "tile_count": len(tiles),
        "fetch_count": sum(len(tile.channel) for tile in tiles),
        "code_count": sum(tile.lag.size for tile in tiles),
    }


def _check_capacity(needs: dict[str, int], shape: Shape) -> None:
    for name, needed in needs.items():
        if needed > getattr(shape, name):
            what, remedy = _CAPACITY_MESSAGES[name]
            raise TardisError(
                f"it needs {needed:,} {what} and the engine has room for "
                f"{getattr(shape, name):,}: {remedy}"
            )


def _tables(shape: Shape, tiles: list[Tile], codes: Ints, moves: Ints) -> Tables:
    age, words = np.concatenate([tile.windows(shape) for tile in tiles], axis=1)
    rows = np.array([tile.rows for tile in tiles])
    passes = np.array([len(tile.channel) // shape.lanes for tile in tiles])
    channel = np.concatenate([tile.channel for tile in tiles])
    tier = np.array([tile.tier for tile in tiles])
    fetches = channel, shape.ring_words - age, words - 1, np.repeat(tier, passes * shape.lanes)
    return Tables(
        shape,
        {
            "tiles": _join(shape, "tiles", rows - 1, passes - 1, tier),
            "fetches": _join(shape, "fetches", *fetches),
            "codes": codes,
            "moves": moves,
        },
    )


def unpack(tables: Tables, delays: Ints) -> RunTable:
    """Decode the tables' runs, given each trial's delay. Runs that were split stay split."""
    shape = tables.shape
    codes = tables.words["codes"]
    escapes = codes == shape.escape
    entry = np.where(escapes, shape.escape + np.cumsum(escapes) - 1, codes)
    moves, fetches = tables.fields("moves"), tables.fields("fetches")

    found, first_trial, first_slot, first_code = [], 0, 0, 0
    for rows, passes, tier in tables.tiles():
        slots = passes * shape.lanes
        by_pass = entry[first_code : first_code + rows * slots].reshape(passes, rows, shape.lanes)
        own = by_pass.transpose(1, 0, 2).reshape(rows, slots)
        position = moves["slope"][own].cumsum(axis=1).cumsum(axis=1)
        length = moves["length"][own].cumsum(axis=1) % (1 << shape.length_bits)

        row, slot = np.nonzero(length)
        trial, fetch, length = first_trial + row, first_slot + slot, length[row, slot]
        # Positions are kept modulo the window; the fetch says which stretch of time that is.
        oldest = (fetches["offset"][fetch] - shape.ring_words) * shape.steps
        lag = -(shape.block >> tier) - oldest - (position[row, slot] - oldest) % shape.window
        start = delays[trial] + 1 - (lag + length << tier)
        found.append(np.column_stack([trial, fetches["channel"][fetch], start, length << tier]))
        first_trial, first_slot = first_trial + rows, first_slot + slots
        first_code += rows * slots
    return RunTable.from_rows(
        first_trial, shape.channels, np.concatenate(found), tables.trial_steps()
    )


def _moves(tile: Tile, sizes: Sizes, length_bits: int) -> Ints:
    """Every run's move as a word, in the core's order: pass, then row, then lane."""
    # The position of the first sample to enter each run, relative to the block's end.
    position = -(sizes.block >> tile.tier) - tile.lag
    slope = np.diff(np.diff(position, prepend=0), prepend=0) % sizes.window
    length = np.diff(tile.length, prepend=0) % (1 << length_bits)
    words: Ints = slope | length << bits_for(sizes.window)
    return words.reshape(tile.rows, -1, sizes.lanes).transpose(1, 0, 2).ravel()


def _code(moves: Ints, move_bits: int, widths: Sequence[int]) -> tuple[int, Ints, Ints]:
    """Return the code width that minimises the total bits, the codes, and the `moves` table."""
    distinct, which, counts = np.unique(moves, return_inverse=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")

    def total_bits(code_bits: int) -> int:
        common = (1 << code_bits) - 1
        return len(moves) * code_bits + (common + int(counts[commonest[common:]].sum())) * move_bits

    code_bits = min(widths, key=total_bits)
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
