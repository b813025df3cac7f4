"""A recording's dedispersed series, out[trial, n], as a stream."""

from collections.abc import Iterable, Iterator

import numpy as np

from tardis_host.conditioning.scaling import requantised
from tardis_host.outputs.series import SeriesPiece
from tardis_host.recordings import Recording, Samples
from tardis_host.recordings.base import chunk_spectra
from tardis_host.support.progress import with_progress
from tardis_model.dedispersion.dedisperser import Dedisperser, Spectra
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan


class Dedispersion:
    """Yields pieces of every trial's time series. Each trial's are in order, with no gaps.

    With `whole_sweeps`, a series stops at the last sweep that ends within the recording. Otherwise
    it spans the whole recording, and samples past the end count as zero.
    """

    def __init__(
        self,
        recording: Recording,
        plan: Plan,
        engine: Dedisperser,
        *,
        whole_sweeps: bool = False,
        progress: bool = False,
    ) -> None:
        self._recording, self._plan, self._engine = recording, plan, engine
        self._progress = progress
        self._padding = 0 if whole_sweeps else int(plan.runs.delays.max())
        # Engines sum unsigned samples, so signed data carries an offset, which is subtracted from
        # the sums.
        self._zero = recording.zero if recording.bits <= 8 else 0
        self.spectra = 0  # spectra read from the recording so far

    def __iter__(self) -> Iterator[SeriesPiece]:
        runs, length = self._plan.runs, self._recording.length
        fed = self._input()
        if self._progress:
            fed = with_progress(fed, "dedispersing", length and length + self._padding)
        offsets = (self._zero * runs.samples).tolist()
        column = 0
        for (block,) in self._engine.run(fed):
            each = zip(runs.delays.tolist(), runs.steps.tolist(), block[0], strict=True)
            for trial, (delay, step, sums) in enumerate(each):
                first, end = max(0, column - delay), min(column + len(sums) - delay, self.spectra)
                first += -first % step
                if first < end:
                    kept = sums[first + delay - column : end + delay - column : step]
                    yield SeriesPiece(trial, first // step, kept - offsets[trial])
            column += block.shape[-1]

    def _input(self) -> Iterator[Spectra]:
        recording, channels = self._recording, self._recording.band.channels
        chunks: Iterable[Samples] = recording.chunks()
        if recording.bits > 8:
            chunks = requantised(chunks, self._plan.survey.engine.sample_bits)
        for chunk in chunks:
            self.spectra += len(chunk)
            yield chunk[:, None, :]
        if not self.spectra:
            raise TardisError(f"{recording.name} has no spectra in the requested time range")
        step = chunk_spectra(channels)
        for start in range(0, self._padding, step):
            yield np.full((min(step, self._padding - start), 1, channels), self._zero, np.uint8)
