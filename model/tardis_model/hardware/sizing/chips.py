"""The chips that a core can be sized for: presets, and a user's own."""

from dataclasses import replace

from tardis_model.errors import TardisError
from tardis_model.hardware.link.table_image import table_sections
from tardis_model.hardware.sizing.block_ram import AMD_BLOCK_RAM, ECP5_BLOCK_RAM
from tardis_model.hardware.sizing.cost import ECP5_85F, Chip
from tardis_model.hardware.sizing.memory import dram
from tardis_model.hardware.tables.shape import Shape
from tardis_model.survey.chip_options import ChipOptions
from tardis_model.survey.port_options import PortOptions

# Each family's block RAM, and how many of those make one block of its data sheet.
_FAMILIES = {"amd": (AMD_BLOCK_RAM, 2), "ecp5": (ECP5_BLOCK_RAM, 1)}
_KEPT_FRACTION = 0.15
_CUSTOM_CHIP = Chip("your chip", 0, 0, 0.0, 0, dram(4000, 128), AMD_BLOCK_RAM)


def _with_options(chip: Chip, given: ChipOptions) -> Chip:
    if given.family not in (None, *_FAMILIES):
        raise TardisError(f'[chip] family must be "amd" or "ecp5", got {given.family!r}')
    family = given.family or ("amd" if chip.block_ram == AMD_BLOCK_RAM else "ecp5")
    kind, parts = _FAMILIES[family]
    total, kept, memory = chip.block_rams, chip.kept_block_rams, chip.ddr3
    if given.block_rams:
        total, kept = parts * given.block_rams, round(_KEPT_FRACTION * parts * given.block_rams)
    if given.kept_block_rams is not None:
        kept = parts * given.kept_block_rams
    if kept >= total:
        raise TardisError(f"[chip] kept_block_rams must be under the chip's {total // parts}")
    if given.memory_mb_s or given.memory_bits:
        bits = given.memory_bits or 8 * memory.word_bytes
        memory = dram(given.memory_mb_s or memory.peak_mb_s, bits)
    return replace(
        chip,
        block_ram=kind,
        block_rams=total,
        kept_block_rams=kept,
        clock_mhz=given.clock_mhz or chip.clock_mhz,
        memory_bytes=chip.memory_bytes if given.memory_mib is None else given.memory_mib << 20,
        ddr3=memory,
    )


def _amd(name: str, block_rams: int, clock_mhz: float, mib: int, mb_s: float, bits: int) -> Chip:
    given = ChipOptions(None, "amd", block_rams, None, clock_mhz, mib, mb_s, bits)
    return _with_options(replace(_CUSTOM_CHIP, name=name), given)


CHIPS = {
    chip.name: chip
    for chip in (
        Chip("ecp5-25f", block_rams=56, kept_block_rams=8, clock_mhz=100.0),
        Chip("ecp5-45f", block_rams=108, kept_block_rams=16, clock_mhz=100.0),
        ECP5_85F,
        # The core gets half of the processor's memory, through one of its ports.
        _amd("kria-k26", 144, 200, 2048, 3200, 128),
        _amd("rfsoc4x2", 1080, 250, 4096, 19_200, 512),
        # One of the chip's four dies, with that die's memory. A core across dies would be slow.
        _amd("alveo-u250", 672, 250, 16_384, 19_200, 512),
    )
}


def chip_preset(name: str) -> Chip:
    """The `Chip` that `--chip` gives for this `name`, such as `"rfsoc4x2"`."""
    if name not in CHIPS:
        raise TardisError(f"[chip] preset must be one of {', '.join(CHIPS)}, got {name!r}")
    return CHIPS[name]


def described_chip(given: ChipOptions) -> Chip:
    """The chip that a `[chip]` table describes, or the ECP5-85F if it is empty."""
    if given == ChipOptions():
        return ECP5_85F
    if given.preset is None:
        needed = ["block_rams", "clock_mhz", "memory_mib"]
        if given.memory_mib != 0:
            needed.append("memory_mb_s")
        if missing := [key for key in needed if getattr(given, key) is None]:
            raise TardisError(f"[chip] needs {', '.join(missing)}, or a preset to start from")
        return _with_options(_CUSTOM_CHIP, given)
    preset = chip_preset(given.preset)
    chip = _with_options(preset, given)
    return preset if chip == preset else replace(chip, name=f"your {preset.name}")


def ports_on(chip: Chip, ports: PortOptions, detects: bool) -> tuple[PortOptions, Chip]:
    """Fill in the port options that default by chip, and give the chip their beat size."""
    if ports.strict_axi is None:
        ports = replace(ports, strict_axi=chip.block_ram == AMD_BLOCK_RAM)
    return ports, replace(chip, least_beat_bytes=ports.least_beat_bytes(detects))


def with_hashed_tables(chip: Chip, shape: Shape, detects: bool) -> Chip:
    """Count the block RAM for the second read port that an exported top hashes its ROMs by.

    It is taken from the block RAM that is kept free.
    """
    count = chip.block_ram.count
    extra = sum(
        count(*rom, written=False, readers=2) - count(*rom, written=False)
        for rom in table_sections(shape, detects).values()
    )
    kept = max(chip.kept_block_rams - extra, 0)
    return replace(chip, kept_block_rams=kept, taken_block_rams=chip.taken_block_rams + extra)
