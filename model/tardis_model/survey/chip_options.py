"""The survey file's description of an FPGA."""

from dataclasses import dataclass

from tardis_model.errors import TardisError
from tardis_model.survey.limits import check_range

_RANGES = {
    "block_rams": (1, 100_000),
    "kept_block_rams": (0, 100_000),
    "clock_mhz": (1, 2000),
    "memory_mib": (0, 1 << 24),
    "memory_mb_s": (1, 10_000_000),
}
_MEMORY_BITS = (32, 64, 128, 256, 512)


@dataclass(frozen=True)
class ChipOptions:
    """The survey file's [chip] table. Whatever is left as None comes from the preset."""

    preset: str | None = None
    family: str | None = None  # "amd" or "ecp5", which sets the kind of block RAM
    block_rams: int | None = None  # as the data sheet counts them
    kept_block_rams: int | None = None  # for the rest of the design
    clock_mhz: float | None = None
    memory_mib: int | None = None  # 0 if there is no external memory
    memory_mb_s: float | None = None  # the external memory's peak bandwidth
    memory_bits: int | None = None  # the width of the memory controller's AXI port

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                check_range(f"[chip] {name}", value, least, most)
        if self.memory_bits not in (None, *_MEMORY_BITS):
            raise TardisError(
                f"[chip] memory_bits must be a power of two from 32 to 512, got {self.memory_bits}"
            )
