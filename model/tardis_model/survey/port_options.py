"""What a user may choose about the exported Verilog's ports."""

from dataclasses import dataclass

from tardis_model.errors import TardisError
from tardis_model.survey.limits import check_range

BASE_ALIGNMENT = 4096  # so that no burst comes to cross an AXI page
_INPUT_SAMPLES = (1, 2, 4, 8, 16, 32, 64)


@dataclass(frozen=True)
class PortOptions:
    """The survey file's [ports] table. The defaults add no input that a design must drive.

    - `strict_axi`: follow the stricter rules of AMD's tools. None decides by the chip.
    - `one_master`: the conditioner and the detector share the history's port.
    - `address_bits`: the width of each master's addresses.
    - `history_base`, `conditioner_base`, `detector_base`: each master's first address.
    - `start_held`: after reset, wait for software to let it run.
    - `framing`: the input has `tlast` and `tuser`.
    - `input_samples`: the samples in one beat of the input.
    """

    strict_axi: bool | None = None
    one_master: bool = False
    address_bits: int = 32
    history_base: int = 0
    conditioner_base: int = 0
    detector_base: int = 0
    start_held: bool = False
    framing: bool = False
    input_samples: int = 1

    def __post_init__(self) -> None:
        check_range("[ports] address_bits", self.address_bits, 32, 64)
        if self.input_samples not in _INPUT_SAMPLES:
            raise TardisError(
                f"[ports] input_samples must be a power of two up to 64, got {self.input_samples}"
            )
        for store in ("history", "conditioner", "detector"):
            base = self.base(store)
            if not 0 <= base < 1 << 64 or base % BASE_ALIGNMENT:
                raise TardisError(
                    f"[ports] {store}_base must be a multiple of {BASE_ALIGNMENT} that fits 64 "
                    f"bits, such as 0x8000_0000, got {base:#x}"
                )
            if base and self.one_master and store != "history":
                raise TardisError(
                    f"with [ports] one_master everything lies from history_base up: "
                    f"remove {store}_base"
                )

    def base(self, store: str) -> int:
        return int(getattr(self, f"{store}_base"))

    def least_beat_bytes(self, detects: bool) -> int:
        """The narrowest that the history's AXI port may be, in bytes.

        With `one_master` it also carries the conditioner's and the detector's 16-byte words.
        """
        return 16 if self.one_master and detects else 4 if self.strict_axi else 1


DEFAULT_PORTS = PortOptions(strict_axi=False)
