"""The engine sizes that a user may choose."""

from dataclasses import dataclass

from tardis_model.errors import TardisError
from tardis_model.survey.limits import coerce_int

_POWERS_OF_TWO = ("steps", "frame", "window")
_LARGEST = {
    "lanes": 64,
    "steps": 64,
    "block": 16_384,
    "frame": 256,
    "tile": 4096,
    "window": 65_536,
    "sample_bits": 8,
    "conditioned_bits": 8,
}


@dataclass(frozen=True)
class EngineOptions:
    """The core's sizes: the survey file's `[engine]` table. The planner chooses any left as None.

    - `lanes`: how many runs of samples are summed in parallel.
    - `steps`: the samples that a lane sums per clock, which is also the samples per word of memory.
    - `block`: how many spectra are dedispersed at a time. It sets the latency.
    - `frame`: how many spectra of one beam arrive together.
    - `tile`: the most trials that share one read from memory. In a tier that is downsampled by n,
      it is n times as many.
    - `window`: how many samples of one channel a lane holds.
    - `history`: where past samples are kept: `"bram"` on the chip, or `"axi"` in external memory.
    - `sample_bits`: the bits in a sample, up to 8.
    - `conditioned_bits`: the bits in the conditioner's output, 8 or 4. With 4 the history needs
      half the memory bandwidth, at a small cost in S/N. It applies to the CPU too, so every engine
      still gives the same result.

    `steps`, `frame` and `window` are powers of two. `steps` divides `frame`, which divides `block`.
    """

    lanes: int | None = None
    steps: int | None = None
    block: int | None = None
    frame: int | None = None
    tile: int | None = None
    window: int | None = None
    history: str | None = None
    sample_bits: int = 8
    conditioned_bits: int = 8

    def __post_init__(self) -> None:
        for name, largest in _LARGEST.items():
            if getattr(self, name) is None:
                continue
            coerce_int(self, name, "[engine]", 1, largest)
            value = getattr(self, name)
            if name in _POWERS_OF_TWO and value & (value - 1):
                raise TardisError(f"[engine] {name} must be a power of two, got {value}")
        if self.conditioned_bits not in (4, 8):
            raise TardisError(
                f"[engine] conditioned_bits must be 4 or 8, got {self.conditioned_bits}"
            )
        if self.history not in (None, "bram", "axi"):
            raise TardisError(f'[engine] history must be "bram" or "axi", got {self.history!r}')
        for part, whole in (("steps", "frame"), ("frame", "block"), ("steps", "block")):
            small, large = getattr(self, part), getattr(self, whole)
            if small and large and large % small:
                raise TardisError(
                    f"[engine] {whole} must be a multiple of {part}, got {large} and {small}"
                )
