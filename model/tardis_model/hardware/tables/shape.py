"""The sizes that the core's logic is built from. The tables' contents are not among them."""

import math
from dataclasses import dataclass, replace
from typing import Self

from tardis_model.conditioning.scale import BYTES, NIBBLES, Scale
from tardis_model.errors import TardisError

AXI_PAGE_BYTES = 4096  # no AXI burst may cross a multiple of this
AXI_MAX_BURST = 256
FEWER_TIERS = (
    "set [trials] max_step, or search for narrower bursts (--max-width, or [trials] max_width_s), "
    "or to a lower DM"
)
STREAMED_TABLES = ("codes", "fetches")  # the two that grow as trials × channels
STREAMED_WORD_BYTES, STREAMED_CODE_BITS = 16, 8
# Sizes added since the first release, for which they are 0.
LATER_SIZES = ("top_tier", "streamed", "packed")
_LONGEST_PIECE_WORDS = 16
_SHALLOW_WORDS = 2048
_MAX_CODES_PER_WORD = 128


def bits_for(count: int) -> int:
    """The bits needed to index `count` things."""
    return (count - 1).bit_length()


@dataclass(frozen=True)
class Sizes:
    """The core's chosen sizes. `EngineOptions` describes those that a user can set.

    - `steps`: the samples that a lane sums per clock, which are one word of the history. It is not
      a trial's step (its downsampling factor).
    - `top_tier`: the coarsest tier. Tier k has the trials that are downsampled by 2^k. A block
      covers the same time in every tier, so a tile of tier k has room for 2^k times as many rows.
    - `streamed`: 1 if `STREAMED_TABLES` and the detector's table are read from a board's memory
      instead of ROMs. The detector then keeps each trial's last sum with its own state.
    - `packed`: 1 if conditioned samples have 4 bits, and are stored two to a byte.
    """

    lanes: int
    steps: int
    block: int
    frame: int
    tile: int
    window: int
    history: str
    sample_bits: int = 8
    top_tier: int = 0
    streamed: int = 0  # 0 or 1, as in its register
    packed: int = 0

    def __post_init__(self) -> None:
        if self.block % self.frame or self.frame % self.steps:
            raise TardisError(
                "[engine] block must be a multiple of frame, and frame of steps, "
                f"got {self.block}, {self.frame} and {self.steps}"
            )
        if self.window < self.block + self.steps:
            raise TardisError(
                f"[engine] window must be at least block + steps = {self.block + self.steps}, "
                f"got {self.window}"
            )
        if self.block % (least := self.steps << self.top_tier):
            raise TardisError(
                f"trials with a step of {1 << self.top_tier} spectra need an [engine] block that "
                f"is a multiple of {least}, got {self.block}: raise block, or {FEWER_TIERS}"
            )
        if (self.top_tier or self.packed) and self.sample_bits != self.scale.bits:
            raise TardisError(
                f"a core with tiers takes conditioned samples of {self.scale.bits} bits, not "
                f"{self.sample_bits}: remove [engine] sample_bits, or [trials] tiers and "
                "max_width_s"
            )

    @property
    def scale(self) -> Scale:
        """The format of conditioned samples in this core."""
        return NIBBLES if self.packed else BYTES

    @property
    def word_bytes(self) -> int:
        """The bytes in one word of the history, in external memory."""
        return max(self.steps >> self.packed, 1)

    def in_tier(self, tier: int) -> Self:
        """The sizes for one tier, counted in its downsampled samples."""
        block, tile = self.block >> tier, self.tile << tier
        return replace(self, block=block, tile=tile, frame=self.steps, top_tier=0)

    @property
    def block_words(self) -> int:
        return self.block // self.steps

    @property
    def frame_words(self) -> int:
        return self.frame // self.steps

    @property
    def block_frames(self) -> int:
        return self.block // self.frame

    @property
    def window_words(self) -> int:
        return self.window // self.steps

    @property
    def min_row_cycles(self) -> int:
        """The cycles to decode one row. With tiers, the next row's codes are read meanwhile."""
        return self.lanes + (6 if self.top_tier else 11)

    @property
    def piece_words(self) -> int:
        """The words of tier 0 that the decimator reads at a time, which are one piece."""
        return math.gcd(self.block_words, _LONGEST_PIECE_WORDS) if self.top_tier else 1

    @property
    def stagger(self) -> int:
        """The offset between beams' block boundaries, in spectra.

        It is a whole number of frames, of pieces, and of words of every tier.
        """
        return math.lcm(self.frame, self.steps * self.piece_words, self.steps << self.top_tier)

    def tier_words(self, piece: int) -> list[int]:
        """The words to write to tier 1, 2 and so on after a block's `piece`th piece.

        The list stops at the first tier in which that piece does not complete a word.
        """
        words, tiers = self.piece_words, range(1, self.top_tier + 1)
        return [max(words >> tier, 1) for tier in tiers if not (piece + 1) * words % (1 << tier)]

    def lead(self, beam: int) -> int:
        """How many columns before column 0 a beam's first block starts.

        The beams' block boundaries are staggered. Work then arrives evenly, and a block is summed
        as soon as it is full instead of queueing behind every other beam's.
        """
        return beam * self.stagger % self.block


@dataclass(frozen=True, kw_only=True)
class Shape(Sizes):
    """Every size of a built core: the chosen `Sizes`, and the capacities that its plan needs."""

    channels: int
    trials: int
    beams: int
    ring: int  # samples of history kept for each tier, beam and channel; a power of two
    sum_bits: int  # unsigned; holds the largest trial's sum of full-scale samples
    change_bits: int  # signed; holds the largest difference between neighbouring sums
    length_bits: int
    code_bits: int
    most_passes: int
    tile_count: int
    fetch_count: int
    code_count: int
    move_count: int

    @property
    def max_rows(self) -> int:
        """The most rows in a tile of any tier."""
        return max(self.tile, min(self.tile << self.top_tier, self.trials))

    @property
    def ring_words(self) -> int:
        return self.ring // self.steps

    @property
    def rings(self) -> int:
        return (self.top_tier + 1) * self.beams * self.channels

    @property
    def history_words(self) -> int:
        return self.rings * self.ring_words

    @property
    def burst_words(self) -> int:
        """Reads are split at multiples of this, so none crosses an AXI page or a ring's end."""
        return min(self.ring_words, AXI_MAX_BURST, AXI_PAGE_BYTES // self.word_bytes)

    @property
    def escape(self) -> int:
        """The code that selects the next rare entry of the `moves` table instead of a common
        one.
        """
        return (1 << self.code_bits) - 1

    @property
    def codes_a_word(self) -> int:
        """Codes per ROM word. The ROM is wide, as a deep one's multiplexer would fail timing."""
        if self.streamed:
            return 8 * STREAMED_WORD_BYTES // STREAMED_CODE_BITS
        return min(-(-self.code_count // _SHALLOW_WORDS), _MAX_CODES_PER_WORD)

    @property
    def table_fields(self) -> dict[str, dict[str, int]]:
        """Each table's fields and their widths, least significant first."""
        tier = self.top_tier.bit_length()
        return {
            "tiles": {
                "last_row": bits_for(self.max_rows),
                "last_pass": bits_for(self.most_passes),
                "tier": tier,
            },
            "fetches": {
                "channel": bits_for(self.channels),
                "offset": bits_for(self.ring_words),
                "last_word": bits_for(self.window_words),
                "tier": tier,
            },
            "codes": {"code": self.code_bits},
            "moves": {"slope": bits_for(self.window), "length": self.length_bits},
        }

    @property
    def table_depths(self) -> dict[str, int]:
        return {
            "tiles": self.tile_count,
            "fetches": self.fetch_count,
            "codes": self.code_count,
            "moves": self.move_count,
        }

    @property
    def chip_tables(self) -> list[str]:
        return [
            name for name in self.table_depths if not (self.streamed and name in STREAMED_TABLES)
        ]

    def table_bits(self, name: str) -> int:
        """The width of one table's entries."""
        return max(1, sum(self.table_fields[name].values()))

    def entries_a_word(self, name: str) -> int:
        return self.codes_a_word if name == "codes" else 1

    def rom_size(self, name: str) -> tuple[int, int]:
        """The width and depth of the ROM that holds one table."""
        entries = self.entries_a_word(name)
        return entries * self.table_bits(name), -(-self.table_depths[name] // entries)
