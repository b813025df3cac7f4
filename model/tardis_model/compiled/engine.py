"""The compiled stages as a `Dedisperser` and as a `Chain`."""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from tardis_model.arrays import Raw
from tardis_model.chain import FLUSH_COLUMNS, before_end, end_columns, flush_spectra
from tardis_model.compiled.conditioner import CompiledConditioner, padded
from tardis_model.compiled.detector import CompiledDetector
from tardis_model.compiled.history import History
from tardis_model.compiled.sharing import PASS_COLUMNS, SharedTile
from tardis_model.compiled.sums import Scratch, Tiles
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.conditioning.scale import BYTES
from tardis_model.dedispersion.dedisperser import Spectra, Sums, regroup, sum_dtype
from tardis_model.detection.calibration import calibrate
from tardis_model.detection.detector import EPOCH_COLUMNS, Calibration
from tardis_model.detection.events import EVENT, Events
from tardis_model.planning.runs import RunTable

_BLOCK_SAMPLES = 1 << 27  # of all beams, held until they are summed
_BLOCK_SPECTRA = (1024, 32_768)  # a coarse tier's share of a short block is not worth starting on
_PIECE_SAMPLES = 1 << 18  # conditioned at a time, so that they stay in cache
_BLOCK_SUMS = 1 << 24


class CompiledDedisperser:
    """A `Dedisperser` for the CPU."""

    def __init__(self, runs: RunTable, beams: int = 1) -> None:
        self._tiles, self._beams, self._spectra = Tiles(runs), beams, 0

    def run(self, chunks: Iterable[Spectra]) -> Iterator[list[Sums]]:
        runs, scratch, self._spectra = self._tiles.runs, self._tiles.scratch(), 0
        unit, dtype = EPOCH_COLUMNS * runs.tiers[-1].step, sum_dtype(runs)
        block = min(max(_BLOCK_SUMS // self._beams // runs.trials, _BLOCK_SPECTRA[0]), PASS_COLUMNS)
        block = max(block - block % unit, unit)
        histories = [self._tiles.history(block, BYTES) for _ in range(self._beams)]
        latest = np.zeros((self._beams, len(runs.tiers), runs.trials), dtype)
        for spectra in regroup(chunks, block, self._beams, runs.channels):
            count, self._spectra = len(spectra), self._spectra + len(spectra)
            shapes = ((self._beams, tier.runs.trials, count // tier.step) for tier in runs.tiers)
            sums = [np.empty(shape, dtype) for shape in shapes]
            for beam, history in enumerate(histories):
                padding = (0, -count % unit), (0, padded(runs.channels) - runs.channels)
                history.add(np.pad(spectra[:, beam], padding))
                for tier, tile in self._tiles.all:
                    first, out = history.first[tier], sums[tier][beam, tile.trials]
                    carried = latest[beam, tier, tile.trials]
                    for done, size in _passes(0, history.end[tier] - first):
                        made = scratch.add_up(tier, tile, history, first + done, size, carried)
                        wanted = out[:, done : done + size]
                        wanted[:] = made[:, : wanted.shape[1]]
                history.advance()
            yield sums

    def stats(self) -> dict[str, int]:
        return {"spectra": self._spectra}


class CompiledChain:
    """A `Chain` for the CPU. It sums a block at a time, or what it has when a chunk is empty."""

    def __init__(
        self, runs: RunTable, settings: Conditioning, beams: int = 1, threads: int = 1
    ) -> None:
        self._runs, self._settings, self._beams, self._threads = runs, settings, beams, threads
        self._tiles, self._calibration = _prepared(runs, settings, threads)
        self._block = int(np.clip(_BLOCK_SAMPLES // beams // runs.channels, *_BLOCK_SPECTRA))
        self._local = threading.local()
        self._spectra = self.summed = 0
        self._conditioners: list[CompiledConditioner] = []

    def run(self, chunks: Iterable[Raw], threshold: int, drain: bool = False) -> Iterator[Events]:
        runs, scale, self.summed = self._runs, self._settings.scale, 0
        conditioners = [CompiledConditioner(self._settings) for _ in range(self._beams)]
        self._conditioners = conditioners
        histories = [self._tiles.history(self._block, scale) for _ in range(self._beams)]
        searches = [
            _TileSearch(self._tiles, tier, tile, beam, history, self._calibration, threshold)
            for tier, tile in self._tiles.all
            for beam, history in enumerate(histories)
        ]
        self._spectra = held = 0

        def pieces(count: int) -> Iterator[slice]:
            start = 0
            while start < count:
                size = min(max(_PIECE_SAMPLES // runs.channels, 1), self._block - held)
                yield slice(start, start := min(start + size, count))

        def search() -> Events:
            found = (pool.map if self._threads > 1 else map)(self._search, searches)
            events = before_end(np.concatenate(list(found)), runs, self._spectra, drain)
            for history in histories:
                history.advance()
            self.summed = int((history.first * [tier.step for tier in runs.tiers]).min())
            return events

        with ThreadPoolExecutor(self._threads) as pool:
            for chunk in chunks:
                for piece in pieces(len(chunk)):
                    for beam, history in enumerate(histories):
                        history.add(conditioners[beam].process_padded(chunk[piece, beam]))
                    self._spectra += len(chunk[piece])
                    held += len(chunk[piece])
                    if not (held := held % self._block):
                        yield search()
                if held and not len(chunk):
                    held = 0
                    yield search()

            ends = end_columns(runs, self._spectra, drain) + FLUSH_COLUMNS
            for one in searches:
                one.end = int(ends[one.trials].max())
            for piece in pieces(flush_spectra(runs, drain)):
                shape = piece.stop - piece.start, padded(runs.channels)
                for history in histories:
                    history.add(np.full(shape, scale.baseline, np.uint8))
                if not (held := (held + shape[0]) % self._block):
                    yield search()
            yield search()

    def mask_counts(self) -> MaskCounts:
        return MaskCounts.of(self._conditioners, self._spectra)

    def stats(self) -> dict[str, int]:
        return {"dropped_events": 0}

    def _search(self, search: "_TileSearch") -> Events:
        if not hasattr(self._local, "scratch"):
            self._local.scratch = self._tiles.scratch()
        return search.catch_up(self._local.scratch)


@lru_cache(maxsize=1)  # files in a row nearly always share a plan
def _prepared(runs: RunTable, settings: Conditioning, threads: int) -> tuple[Tiles, Calibration]:
    return Tiles(runs, threads), calibrate(runs, settings)


class _TileSearch:
    """One tile of one beam. It sums only the columns that its detector heeds, and up to `end`."""

    def __init__(
        self,
        tiles: Tiles,
        tier: int,
        tile: SharedTile,
        beam: int,
        history: History,
        calibration: Calibration,
        threshold: int,
    ) -> None:
        self._tiles, self._where, self._beam = tiles, (tier, tile, history), beam
        first = tiles.runs.tiers[tier].trials.start
        self.trials, self.end = slice(first + tile.trials.start, first + tile.trials.stop), 1 << 62
        self._detector = CompiledDetector(calibration.of(self.trials), threshold)
        self._latest: Sums | None = None

    def catch_up(self, scratch: Scratch) -> Events:
        (tier, _, history), found = self._where, [np.zeros(0, EVENT)]
        end = min(int(history.end[tier]), self.end - self.end % EPOCH_COLUMNS)
        for column, count in _passes(self._detector.column, end):
            if self._latest is None:
                self._latest = self._tiles.sums_before(*self._where, column)
            sums = scratch.add_up(*self._where, column, count, self._latest)
            found.append(self._detector.process(sums, count))
        events = np.concatenate(found)
        events["beam"], events["trial"] = self._beam, events["trial"] + self.trials.start
        return events


def _passes(first: int, end: int) -> Iterator[tuple[int, int]]:
    """The first column and the count of columns of each."""
    return ((at, min(end - at, PASS_COLUMNS)) for at in range(first, end, PASS_COLUMNS))
