"""A search's result in the original file's samples and channels, as other tools expect."""

import math
from dataclasses import dataclass

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.result import SearchedBeam, SearchResult
from tardis_host.recordings import Recording, Samples
from tardis_host.recordings.base import DAY_S


@dataclass(frozen=True)
class BeamHeader:
    """A beam whose search may still be going on."""

    number: int
    result: SearchedBeam
    recording: Recording  # before any averaging

    @property
    def label(self) -> str:
        """Its number here, and the header's own if that differs."""
        own = self.recording.header_beam
        return f"{self.number}" + f" (header: {own})" * (own not in ("", str(self.number)))

    @property
    def start_mjd(self) -> float | None:
        """The MJD at the start of the file, from which all times are measured."""
        result = self.result
        return result.start_mjd and result.start_mjd - result.offset_s / DAY_S


@dataclass(frozen=True)
class Beam(BeamHeader):
    result: SearchResult

    @property
    def stem(self) -> str:
        return f"beam-{self.number:02d}"

    @property
    def spectra(self) -> int:
        """The number of spectra in the file, or the number read from a pipe."""
        read = round((self.result.offset_s + self.result.duration_s) / self.recording.band.sample_s)
        return max(read, self.recording.length or 0)

    def sample(self, time_s: float, dm: float) -> int:
        """Convert a time at the band's top edge to a sample index in the highest channel.

        It is negative for a sweep that began before the file.
        """
        band = self.recording.band
        arrival_s = time_s + float(band.delay_s(dm, band.centres_mhz[0]))
        return math.floor(arrival_s / band.sample_s + 1e-6)

    def first_channel_s(self, candidate: Candidate) -> float:
        """The arrival time in the file's first channel, which is the lowest if the band ascends."""
        band = self.recording.band
        top_s, first_s = band.delay_s(
            candidate.dm, band.centres_mhz[[0, self.recording.file_channels[0]]]
        )
        return self.sample(candidate.time_s, candidate.dm) * band.sample_s + float(first_s - top_s)

    def width(self, candidate: Candidate) -> int:
        """The observed width in samples, including intra-channel smearing and scattering."""
        band = self.recording.band
        middle_mhz = (band.low_mhz + band.high_mhz) / 2
        top_s, bottom_s = band.delay_s(
            candidate.dm, middle_mhz + np.array([0.5, -0.5]) * band.channel_mhz
        )
        smear_s = (bottom_s - top_s) * (1 if candidate.smear is None else candidate.smear)
        length_s = math.hypot(candidate.width_s, smear_s, 2 * (candidate.scattering_s or 0))
        return max(1, round(length_s / band.sample_s))

    def log2_width(self, candidate: Candidate) -> int:
        return round(math.log2(self.width(candidate)))

    @property
    def is_masked(self) -> Samples:
        """For each channel in the file's order, whether the user's mask left it out."""
        averaged = round(self.result.band.channel_mhz / self.recording.band.channel_mhz)
        return np.isin(self.recording.file_channels // averaged, self.result.user_mask)
