"""The mask of a hardware chain, which does not report it, from a conditioner on this computer."""

from collections.abc import Iterable, Iterator

from tardis_model.arrays import Raw
from tardis_model.compiled.conditioner import CompiledConditioner
from tardis_model.conditioning.conditioner import SILENT_SPECTRA, Conditioning
from tardis_model.conditioning.mask_counts import MaskCounts

_COUNTED_SPECTRA = 512  # of a beam in each of its turns


class MaskEstimate:
    """The counts of a single beam are exact.

    Conditioning many beams would cost the host much of what the hardware saves. So they take turns
    on one conditioner, and each turn is counted once that conditioner has settled.
    """

    def __init__(self, settings: Conditioning, beams: int) -> None:
        self._settings, self._beams = settings, beams
        self._counts = MaskCounts.zeros(beams, settings.channels)
        self._start_turn(0)

    def observed(self, chunks: Iterable[Raw]) -> Iterator[Raw]:
        """Pass on (time, beam, channel) chunks, and count them on the way."""
        for chunk in chunks:
            rest = chunk
            while self._beams > 1 and self._spectra + len(rest) >= self._next_stop:
                count = self._next_stop - self._spectra
                self._condition(rest[:count])
                rest = rest[count:]
                self._pass_stop()
            self._condition(rest)
            yield chunk

    def counts(self) -> MaskCounts:
        if self._beams == 1:
            return MaskCounts.of([self._conditioner], self._spectra)
        return MaskCounts.joined([self._counts])  # a copy

    def _start_turn(self, beam: int) -> None:
        self._beam, self._conditioner = beam, CompiledConditioner(self._settings)
        self._spectra, self._next_stop = 0, SILENT_SPECTRA

    def _condition(self, chunk: Raw) -> None:
        if len(chunk):
            self._conditioner.process_padded(chunk[:, self._beam])
            self._spectra += len(chunk)

    def _pass_stop(self) -> None:
        now = MaskCounts.of([self._conditioner], self._spectra)
        if self._spectra == SILENT_SPECTRA:
            self._settled, self._next_stop = now, SILENT_SPECTRA + _COUNTED_SPECTRA
            return
        for total, turn in zip(self._counts, now.since(self._settled), strict=True):
            total[self._beam] += turn[0]
        self._start_turn((self._beam + 1) % self._beams)
