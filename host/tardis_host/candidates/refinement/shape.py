"""Where a burst lies in the dynamic spectrum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.survey.band import Band

SCATTERING_INDEX = 4


class Law(NamedTuple):
    """For each channel: the delay and the smear at a DM of 1, in spectra, and the tail's share."""

    delays: Floats
    smears: Floats
    tails: Floats


@lru_cache(maxsize=8)
def law_of(band: Band) -> Law:
    edges = band.delay_s(1.0, np.append(band.tops_mhz, band.low_mhz)) / band.sample_s
    tails = (2 * band.centres_mhz / (band.low_mhz + band.high_mhz)) ** -SCATTERING_INDEX
    return Law((edges[:-1] + edges[1:]) / 2, np.diff(edges), tails)


@dataclass(frozen=True)
class Shape:
    """In spectra. `time` is the pulse's centre at the band's top edge, before any scattering."""

    band: Band
    time: float
    dm: float
    width: float  # at half its height
    channels: range
    tail: float = 0.0  # at the middle of the band
    smear: float = 1.0  # as a share of what its DM makes within a channel
    is_square: bool = False

    @cached_property
    def arrivals(self) -> Floats:
        return self.time + self.dm * law_of(self.band).delays

    @cached_property
    def spreads(self) -> Floats:
        """How long it lasts in each channel, without its tail."""
        return np.hypot(math.hypot(self.width, 1), self.dm * self.smear * law_of(self.band).smears)

    @property
    def pulse(self) -> Floats:
        return np.array([self.time, self.dm, self.width, self.tail, self.smear], np.float64)

    @property
    def middle(self) -> int:
        return self.channels[len(self.channels) // 2]

    @property
    def length(self) -> float:
        """How long it lasts in its middle channel."""
        tail = self.tail * law_of(self.band).tails[self.middle]
        return math.hypot(self.spreads[self.middle], 2 * tail)

    @property
    def sweep_per_dm(self) -> float:
        """Across its own channels."""
        return float(law_of(self.band).smears[self.channels.start : self.channels.stop].sum())

    def extent(self, snr: float) -> tuple[Floats, Floats]:
        """When it starts and ends in each channel, down to where an S/N of about 2 is left."""
        law, decades = law_of(self.band), math.log(max(snr / 2, 4))
        wings = 0.6 * self.width * (1 if self.is_square else math.sqrt(decades))
        reach = wings + self.dm * self.smear * law.smears / 2 + 0.5
        return self.arrivals - reach, self.arrivals + reach + decades * self.tail * law.tails

    @property
    def is_partial(self) -> bool:
        return len(self.channels) < self.band.channels

    def in_whole_band(self) -> Self:
        return replace(self, channels=range(self.band.channels))

    def tilted(self, dm: float) -> Self:
        """At another DM, about its middle channel."""
        time = self.time + (self.dm - dm) * law_of(self.band).delays[self.middle]
        return replace(self, time=float(time), dm=dm)
