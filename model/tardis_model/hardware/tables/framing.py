"""The order of the words on the core's input and output streams.

A frame is `shape.frame` consecutive spectra of one beam, and a round is one frame of every beam. A
job is the summing of one block of one beam. It gives one packet of sums per trial. A column is the
index of a dedispersed sample.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_model.dedispersion.dedisperser import Spectra, Sums, sum_dtype
from tardis_model.hardware.tables.shape import Shape
from tardis_model.planning.runs import RunTable

_FLUSH_SAMPLES = 1 << 22  # the most padding samples to yield at once


def to_frames(spectra: Spectra, shape: Shape) -> Spectra:
    """Whole rounds of spectra in the core's input order: (round, beam, spectrum, channel)."""
    return spectra.reshape(-1, shape.frame, shape.beams, shape.channels).transpose(0, 2, 1, 3)


def closing_beams(shape: Shape, round_: int) -> range:
    """The beams that complete a block with their frame of this round, in output order."""
    staggers, between = divmod((round_ + 1) * shape.frame, shape.stagger)
    groups = shape.block // shape.stagger
    return range(0) if between else range(-staggers % groups, shape.beams, groups)


def job_sums(shape: Shape, runs: RunTable) -> int:
    """The number of sums in all the packets of one job."""
    return int((shape.block // runs.steps).sum())


def jobs(shape: Shape, rounds: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The beam and first column of each block that these rounds of frames complete."""
    for round_ in rounds:
        for beam in closing_beams(shape, round_):
            yield beam, (round_ + 1) * shape.frame - shape.block


def finished_columns(shape: Shape, job_count: int) -> int:
    """The number of columns that are complete in every beam after `job_count` jobs."""
    longest_lead = max(map(shape.lead, range(shape.beams)))
    return max(job_count // shape.beams * shape.block - longest_lead, 0)


class Framer:
    """Arranges one observation as the core's input. `blank` is the sample that pads its end."""

    def __init__(self, shape: Shape, blank: int = 0) -> None:
        self._shape, self._blank = shape, blank
        self.spectra = 0  # taken so far
        self.jobs_due = 0  # the observation's total jobs; 0 until its last frames are yielded

    def frames(self, chunks: Iterable[NDArray[Any]], flush: int = 0) -> Iterator[NDArray[Any]]:
        """After each chunk, yield the rounds that are now complete (perhaps none) as `to_frames`.

        Then yield enough padding for every beam to output `flush` columns beyond the input's end.
        """
        shape = self._shape
        waiting: Any = np.zeros((0, shape.beams, shape.channels), np.uint8)
        for chunk in chunks:
            self.spectra += len(chunk)
            waiting = np.concatenate([waiting, chunk])
            whole, waiting = np.split(waiting, [len(waiting) - len(waiting) % shape.frame])
            yield to_frames(whole, shape)
        columns, leads = self.spectra + flush, map(shape.lead, range(shape.beams))
        end = max(columns + -(columns + lead) % shape.block for lead in leads) if columns else 0
        most = max(_FLUSH_SAMPLES // (shape.frame * shape.beams * shape.channels), 1) * shape.frame
        left = end - self.spectra + len(waiting)
        while left > most:
            yield self._padded(waiting, most)
            waiting, left = waiting[:0], left - most
        self.jobs_due = sum(len(closing_beams(shape, n)) for n in range(end // shape.frame))
        yield self._padded(waiting, left)

    def _padded(self, spectra: NDArray[Any], count: int) -> NDArray[Any]:
        padding = ((0, count - len(spectra)), (0, 0), (0, 0))
        return to_frames(np.pad(spectra, padding, constant_values=self._blank), self._shape)


class BeamColumns:
    """Realigns the beams' staggered blocks into arrays that cover the same columns of all."""

    def __init__(self, shape: Shape, runs: RunTable) -> None:
        self._block, self._tiers, self._dtype = shape.block, runs.tiers, sum_dtype(runs)
        self._waiting = [[list[Sums]() for _ in range(shape.beams)] for _ in runs.tiers]
        self._taken = 0  # in spectra, as are the ends of the beams' blocks
        self._ends = [-shape.lead(beam) for beam in range(shape.beams)]

    def add(self, beam: int, words: NDArray[np.integer]) -> None:
        """Take all the packets of a beam's next block."""
        early = max(-self._ends[beam], 0)
        self._ends[beam] += self._block
        for (step, _, runs), waiting in zip(self._tiers, self._waiting, strict=True):
            sums, words = np.split(words, [runs.trials * self._block // step])
            sums = sums.reshape(runs.trials, -1)[:, early // step :]
            waiting[beam].append(sums.astype(self._dtype))

    def take(self, spectra: int) -> Iterator[list[Sums]]:
        """Yield each tier's new columns within the first `spectra`, or nothing if none are new."""
        if (end := min(spectra, *self._ends)) <= self._taken:
            return
        block = []
        for tier, waiting in zip(self._tiers, self._waiting, strict=True):
            ready = end // tier.step - self._taken // tier.step
            joined = [np.hstack(parts) for parts in waiting]
            waiting[:] = [[sums[:, ready:]] for sums in joined]
            block.append(np.stack([sums[:, :ready] for sums in joined]))
        self._taken = end
        yield block
