"""What a search is given: blocks of new spectra, and a way to read earlier ones again."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from tardis_host.recordings.base import Recording
from tardis_model.arrays import Floats, Ints, Raw


@dataclass(frozen=True)
class Block:
    """Consecutive spectra of one beam."""

    beam: int
    first: int  # the number of its first spectrum, on a timeline that all beams share
    samples: Raw  # (time, channel); a spectrum that never came is all zero
    missing: Floats  # for each spectrum, the fraction of its channels that never came
    header: Recording  # of the observation that these spectra belong to

    @classmethod
    def of(cls, beam: int, first: int, samples: Raw, header: Recording) -> Self:
        """For a source that marks a missing spectrum only by its zeros."""
        return cls(beam, first, samples, np.where(samples.any(axis=1), 0.0, 1.0), header)


class RawSpectra(ABC):
    """The raw spectra of every beam, kept so that a candidate can be fitted to them."""

    beams = 1

    @property
    @abstractmethod
    def span(self) -> range:
        """The spectra that can be read."""

    @abstractmethod
    def read(self, beam: int, first: int, end: int) -> Raw:
        """(time, channel) samples from within `span`."""

    def along(self, starts: Ints, count: int) -> Iterator[Raw]:
        """For each beam, `count` samples of each channel from that channel's own start.

        Samples outside `span` are zero.
        """
        places, span = starts + np.arange(count)[:, None], self.span
        held = places.clip(span.start, span.stop - 1)
        first, end = int(held.min()), int(held.max()) + 1
        for beam in range(self.beams):
            spectra = self.read(beam, first, end)
            yield np.take_along_axis(spectra, held - first, axis=0) * (held == places)


@dataclass(frozen=True)
class BeamSpectra:
    """One beam of `RawSpectra`."""

    source: RawSpectra
    beam: int

    @property
    def span(self) -> range:
        return self.source.span

    def read(self, first: int, end: int) -> Raw:
        return self.source.read(self.beam, first, end)
