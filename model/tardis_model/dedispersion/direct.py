"""The dedisperser's NumPy reference model, which defines the sums."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from tardis_model.conditioning.scale import BYTES, Scale
from tardis_model.dedispersion.decimation import decimate
from tardis_model.dedispersion.dedisperser import Spectra, Sums, regroup, sum_dtype
from tardis_model.planning.runs import RunTable

_GROUP_CHANNELS = 8  # few enough that their prefix sums stay in cache while all trials read them
_BLOCK_VALUES = 1 << 24  # sums or samples held at a time
_BLOCK_SPECTRA = (1024, 32_768)  # shorter blocks drown in call overhead; longer leave the cache


class DirectDedisperser:
    """A `Dedisperser` that sums each run as a difference of prefix sums."""

    def __init__(self, runs: RunTable, beams: int = 1, scale: Scale = BYTES) -> None:
        self._runs, self._beams, self._scale, self._spectra = runs, beams, scale, 0
        widest = beams * max(runs.trials, runs.channels)
        block = int(np.clip(_BLOCK_VALUES // widest, *_BLOCK_SPECTRA))
        self._block = block + -block % runs.tiers[-1].step

    def run(self, chunks: Iterable[Spectra]) -> Iterator[list[Sums]]:
        runs, self._spectra = self._runs, 0
        tiers = [(tier.step, _TierSums(tier.runs, self._beams)) for tier in runs.tiers]
        for spectra in regroup(chunks, self._block, self._beams, runs.channels):
            self._spectra += len(spectra)
            yield [sums.add(decimate(spectra, step, self._scale)) for step, sums in tiers]

    def stats(self) -> dict[str, int]:
        return {"spectra": self._spectra}


class _TierSums:
    def __init__(self, runs: RunTable, beams: int) -> None:
        self._trials, self._dtype = runs.trials, sum_dtype(runs)
        kept = np.zeros(runs.channels, dtype=np.int64)
        np.maximum.at(kept, runs.channel, runs.lag + runs.length - 1)
        self._histories = [[np.zeros(size, np.uint8) for size in kept] for _ in range(beams)]
        # Per group of channels: (trial, channel, where the run ends in its history, length).
        end = kept[runs.channel] + 1 - runs.lag
        taps = np.column_stack([runs.trial, runs.channel, end, runs.length]).astype(np.int32)
        group = runs.channel // _GROUP_CHANNELS
        order = np.argsort(group, kind="stable")
        self._groups = np.split(taps[order], np.flatnonzero(np.diff(group[order])) + 1)

    def add(self, spectra: Spectra) -> Sums:
        sums = np.zeros((len(self._histories), self._trials, len(spectra)), self._dtype)
        for beam, history in enumerate(self._histories):
            self._add_block(spectra[:, beam], history, sums[beam])
        return sums

    def _add_block(self, spectra: Spectra, history: list[NDArray[np.uint8]], sums: Sums) -> None:
        count = len(spectra)
        totals = list(sums)
        for taps in self._groups:
            prefixes = {}
            for channel in np.unique(taps[:, 1]).tolist():
                series = np.concatenate([history[channel], spectra[:, channel]])
                history[channel] = series[count:].copy()
                # A prefix sum may wrap around; the difference of two is still exact.
                prefixes[channel] = np.zeros(len(series) + 1, self._dtype)
                np.cumsum(series, dtype=self._dtype, out=prefixes[channel][1:])
            for trial, channel, end, length in taps.tolist():
                total, prefix = totals[trial], prefixes[channel]
                total += prefix[end : end + count]
                total -= prefix[end - length : end - length + count]
