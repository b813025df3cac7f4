"""How a released bitstream reads a table image.

Such bitstreams cannot change, so this shares no code with the packer. A `board` is an entry of a
release's boards.json: its registers, and the layout of the image that it was built for.
"""

import numpy as np


def read_tables(image, board):
    """Each table's columns, by the names of the table and the field."""
    tables = {}
    for name, table in board["tables"].items():
        size, first = table["word_bytes"], table["first_byte"]
        starts = range(first, first + size * table["words"], size)
        entries = np.array(
            [int.from_bytes(image[at : at + size], table["byte_order"]) for at in starts], object
        )
        bits = sum(table["fields"].values())
        places = range(table["entries_a_word"])
        entries = np.column_stack([entries >> bits * place for place in places]).ravel()
        tables[name] = {}
        for field, width in table["fields"].items():
            tables[name][field] = (entries & (1 << width) - 1).astype(np.int64)
            entries = entries >> width
    return tables


def summed_runs(tables, board, delays):
    """The rows of (trial, channel, start, length) that the board sums with these tables."""
    sizes, tiles, fetches = board["registers"], tables["tiles"], tables["fetches"]
    lanes, steps = sizes["lanes"], sizes["steps"]
    last = {field: int(column[0]) for field, column in tables["extents"].items()}

    # The highest code is an escape: it takes the next entry after the common ones.
    codes, escape = tables["codes"]["code"], (1 << sizes["code_bits"]) - 1
    entries = np.where(codes == escape, escape + np.cumsum(codes == escape) - 1, codes)

    found, first_trial, first_fetch, first_code = [], 0, 0, 0
    for tile in range(last["tile"] + 1):
        rows, passes = tiles["last_row"][tile] + 1, tiles["last_pass"][tile] + 1
        tier, slots = tiles["tier"][tile] if "tier" in tiles else 0, passes * lanes
        own = entries[first_code : first_code + rows * slots].reshape(passes, rows, lanes)
        own = own.transpose(1, 0, 2).reshape(rows, slots)
        position = tables["moves"]["slope"][own].cumsum(axis=1).cumsum(axis=1)
        length = tables["moves"]["length"][own].cumsum(axis=1) % (1 << sizes["length_bits"])

        row, slot = np.nonzero(length)
        trial, fetch, length = first_trial + row, first_fetch + slot, length[row, slot]
        oldest = fetches["offset"][fetch] * steps - sizes["ring"]
        in_window = (position[row, slot] - oldest) % sizes["window"]
        lag = -(sizes["block"] >> tier) - oldest - in_window
        start = delays[trial] + 1 - (lag + length << tier)
        found.append(np.column_stack([trial, fetches["channel"][fetch], start, length << tier]))
        first_trial, first_fetch = first_trial + rows, first_fetch + slots
        first_code += rows * slots

    last_code = last["code_word"] * board["codes_a_word"] + last["code_place"]
    assert (first_trial, first_fetch, first_code) == (
        last["trial"] + 1,
        last["fetch"] + 1,
        last_code + 1,
    )
    return np.concatenate(found)


def run_edges(rows):
    """Where the count of a sample changes, and by how much. Cutting a run in two leaves these."""
    trial, channel, start, length = np.asarray(rows, np.int64).T
    first = (trial << 16 | channel) << 28 | start
    places, which = np.unique(np.concatenate([first, first + length]), return_inverse=True)
    changes = np.bincount(which, np.repeat([1, -1], len(first)))
    return np.column_stack([places, changes.astype(np.int64)])[changes != 0]
