"""What the conditioners of a chain left out of the search."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from tardis_model.arrays import Floats, Ints


class CountingConditioner(Protocol):
    active_spectra: Ints
    dropped_spectra: int
    clipped_spectra: int
    upset_spectra: int
    followed_spectra: int
    missing_samples: int


_COUNTERS = tuple(CountingConditioner.__annotations__)  # in the order of MaskCounts


class MaskCounts(NamedTuple):
    """Counts of spectra, for each beam."""

    spectra: Ints  # that the other counts cover
    active: Ints  # (beam, channel): in which the channel was searched
    dropped: Ints  # that never came, or were padding
    clipped: Ints  # that were clipped as broadband impulses
    upset: Ints  # between a sudden change of level and the statistics that follow it
    followed: Ints  # in which the band's common level moved, and was subtracted
    missing_samples: Ints  # that never came, in the active channels of the other spectra

    @staticmethod
    def of(conditioners: Sequence[CountingConditioner], spectra: int) -> "MaskCounts":
        """From one conditioner for each beam, after each has been given so many `spectra`."""
        columns = [[getattr(one, name) for one in conditioners] for name in _COUNTERS]
        return MaskCounts(np.full(len(conditioners), spectra), *map(np.array, columns))

    @staticmethod
    def zeros(beams: int, channels: int) -> "MaskCounts":
        spectra, *others = np.zeros((len(MaskCounts._fields) - 1, beams), np.int64)
        return MaskCounts(spectra, np.zeros((beams, channels), np.int64), *others)

    @staticmethod
    def joined(parts: Sequence["MaskCounts"]) -> "MaskCounts":
        return MaskCounts(*map(np.concatenate, zip(*parts, strict=True)))

    def since(self, earlier: "MaskCounts") -> "MaskCounts":
        return MaskCounts(*(now - then for now, then in zip(self, earlier, strict=True)))

    @property
    def searched_fraction(self) -> Floats:
        """(beam, channel). It is NaN for a beam of which no spectra were counted."""
        return np.asarray(self.active / np.where(self.spectra, self.spectra, np.nan)[:, None])
