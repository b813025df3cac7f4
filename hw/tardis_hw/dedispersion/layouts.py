"""The signatures and payload layouts between the core's components."""

from collections.abc import Callable
from typing import Any

from amaranth import Array, Value, signed
from amaranth.lib import data, wiring

from tardis_hw.lib.store import store_signature
from tardis_model.hardware.tables.shape import Shape, bits_for


def history_signature(shape: Shape) -> wiring.Signature:
    """Word w of a ring lies at ((tier * beams + beam) * channels + channel) * ring_words + w."""
    return store_signature(shape.history_words, shape.steps * shape.sample_bits)


def tier_bits(shape: Shape) -> int:
    return shape.top_tier.bit_length()


def by_tier(shape: Shape, tier: Value, value_of: Callable[[int], Any]) -> Any:
    """Select `value_of(k)`, where k is the value of `tier`. With one tier it takes no logic."""
    values = [value_of(number) for number in range(shape.top_tier + 1)]
    return Value.cast(Array(values)[tier]) if shape.top_tier else values[0]


def tag_layout(shape: Shape) -> data.StructLayout:
    """Whose block is being summed, and whether it is that beam's first since reset."""
    return data.StructLayout({"beam": bits_for(shape.beams), "first": 1})


def job_layout(shape: Shape) -> data.StructLayout:
    """One beam's block, whole in the history and ready to be summed."""
    return data.StructLayout(
        {
            "tag": tag_layout(shape),
            "first_ring": bits_for(shape.beams * shape.channels),
            # The tier 0 word just after the block. It wraps when the coarsest tier's ring does.
            "end": bits_for(shape.ring_words) + shape.top_tier,
            "wrapped": 1,  # every word of that ring has been written since reset
        }
    )


def window_write_layout(shape: Shape) -> data.StructLayout:
    return data.StructLayout(
        {
            "lanes": shape.lanes,  # one-hot, or 0 for no write
            "word": bits_for(shape.window_words),
            "half": 1,
            "samples": shape.steps * shape.sample_bits,
        }
    )


def taps_layout(shape: Shape) -> data.ArrayLayout:
    """Per lane, where in its window the samples that enter and leave a run are."""
    position = bits_for(shape.window)
    return data.ArrayLayout(data.StructLayout({"enter": position, "leave": position}), shape.lanes)


def row_layout(shape: Shape) -> data.StructLayout:
    """The work for one trial in one pass."""
    flags = {"first_row": 1, "last_row": 1, "first_pass": 1, "last_pass": 1}
    return data.StructLayout({"taps": taps_layout(shape), "tier": tier_bits(shape)} | flags)


def beat_layout(shape: Shape) -> data.StructLayout:
    """The accumulators' controls for one word of changes."""
    flags = {"valid": 1, "first_pass": 1, "ends_pass": 1, "ends_tile": 1}
    return data.StructLayout(flags | {"tier": tier_bits(shape)})


def changes_layout(shape: Shape) -> data.ArrayLayout:
    """out[n] - out[n - 1], or a part of it, for `steps` neighbouring n."""
    return data.ArrayLayout(signed(shape.change_bits), shape.steps)


def sum_layout(shape: Shape) -> data.StructLayout:
    """One output word; `last` ends a packet of `block >> tier` columns of one beam and trial."""
    return data.StructLayout(
        {
            "sum": shape.sum_bits,
            "beam": bits_for(shape.beams),
            "trial": bits_for(shape.trials),
            "last": 1,
            "tier": tier_bits(shape),
        }
    )
