"""The whole search with a board."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tardis_host.engines.board.connection import Connection
from tardis_host.engines.board.loading import image_for, use_image
from tardis_host.engines.board.streaming import Transfer, Words
from tardis_model.arrays import Raw
from tardis_model.chain import ARITHMETIC, ModelChain, before_end, flush_spectra
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.dedispersion.dedisperser import Spectra, Sums
from tardis_model.detection.events import Events, unpack_events
from tardis_model.hardware.tables.framing import BeamColumns, job_sums, jobs
from tardis_model.hardware.tables.shape import Shape
from tardis_model.planning.runs import RunTable

_EVENT_WORDS = 3

log = logging.getLogger(__name__)


class BoardChain:
    """See `Chain` for the stream's contract. Every sum is made on the board.

    Where the board only sums, the twins of the conditioner and the detector run here. The plan's
    tables are loaded if the board has others.
    """

    def __init__(
        self,
        board: Connection,
        runs: RunTable,
        settings: Conditioning,
        beams: int = 1,
        live: bool = False,
    ) -> None:
        self._board, self._runs, self._settings, self._live = board, runs, settings, live
        self._image = image_for(board, runs, settings)
        if board.detects and board.read("arithmetic") < ARITHMETIC:
            log.warning(
                "%s holds an older bitstream, which loses bursts when the baseline is unsteady or "
                "packets are lost: rebuild it with `tardis-fpga build`, and flash it",
                board.name,
            )
        self._shape = replace(board.shape, beams=beams, trials=runs.trials)
        self._stats: dict[str, int] = {}
        self.summed = 0

    def run(self, chunks: Iterable[Raw], threshold: int, drain: bool = False) -> Iterator[Events]:
        from tardis_model.compiled.mask_estimate import MaskEstimate  # slow to load

        board = self._board
        board.start_session(self._shape.beams)
        use_image(board, self._image)
        transfer, self.summed = Transfer(board, self._shape, self._live), 0
        if board.detects:
            mask = MaskEstimate(self._settings, self._shape.beams)
            self._mask_counts = mask.counts
            yield from self._events(transfer, mask.observed(chunks), threshold, drain)
        else:
            core = _BoardDedisperser(transfer, self._runs, self._shape)
            twins = ModelChain(self._runs, self._settings, self._shape.beams, core)
            self._mask_counts = twins.mask_counts
            for events in twins.run(chunks, threshold, drain):
                self.summed = twins.summed
                yield events
        dropped = board.read("dropped_events") if board.detects else 0
        self._stats = transfer.counts() | {"dropped_events": dropped}

    def mask_counts(self) -> MaskCounts:
        return self._mask_counts()

    def stats(self) -> dict[str, int]:
        return self._stats

    def _events(
        self, transfer: Transfer, chunks: Iterable[Raw], threshold: int, drain: bool
    ) -> Iterator[Events]:
        board, settings, shape = self._board, self._settings, self._shape
        board.write("threshold", threshold)
        board.write("clip_spectra", settings.clip_spectra)
        board.write("zero_dm", settings.zero_dm)
        board.write("slowness", settings.slowness)
        board.write("wait_for_host", 1)
        for channel in settings.mask:
            board.write("mask", 1, channel)
        for words in _in_units(
            transfer.stream(chunks, flush_spectra(self._runs, drain)), _EVENT_WORDS
        ):
            low, high, place = words.T.astype(np.uint64)
            beams, trials = np.divmod(place, 1 << 16)
            events = unpack_events(low | high << np.uint64(32), beams, trials)
            whole_blocks = transfer.blocks // shape.beams - (shape.beams > 1)  # beams are staggered
            self.summed = whole_blocks * shape.block
            yield before_end(events, self._runs, transfer.spectra, drain)


class _BoardDedisperser:
    """The `Dedisperser` of a board that only sums."""

    def __init__(self, transfer: Transfer, runs: RunTable, shape: Shape) -> None:
        self._transfer, self._runs, self._shape = transfer, runs, shape

    def run(self, chunks: Iterable[Spectra]) -> Iterator[list[Sums]]:
        shape, transfer = self._shape, self._transfer
        columns = BeamColumns(shape, self._runs)
        order = jobs(shape, range(1 << 62))
        for words in _in_units(transfer.stream(chunks, 0), job_sums(shape, self._runs)):
            for sums, (beam, _) in zip(words, order, strict=False):
                columns.add(beam, sums)
            yield from columns.take(transfer.spectra)

    def stats(self) -> dict[str, int]:
        return self._transfer.counts()


def _in_units(batches: Iterable[Words], size: int) -> Iterator[Words]:
    """After each batch, the whole units that it completes, as (unit, word)."""
    held: list[Words] = []
    count = 0
    for batch in batches:
        held.append(batch)
        if (count := count + len(batch)) < size:
            held = [part for part in held if len(part)]
            yield np.zeros((0, size), np.uint32)
            continue
        whole, rest = np.split(np.concatenate(held), [count - count % size])
        held, count = [rest], len(rest)
        yield whole.reshape(-1, size)
