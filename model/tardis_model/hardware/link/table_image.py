"""All of a board's tables as one checksummed string of bytes."""

import struct
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from tardis_model.detection.detector import Calibration
from tardis_model.hardware.link.packets import CHECKSUM_BYTES, LINK_VERSION
from tardis_model.hardware.link.registers import SIZES
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.search_images import calibration_fields, calibration_words
from tardis_model.hardware.tables.shape import (
    LATER_SIZES,
    STREAMED_TABLES,
    STREAMED_WORD_BYTES,
    Shape,
    bits_for,
)

_ALIGNMENT = 16  # the widest word of any board's memory


class Section(NamedTuple):
    """A part of the image: `words` words, each padded to whole bytes and big-endian."""

    bits: int
    words: int

    @property
    def word_bytes(self) -> int:
        return -(-self.bits // 8)


class StreamedTable(NamedTuple):
    """A table that a board reads straight from the image in its memory.

    Each entry of `bits` bits is little-endian, padded to a power of two of bytes. An entry that is
    wider than a memory word is read in `parts`.
    """

    first_word: int
    entries: int
    bits: int

    @property
    def entry_bytes(self) -> int:
        return 1 << bits_for(-(-self.bits // 8))

    @property
    def parts(self) -> int:
        return max(self.entry_bytes // STREAMED_WORD_BYTES, 1)

    @property
    def part_bits(self) -> int:
        return min(self.bits, 8 * STREAMED_WORD_BYTES)

    @property
    def words(self) -> int:
        return -(-self.entries * self.entry_bytes // STREAMED_WORD_BYTES)

    def encode(self, entries: Iterable[int]) -> bytes:
        size = self.entry_bytes
        used = b"".join(int(entry).to_bytes(size, "little") for entry in entries)
        return used.ljust(self.words * STREAMED_WORD_BYTES, b"\0")


def _calibration_bits(shape: Shape) -> int:
    return sum(calibration_fields(shape.sum_bits).values())


def streamed_tables(shape: Shape) -> dict[str, StreamedTable]:
    """The streamed tables, which come first in an image, before its `sections`."""
    if not shape.streamed:
        return {}
    sizes = {name: (shape.table_depths[name], shape.table_bits(name)) for name in STREAMED_TABLES}
    sizes["calibration"] = shape.trials, _calibration_bits(shape)
    found, word = {}, 0
    for name, size in sizes.items():
        found[name] = StreamedTable(word, *size)
        word += found[name].words
    return found


def streamed_words(shape: Shape) -> int:
    return sum(table.words for table in streamed_tables(shape).values())


def extent_fields(shape: Shape) -> dict[str, int]:
    """The fields of the word that gives each table's last index in use, lowest first."""
    return {
        "trial": bits_for(shape.trials),
        "tile": bits_for(shape.tile_count),
        "fetch": bits_for(shape.fetch_count),
        "code_word": bits_for(shape.rom_size("codes")[1]),
        "code_place": bits_for(shape.codes_a_word),
    }


def extents(tables: Tables) -> dict[str, int]:
    code_word, code_place = divmod(len(tables.words["codes"]) - 1, tables.shape.codes_a_word)
    return {
        "trial": int((tables.fields("tiles")["last_row"] + 1).sum()) - 1,
        "tile": len(tables.words["tiles"]) - 1,
        "fetch": len(tables.words["fetches"]) - 1,
        "code_word": code_word,
        "code_place": code_place,
    }


def table_sections(shape: Shape, detects: bool) -> dict[str, Section]:
    """The image's section for each ROM."""
    found = {name: Section(*shape.rom_size(name)) for name in shape.chip_tables}
    if detects and not shape.streamed:
        found["calibration"] = Section(_calibration_bits(shape), shape.trials)
    return found


def sections(shape: Shape, detects: bool) -> dict[str, Section]:
    """Every section, in order. Tables are padded to the sizes that the board was built with."""
    found = {"extents": Section(max(sum(extent_fields(shape).values()), 1), 1)}
    found |= table_sections(shape, detects)
    used = sum(section.word_bytes * section.words for section in found.values()) + CHECKSUM_BYTES
    padding = Section(8, _ALIGNMENT - used % _ALIGNMENT)
    return found | {"padding": padding, "checksum": Section(8 * CHECKSUM_BYTES, 1)}


def image_size(shape: Shape, detects: bool) -> int:
    copied = sum(part.word_bytes * part.words for part in sections(shape, detects).values())
    return streamed_words(shape) * STREAMED_WORD_BYTES + copied


def checksum_seed(shape: Shape, detects: bool) -> int:
    """The checksum's seed. It depends on the board's sizes, so other boards refuse the image."""
    names = list(SIZES)
    # Older boards lack LATER_SIZES, so trailing zeros are left out to match their seeds.
    while names[-1] in LATER_SIZES and not getattr(shape, names[-1]):
        names.pop()
    numbers = [LINK_VERSION, detects, *(getattr(shape, name) for name in names)]
    return zlib.crc32(struct.pack(f"<{len(numbers)}I", *numbers))


def table_words(tables: Tables, calibration: Calibration | None) -> dict[str, list[int]]:
    """The contents of each ROM, by its section's name."""
    words = {name: tables.rom(name) for name in tables.shape.chip_tables}
    if calibration:
        words["calibration"] = calibration_words(calibration, tables.shape.sum_bits)
    return words


def table_image(tables: Tables, calibration: Calibration | None) -> bytes:
    """Build the image. `calibration` is needed for a board with a detector, and else is None."""
    shape, detects, last = tables.shape, calibration is not None, extents(tables)
    extent_word = 0
    for name, bits in reversed(extent_fields(shape).items()):
        extent_word = extent_word << bits | last[name]
    words = {"extents": [extent_word], "padding": []} | table_words(tables, calibration)
    streamed: dict[str, Iterable[int]] = {**words, **tables.words}
    body = b"".join(table.encode(streamed[name]) for name, table in streamed_tables(shape).items())
    body += b"".join(
        b"".join(word.to_bytes(part.word_bytes, "big") for word in words[name]).ljust(
            part.word_bytes * part.words, b"\0"
        )
        for name, part in sections(shape, detects).items()
        if name != "checksum"
    )
    checksum = zlib.crc32(body, checksum_seed(shape, detects))
    return body + checksum.to_bytes(CHECKSUM_BYTES, "little")


def image_hash(image: bytes) -> int:
    """What the `tables_hash` register shows while this image is in use."""
    return int.from_bytes(image[-CHECKSUM_BYTES:], "little")
