"""The paper's pulse."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import (
    FREQUENCY_MHZ,
    MAX_PROFILE_BINS,
    WIDTH_S,
    check_range,
    coerce_tuple,
)

PulseProfile = str | tuple[float, ...]

BHAT_INDEX = 3.86
_GAUSSIAN_BINS = 96
_GAUSSIAN_SPAN_FWHM = 3.0  # ±3.5 σ, which leaves out 0.04% of the energy


@dataclass(frozen=True)
class Pulse:
    """One pulse, before dispersion. For a `[pulse]` table with lists, give `Survey` several.

    - `width_s`: its width before scattering.
    - `spectral_index`: α, where its power is proportional to frequency^−α.
    - `scattering_s`, `scattering_mhz`: the time constant of an exponential tail, and the frequency
      at which that time constant applies.
    - `scattering_index`: β, where the tail's time constant is proportional to frequency^−β.
    - `profile`: `"rectangular"`; `"gaussian"`, with `width_s` its full width at half maximum; or
      the heights of equal bins that together span `width_s`.
    - `bhat_scale`: adds this multiple of the Galactic scattering time of Bhat et al. (2004), which
      grows with DM, to the tail.
    """

    width_s: float
    spectral_index: float = 0.0
    scattering_s: float = 0.0
    scattering_mhz: float = 1000.0
    scattering_index: float = 4.0
    profile: PulseProfile = "rectangular"
    bhat_scale: float = 0.0

    def __post_init__(self) -> None:
        check_range("[pulse] width_s", self.width_s, *WIDTH_S)
        check_range("[pulse] spectral_index", self.spectral_index, -100, 100)
        check_range("[pulse] scattering_s", self.scattering_s, 0, WIDTH_S[1])
        check_range("[pulse] scattering_mhz", self.scattering_mhz, *FREQUENCY_MHZ)
        check_range("[pulse] scattering_index", self.scattering_index, 0, 10)
        check_range("[pulse] bhat_scale", self.bhat_scale, 0, 1e6)
        if isinstance(self.profile, str):
            known = self.profile in ("rectangular", "gaussian")
        else:
            coerce_tuple(self, "profile", "[pulse]")
            check_range("[pulse] profile's length", len(self.profile), 1, MAX_PROFILE_BINS)
            known = any(self.profile) and all(
                isinstance(height, Real) and 0 <= height < math.inf for height in self.profile
            )
        if not known:
            raise TardisError(
                '[pulse] profile must be "rectangular", "gaussian" or a list of heights that '
                f"are 0 or more and not all 0, got {self.profile!r}"
            )

    @property
    def span_s(self) -> float:
        """Start to end, before scattering."""
        return self.width_s * (_GAUSSIAN_SPAN_FWHM if self.profile == "gaussian" else 1)

    @property
    def shares(self) -> Floats:
        """The fraction of the energy in each of the equal bins across `span_s`."""
        if self.profile == "gaussian":
            fwhms = ((np.arange(_GAUSSIAN_BINS) + 0.5) / _GAUSSIAN_BINS - 0.5) * _GAUSSIAN_SPAN_FWHM
            heights = 0.5 ** ((2 * fwhms) ** 2)
        else:
            heights = np.array((1,) if self.profile == "rectangular" else self.profile, float)
            heights /= heights.max()  # so that their sum cannot overflow
        return np.asarray(heights / heights.sum())

    @property
    def centre_s(self) -> float:
        """Start to centroid, before scattering."""
        shares = self.shares
        return float(shares @ (np.arange(len(shares)) + 0.5)) * self.span_s / len(shares)

    def tail_s(self, freq_mhz: Floats, dm: float = 0.0) -> Floats:
        """The scattering time constant at each frequency."""
        fixed = self.scattering_s * (freq_mhz / self.scattering_mhz) ** -self.scattering_index
        return fixed + self.bhat_scale * bhat_scattering_s(dm) * (freq_mhz / 1000) ** -BHAT_INDEX

    def broadened_width_s(self, band: Band, dm: float = 0.0) -> float:
        """Width plus scattering time, averaged over the band: the paper's τ'_av."""
        return self.width_s + float(np.mean(self.tail_s(band.tops_mhz, dm)))


def bhat_scattering_s(dm: float) -> float:
    """The scattering time at 1 GHz in the fit of Bhat et al. (2004) to Galactic pulsars."""
    log_dm = math.log10(max(dm, 1))  # below DM 1 the fitted parabola would turn up again
    return 1e-3 * math.pow(10, -6.46 + 0.154 * log_dm + 1.07 * log_dm**2)
