"""How many block RAMs a core's memories take."""

from dataclasses import dataclass

from tardis_model.hardware.tables.shape import Shape, bits_for


@dataclass(frozen=True)
class BlockRam:
    """One FPGA family's block RAM."""

    forms: tuple[tuple[int, int], ...]  # (bits, words)
    grain: int  # the narrowest part of a wide one that can be written on its own
    min_bits: int  # Yosys uses logic instead for this many bits per block or fewer
    unit: str = ""  # the unit's name in reports, if the data sheet counts larger blocks

    def count(
        self, bits: int, words: int, *, written: bool = True, parts: int = 1, readers: int = 1
    ) -> int:
        """The fewest blocks for a memory whose words have `parts` separately written parts."""

        def needed(width: int, depth: int) -> int:
            # Several address ranges of a deep memory can lie side by side in one block.
            unit = min(self.grain if written else 1, width)
            padded = parts * unit * -(-bits // parts // unit)
            return -(-padded * -(-words // depth) // width)

        forms = self.forms if readers == 1 else self.forms[:-1]  # the widest form uses both ports
        fewest = min(needed(*form) for form in forms)
        return fewest if bits * words > fewest * self.min_bits else 0


ECP5_BLOCK_RAM = BlockRam(
    ((1, 16384), (2, 8192), (4, 4096), (9, 2048), (18, 1024), (36, 512)), 9, 2048
)
ICE40_BLOCK_RAM = BlockRam(((2, 2048), (4, 1024), (8, 512), (16, 256)), 8, 64)
# Half of the 36 kbit block of the 7 series and UltraScale. The halves can be used apart.
AMD_BLOCK_RAM = BlockRam(ECP5_BLOCK_RAM.forms, 9, 3600, unit=" RAMB18")


def block_rams(
    shape: Shape, kind: BlockRam = ECP5_BLOCK_RAM, reloadable: bool = False
) -> dict[str, int]:
    """The core's block RAMs, by what they hold."""
    word_bits = shape.steps * shape.sample_bits
    line_bits = 2 * bits_for(shape.window) + shape.length_bits
    bank = kind.count(shape.steps * shape.change_bits, shape.tile * shape.block_words)
    frame_words = 2 * shape.channels * shape.frame_words
    tables = (kind.count(*shape.rom_size(name), written=reloadable) for name in shape.chip_tables)
    # The decimator's queues hold two bursts of each tier, and then its words with their addresses.
    bursts = shape.tier_words(shape.block_words // shape.piece_words - 1)
    queues = sum(kind.count(word_bits, 2 * words) for words in bursts)
    queues += kind.count(word_bits + bits_for(shape.history_words), 16) if bursts else 0
    return {
        "windows": 2 * shape.lanes * kind.count(word_bits, 2 * shape.window_words),
        "accumulators": 2 * bank,
        "tables": kind.count(line_bits, shape.max_rows) + sum(tables),
        "last sums": 0
        if shape.streamed
        else kind.count(shape.sum_bits, shape.trials * shape.beams),
        "frames": kind.count(word_bits, frame_words, parts=shape.steps) + queues,
        "history": kind.count(word_bits, shape.history_words) if shape.history == "bram" else 0,
    }
