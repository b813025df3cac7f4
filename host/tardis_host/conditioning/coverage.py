"""How much of each channel was searched, and when: no event says that."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from tardis_host.conditioning.feed import Feed
from tardis_model.arrays import Floats, Ints, Raw
from tardis_model.conditioning.conditioner import Conditioning

if TYPE_CHECKING:
    from tardis_model.compiled.conditioner import CompiledConditioner

_STRETCHES = 256
_COUNTS = ("dropped_spectra", "clipped_spectra", "upset_spectra")


class Coverage:
    """It reads the conditioner of a `chain` on this computer, and for any other runs its own."""

    def __init__(self, feed: Feed, settings: Conditioning, chain: object = None) -> None:
        from tardis_model.compiled.conditioner import CompiledConditioner  # slow to load

        self._feed, self._chain = feed, chain
        self._own = None if hasattr(chain, "conditioners") else CompiledConditioner(settings)
        self._stretch, self._spectra = -(-feed.spectra // _STRETCHES), 0
        self._tallies: list[Ints] = []  # as each stretch began

    @property
    def _conditioner(self) -> "CompiledConditioner":
        return self._own or self._chain.conditioners[0]  # type: ignore[attr-defined]

    def played(self, chunks: Iterable[Raw]) -> Iterator[Raw]:
        """The feed's lead-in, and then its `chunks`."""
        yield from map(self._conditioned, self._feed.lead_in.chunks())
        for name in _COUNTS:
            setattr(self._conditioner, name, 0)
        for chunk in chunks:
            while True:
                if len(chunk) and not self._spectra % self._stretch:
                    self._tallies.append(self._conditioner.active_spectra.copy())
                    if len(self._tallies) > 2 * _STRETCHES:  # a stream has no known length
                        self._tallies, self._stretch = self._tallies[::2], 2 * self._stretch
                part, chunk = np.split(chunk, [self._stretch - self._spectra % self._stretch])
                self._spectra += len(part)
                yield self._conditioned(part)
                if not len(chunk):
                    break

    def _conditioned(self, chunk: Raw) -> Raw:
        if self._own:
            self._own.process_padded(chunk)
        return chunk

    @property
    def searched(self) -> Floats:
        """For each channel and stretch of time, the share of the spectra in which it was active."""
        active = np.diff([*self._tallies, self._conditioner.active_spectra], axis=0).T
        return np.asarray(
            active / np.diff([*range(0, self._spectra, self._stretch), self._spectra])
        )

    @property
    def counts(self) -> dict[str, int]:
        return {name: getattr(self._conditioner, name) for name in _COUNTS}
