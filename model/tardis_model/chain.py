"""The three stages as one stream: raw spectra in, events out."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from tardis_model.arrays import Ints, Raw
from tardis_model.conditioning.conditioner import Conditioner, Conditioning
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.dedispersion.dedisperser import Dedisperser, Spectra
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.detection.calibration import calibrate
from tardis_model.detection.detector import EPOCH_COLUMNS, WIDTHS, Detector
from tardis_model.detection.events import Events
from tardis_model.planning.runs import RunTable

# Hardware tells which arithmetic it has. Raise this when the twins' events change after a release.
ARITHMETIC = 2
FLUSH_COLUMNS = 2 * EPOCH_COLUMNS  # after so many more columns, every event before them is out


class Chain(Protocol):
    # Of spectra that every tier has summed. An event has been given if FLUSH_COLUMNS of its trial's
    # steps lie between it and there.
    summed: int

    def run(self, chunks: Iterable[Raw], threshold: int, drain: bool = False) -> Iterator[Events]:
        """Search one observation of (time, beam, channel) samples of up to 16 bits, from reset.

        Gives, in no set order, every event that reaches `threshold` and comes before its trial's
        `end_columns`. The input is taken to be followed by dropped spectra. An empty chunk is a
        flush: it says that no more has come for now, so the chain sums as much as it can.
        """
        ...

    def mask_counts(self) -> MaskCounts:
        """What the conditioners have left out of the chunks that `run` has taken so far."""
        ...

    def stats(self) -> dict[str, int]:
        """What the chain counted in its last observation, `dropped_events` among them."""
        ...


def end_columns(runs: RunTable, spectra: int, drain: bool) -> Ints:
    """Where each trial's events stop: with the input, or to `drain` it, with its last boxcar."""
    return np.asarray(-(-spectra // runs.steps) + drain * (runs.delays // runs.steps + WIDTHS[-1]))


def before_end(events: Events, runs: RunTable, spectra: int, drain: bool) -> Events:
    return np.asarray(events[events["column"] < end_columns(runs, spectra, drain)[events["trial"]]])


def flush_spectra(runs: RunTable, drain: bool) -> int:
    """So many dropped spectra after any input bring out all its events."""
    return int(((end_columns(runs, 1, drain) + FLUSH_COLUMNS) * runs.steps).max()) - 1


class ModelChain:
    """The twins of the conditioner and the detector, around the definition or another `core`."""

    def __init__(
        self,
        runs: RunTable,
        settings: Conditioning,
        beams: int = 1,
        core: Dedisperser | None = None,
    ) -> None:
        self._runs, self._settings, self._beams = runs, settings, beams
        self._core = core or DirectDedisperser(runs, beams, settings.scale)
        self._calibration = calibrate(runs, settings)
        self._spectra = self.summed = 0
        self._conditioners: list[Conditioner] = []

    def run(self, chunks: Iterable[Raw], threshold: int, drain: bool = False) -> Iterator[Events]:
        tiers, table, self.summed = self._runs.tiers, self._calibration, 0
        detectors = [
            [Detector(table.of(tier.trials), threshold) for _ in range(self._beams)]
            for tier in tiers
        ]
        spectra = np.zeros(len(tiers), np.int64)
        for block in self._core.run(self._conditioned(chunks, drain)):
            found = []
            for tier, of_beams, sums in zip(tiers, detectors, block, strict=True):
                for beam, detector in enumerate(of_beams):
                    found.append(events := detector.process(sums[beam]))
                    events["beam"], events["trial"] = beam, events["trial"] + tier.trials.start
            spectra += [sums.shape[2] * tier.step for tier, sums in zip(tiers, block, strict=True)]
            self.summed = int(spectra.min())
            yield before_end(np.concatenate(found), self._runs, self._spectra, drain)

    def mask_counts(self) -> MaskCounts:
        return MaskCounts.of(self._conditioners, self._spectra)

    def stats(self) -> dict[str, int]:
        return {"dropped_events": 0}

    def _conditioned(self, chunks: Iterable[Raw], drain: bool) -> Iterator[Spectra]:
        conditioners = [Conditioner(self._settings) for _ in range(self._beams)]
        self._conditioners = conditioners

        def condition(raw: Raw) -> Spectra:
            return np.stack([one.process(raw[:, beam]) for beam, one in enumerate(conditioners)], 1)

        self._spectra = 0
        for chunk in chunks:
            self._spectra += len(chunk)
            yield condition(chunk)
        shape = flush_spectra(self._runs, drain), self._beams, self._settings.channels
        yield np.broadcast_to(np.uint8(self._settings.scale.baseline), shape)
