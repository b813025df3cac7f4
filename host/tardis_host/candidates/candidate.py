"""What is known of one burst."""

import base64
import zlib
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Image:
    """A small array of numbers, kept as text so that a result is plain JSON."""

    rows: int
    packed: str

    @classmethod
    def of(cls, values: NDArray[np.floating]) -> Self:
        packed = zlib.compress(values.astype("<f4").tobytes())
        return cls(len(values), base64.b64encode(packed).decode())

    @property
    def values(self) -> NDArray[np.float32]:
        return np.frombuffer(zlib.decompress(base64.b64decode(self.packed)), "<f4").reshape(
            self.rows, -1
        )


@dataclass(frozen=True)
class Candidate:
    """One burst. Times are at the band's top edge, in seconds from the start of the file.

    - `time_s`: of the pulse's centre, before any scattering.
    - `dm`: its dispersion measure, in pc cm⁻³.
    - `snr`: its signal-to-noise ratio.
    - `width_s`: its full width at half maximum if it was fitted, or else its boxcar's width.
    - `trial`, `boxcar`: the number of the trial that found it, and the boxcar's width in samples.
    - `events`: how many of the detector's events it stands for, from `first_s` to `last_s`.
    - `flag`: why it may not be a burst. It is empty if there is no reason.
    - `waterfall`, `bin_s`: for its plot, a dedispersed (sub-band, time) image in σ that is centred
      on `time_s`, and the length of its bins. The library's searches make none.

    The rest are None unless it was fitted to the raw samples:

    - `chain_snr`: the S/N before the fit. It is None too if only the fit found it.
    - `time_error_s`, `dm_error`, `width_error_s`: errors of one σ.
    - `scattering_s`: the time constant of its tail, at the middle of the band.
    - `smear`: its smear within a channel, as a fraction of what its DM would make.
    - `low_mhz`, `high_mhz`: the part of the band that holds it.
    - `scattering_error_s`: the error of `scattering_s`. It is None too if no tail was found.
    - `reduced_chi2`: of the residual around the burst. It is None too for an undispersed pulse.
    - `fit_warning`: `"poor fit"`, `"saturated"`, both, or else empty. It casts doubt on the fitted
      values, and none on the burst.

    `claimed` is unused. It is accepted because earlier releases had it.
    """

    time_s: float
    dm: float
    snr: float
    width_s: float
    trial: int
    boxcar: int
    events: int
    first_s: float
    last_s: float
    flag: str = ""
    waterfall: Image | None = None
    bin_s: float = 0.0
    chain_snr: float | None = None
    time_error_s: float | None = None
    dm_error: float | None = None
    width_error_s: float | None = None
    scattering_s: float | None = None
    smear: float | None = None
    low_mhz: float | None = None
    high_mhz: float | None = None
    claimed: None = field(default=None, compare=False, repr=False)
    scattering_error_s: float | None = None
    reduced_chi2: float | None = None
    fit_warning: str = ""

    def rank(self) -> tuple[bool, float, float]:
        """Sorts the unflagged first, then the strongest."""
        return bool(self.flag), -self.snr, self.time_s
