"""The paper's pulse, and the energy that it leaves in each cell of the dynamic spectrum."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tardis_model.band import Band, Floats
from tardis_model.errors import TardisError

Profile = str | tuple[float, ...]

MAX_CELLS = 20_000_000
_GAUSSIAN_BINS = 96
_GAUSSIAN_SPAN_FWHM = 3.0  # ±3.5 σ, which leaves out 0.04% of the energy
_TAIL_TIME_CONSTANTS = 8.0  # leaves out 0.03% of the energy
# A channel is cut into slices this narrow, relative to their frequency. Within a slice the
# delay is taken as linear in frequency and the time integral is then exact for any smear.
_SLICE_FRACTION = 1e-3
_LEAST_SAMPLES = 1e-6  # stands in for a smear of zero, which would divide by zero


@dataclass(frozen=True)
class Pulse:
    """A pulse before dispersion.

    `profile` is "rectangular", "gaussian" (then `width_s` is the full width at half maximum),
    or the heights of equal bins that together span `width_s`. Power goes as
    frequency ** -spectral_index. Scattering adds an exponential tail of `scattering_s` at
    `scattering_mhz`, going as frequency ** -scattering_index.
    """

    width_s: float
    spectral_index: float = 0.0
    scattering_s: float = 0.0
    scattering_mhz: float = 1000.0
    scattering_index: float = 4.0
    profile: Profile = "rectangular"

    def __post_init__(self) -> None:
        for name in ("width_s", "scattering_mhz"):
            if not getattr(self, name) > 0:
                raise TardisError(f"[pulse] {name} must be above 0, got {getattr(self, name)}")
        if not self.scattering_s >= 0:
            raise TardisError(f"[pulse] scattering_s must be 0 or more, got {self.scattering_s}")
        if isinstance(self.profile, str):
            known = self.profile in ("rectangular", "gaussian")
        else:
            known = min(self.profile, default=-1) >= 0 and sum(self.profile) > 0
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
        """The share of the energy in each of the equal bins across `span_s`."""
        if self.profile == "gaussian":
            fwhms = ((np.arange(_GAUSSIAN_BINS) + 0.5) / _GAUSSIAN_BINS - 0.5) * _GAUSSIAN_SPAN_FWHM
            heights = 0.5 ** ((2 * fwhms) ** 2)
        else:
            heights = np.array((1,) if self.profile == "rectangular" else self.profile, float)
        return np.asarray(heights / heights.sum())

    @property
    def centre_s(self) -> float:
        """Start to centroid, before scattering."""
        shares = self.shares
        return float(shares @ (np.arange(len(shares)) + 0.5)) * self.span_s / len(shares)

    def tail_s(self, freq_mhz: Floats) -> Floats:
        """The scattering time constant at each frequency."""
        return self.scattering_s * (freq_mhz / self.scattering_mhz) ** -self.scattering_index

    def broadened_width_s(self, band: Band) -> float:
        """Width plus scattering time, averaged over the band: the paper's τ'_av."""
        return self.width_s + float(np.mean(self.tail_s(band.tops_mhz)))


class Cells(NamedTuple):
    """The cells that a pulse touches, ordered by channel and then by sample.

    `energy` sums to 1 over the band, whatever the pulse.
    """

    channel: NDArray[np.int64]
    sample: NDArray[np.int64]
    energy: Floats


def pulse_cells(band: Band, pulse: Pulse, dm: float, start_s: float = 0.0) -> Cells:
    """Integrate over each cell a pulse that starts at `start_s` at the band's top edge."""
    slices = math.ceil(band.channel_mhz / band.low_mhz / _SLICE_FRACTION)
    edges_mhz = band.tops_mhz[:, None] - band.channel_mhz * np.arange(slices + 1) / slices
    middles_mhz = (edges_mhz[:, :-1] + edges_mhz[:, 1:]) / 2
    weights = (middles_mhz / band.high_mhz) ** -pulse.spectral_index
    weights /= weights.sum()
    arrival = (start_s + band.delay_s(dm, edges_mhz)) / band.sample_s
    tails = pulse.tail_s(middles_mhz) / band.sample_s
    span = pulse.span_s / band.sample_s

    first = np.floor(arrival[:, 0])
    last = np.ceil(arrival[:, -1] + span + _TAIL_TIME_CONSTANTS * tails.max(axis=1))
    if not (last - first).sum() <= MAX_CELLS:
        raise TardisError(
            f"the pulse at DM {dm:g} covers {(last - first).sum():.3g} samples, and the limit is "
            f"{MAX_CELLS:,}: use a longer sample_s, or a smaller DM, width or scattering"
        )
    boundaries = (last - first).astype(np.int64) + 1
    channel = np.repeat(np.arange(band.channels), boundaries)
    offsets = np.cumsum(boundaries) - boundaries
    sample = np.arange(len(channel)) + (first.astype(np.int64) - offsets)[channel]

    arrived = np.zeros(len(channel))
    for index in range(slices):
        shape = _ScatteredProfile(pulse.shares, span, tails[:, index], channel)
        smear = np.maximum(arrival[:, index + 1] - arrival[:, index], _LEAST_SAMPLES)
        elapsed = sample - arrival[channel, index]
        swept = shape.integral(elapsed) - shape.integral(elapsed - smear[channel])
        arrived += swept * (weights[:, index] / smear)[channel]

    is_cell = channel[:-1] == channel[1:]
    energy = np.maximum(np.diff(arrived), 0)
    return Cells(channel[:-1][is_cell], sample[:-1][is_cell], energy[is_cell])


class _ScatteredProfile:
    """A binned profile convolved with each channel's exponential tail. Times are in samples."""

    def __init__(
        self, shares: Floats, span: float, tails: Floats, channel: NDArray[np.int64]
    ) -> None:
        self._bin = span / len(shares)
        self._channel = channel
        self._tails = tails
        # Values at the start of each bin; one more bin of zero height runs on for ever.
        self._height = np.append(shares / self._bin, 0)
        self._arrived = np.append(0, np.cumsum(shares))
        self._integral = np.append(0, np.cumsum(self._arrived[:-1] + shares / 2) * self._bin)
        self._scattered = np.zeros((len(self._height), len(tails)))
        if tails.all():
            decay = np.exp(-self._bin / tails)
            for index, height in enumerate(self._height[:-1]):
                self._scattered[index + 1] = height + (self._scattered[index] - height) * decay

    def integral(self, elapsed: Floats) -> Floats:
        """The time integral of the share of the energy that has arrived by `elapsed`."""
        elapsed = np.maximum(elapsed, 0)
        index = np.minimum(elapsed / self._bin, len(self._height) - 1).astype(np.int64)
        into = elapsed - index * self._bin
        height, before = self._height[index], self._arrived[index]
        integral: Floats = self._integral[index] + (before + height * into / 2) * into
        if self._tails.all():
            # An exponential filter obeys f = g + τ g', so each integral of its output g is the
            # same integral of its input f, less τ times the one before.
            tail = self._tails[self._channel]
            power = height + (self._scattered[index, self._channel] - height) * np.exp(-into / tail)
            integral -= tail * (before + height * into - tail * power)
        return integral
