"""The observing band, and the dispersion law across it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tardis_model.errors import TardisError

Floats = NDArray[np.float64]

# 1/κ with the paper's κ = 2.41e-16, in s MHz² per pc cm⁻³.
DISPERSION_CONSTANT = 1 / 2.41e-4


@dataclass(frozen=True)
class Band:
    """Equal channels between two band edges. Channel 0 is the highest in frequency."""

    low_mhz: float
    high_mhz: float
    channels: int
    sample_s: float
    beams: int = 1

    def __post_init__(self) -> None:
        if not 0 < self.low_mhz < self.high_mhz:
            raise TardisError(
                f"[band] needs 0 < low_mhz < high_mhz, got {self.low_mhz} and {self.high_mhz}"
            )
        for name in ("channels", "sample_s", "beams"):
            if not getattr(self, name) > 0:
                raise TardisError(f"[band] {name} must be above 0, got {getattr(self, name)}")

    @property
    def channel_mhz(self) -> float:
        """The width of one channel."""
        return (self.high_mhz - self.low_mhz) / self.channels

    @property
    def tops_mhz(self) -> Floats:
        """The top edge of each channel: the paper's ν_c."""
        return self.high_mhz - self.channel_mhz * np.arange(self.channels, dtype=np.float64)

    @property
    def centres_mhz(self) -> Floats:
        return self.tops_mhz - self.channel_mhz / 2

    def delay_s(self, dm: float, freq_mhz: Floats | float) -> Floats:
        """How long after the band's top edge a pulse reaches `freq_mhz`."""
        inverse_square = np.asarray(freq_mhz, dtype=np.float64) ** -2
        return DISPERSION_CONSTANT * dm * (inverse_square - self.high_mhz**-2)

    def smearing_dm(self, width_s: float) -> float:
        """The DM at which the mean smear across a channel equals `width_s`.

        This is DM_diag for one sample's width and DM_τ for the broadened pulse's.
        """
        smear_per_dm = 2 * DISPERSION_CONSTANT * self.channel_mhz * np.mean(self.tops_mhz**-3)
        return float(width_s / smear_per_dm)
