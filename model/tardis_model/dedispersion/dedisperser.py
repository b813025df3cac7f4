"""The interface that every engine offers: spectra in, sums out, as a stream."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tardis_model.errors import TardisError
from tardis_model.planning.runs import RunTable

Spectra = NDArray[np.uint8]  # (time, beam, channel)
Sums = NDArray[np.signedinteger]  # (beam, trial, time)


class Dedisperser(Protocol):
    def run(self, chunks: Iterable[Spectra]) -> Iterator[Sequence[Sums]]:
        """Dedisperse one observation, from an empty history. Each block has sums for every tier.

        A tier sums its `decimate`d samples, and has one output sample (a column) for each of them.
        Column m holds the sweeps that *end* on sample m, so low DMs do not wait for high ones. With
        a step of 1 it is out[trial, m - runs.delays[trial]]. Samples before the start count as
        zero. Blocks need not line up with chunks, and their values never depend on the chunking.
        """
        ...

    def stats(self) -> dict[str, int]:
        """The engine's counters for the last observation."""
        ...


def sum_dtype(runs: RunTable) -> type[np.signedinteger]:
    """The narrower of int32 and int64 that holds every sum of 8-bit samples."""
    return np.int32 if 255 * int(runs.samples.max()) < 2**31 else np.int64


def check_spectra(chunk: Spectra, beams: int, channels: int, sample_bits: int = 8) -> None:
    if chunk.dtype != np.uint8 or chunk.shape[1:] != (beams, channels):
        raise TardisError(
            f"spectra must be uint8 with shape (time, {beams} beams, {channels} channels), "
            f"got {chunk.dtype} with shape {chunk.shape}"
        )
    if sample_bits < 8 and chunk.max(initial=0) >> sample_bits:
        raise TardisError(
            f"a sample of {chunk.max()} does not fit in {sample_bits} bits: "
            "raise [engine] sample_bits"
        )


def regroup(chunks: Iterable[Spectra], size: int, beams: int, channels: int) -> Iterator[Spectra]:
    """Yield the input `size` spectra at a time, and then the rest, reusing one buffer.

    An engine's speed and memory then do not depend on how its input was chunked.
    """
    piece = np.empty((size, beams, channels), np.uint8)
    filled = 0
    for chunk in chunks:
        check_spectra(chunk, beams, channels)
        while len(chunk):
            taken = min(len(chunk), size - filled)
            piece[filled : filled + taken] = chunk[:taken]
            chunk, filled = chunk[taken:], (filled + taken) % size
            if not filled:
                yield piece
    if filled:
        yield piece[:filled]
