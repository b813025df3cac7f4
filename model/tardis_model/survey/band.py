"""The observing band, and the dispersion law across it."""

from dataclasses import dataclass

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.errors import TardisError
from tardis_model.survey.limits import (
    FREQUENCY_MHZ,
    MAX_BEAMS,
    MAX_CHANNELS,
    SAMPLE_S,
    check_range,
    coerce_int,
)

# 1/κ with the paper's κ = 2.41e-16, in s MHz² per pc cm⁻³.
DISPERSION_CONSTANT = 1 / 2.41e-4


@dataclass(frozen=True)
class Band:
    """Equal channels between two band edges: the survey file's `[band]` table.

    - `low_mhz`: the bottom edge of the lowest channel.
    - `high_mhz`: the top edge of the highest channel, which is channel 0.
    - `channels`: how many there are.
    - `sample_s`: the time between spectra.
    - `beams`: how many beams share one engine.
    """

    low_mhz: float
    high_mhz: float
    channels: int
    sample_s: float
    beams: int = 1

    def __post_init__(self) -> None:
        check_range("[band] low_mhz", self.low_mhz, *FREQUENCY_MHZ)
        check_range("[band] high_mhz", self.high_mhz, *FREQUENCY_MHZ)
        if not self.low_mhz < self.high_mhz:
            raise TardisError(
                f"[band] needs low_mhz below high_mhz, got {self.low_mhz} and {self.high_mhz}"
            )
        coerce_int(self, "channels", "[band]", 1, MAX_CHANNELS)
        check_range("[band] sample_s", self.sample_s, *SAMPLE_S)
        coerce_int(self, "beams", "[band]", 1, MAX_BEAMS)

    @property
    def channel_mhz(self) -> float:
        """The width of one channel."""
        return (self.high_mhz - self.low_mhz) / self.channels

    @property
    def tops_mhz(self) -> Floats:
        """The top edge of each channel: the paper's ν_c."""
        return self.high_mhz - self.channel_mhz * np.arange(self.channels, dtype=np.float64)

    @property
    def bottoms_mhz(self) -> Floats:
        return np.append(self.tops_mhz[1:], self.low_mhz)

    @property
    def centres_mhz(self) -> Floats:
        return self.tops_mhz - self.channel_mhz / 2

    def part(self, channels: range) -> "Band":
        high_mhz, low_mhz = self.tops_mhz[channels[0]], self.bottoms_mhz[channels[-1]]
        return Band(float(low_mhz), float(high_mhz), len(channels), self.sample_s, self.beams)

    def delay_s(self, dm: float, freq_mhz: Floats | float) -> Floats:
        """How long after the band's top edge a pulse reaches `freq_mhz`."""
        # As a ratio the top edge gives exactly 0, where a difference could round to below it.
        ratio = self.high_mhz / np.asarray(freq_mhz, dtype=np.float64)
        return DISPERSION_CONSTANT * dm / self.high_mhz**2 * (ratio * ratio - 1)

    def sweep_s(self, dm: float) -> float:
        """How long a pulse takes to cross the band."""
        return float(self.delay_s(dm, self.low_mhz))

    def smearing_dm(self, width_s: float) -> float:
        """The DM at which the mean intra-channel smearing equals `width_s`.

        This is DM_diag for one sample's width and DM_τ for the broadened pulse's.
        """
        smear_per_dm = 2 * DISPERSION_CONSTANT * self.channel_mhz * np.mean(self.tops_mhz**-3)
        return float(width_s / smear_per_dm)
