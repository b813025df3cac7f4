"""Each candidate's plot and raw spectra, within a stated room on disk.

They are made in a process of low priority, since a plot holds the interpreter for most of a second.
"""

import functools
import multiprocessing
import os
import re
import signal
from collections import deque
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

from tardis_host.candidates.candidate import Candidate
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.recordings.sigproc.writer import write_filterbank
from tardis_host.support.atomic import free_bytes, whole_directory
from tardis_host.support.background import Background
from tardis_host.support.signals import end_with_parent
from tardis_host.support.utc import mjd_of
from tardis_model.arrays import Raw
from tardis_model.errors import TardisError

_OURS = re.compile(r"candidate-\d{8}T[\d.]+-beam\d+-dm\d+\.(fil|png|xml)")
_MAX_WAITING = 8
_PLOT_BYTES = 1 << 18
_SPARE_BYTES = 1 << 26  # of the disk, left for the lists


class Archive:
    """To make room, flagged candidates go first, and then the oldest, of earlier runs too."""

    def __init__(self, directory: Path, max_bytes: float, blocking: bool) -> None:
        self._directory, self._max_bytes = directory, max_bytes
        self.work = Background("save a candidate's plot and spectra", _MAX_WAITING, blocking)
        self._pool: ProcessPoolExecutor | None = None
        earlier = (path for path in directory.iterdir() if _OURS.fullmatch(path.name))
        dated = sorted(earlier, key=lambda path: path.stat().st_mtime)
        self._flagged = deque[tuple[Path, int]]()
        self._others = deque((path, path.stat().st_size) for path in dated)
        self.used_bytes = sum(size for _, size in self._others)

    def accepts(self, candidate: Candidate) -> bool:
        """In a storm, flagged ones leave room for others."""
        return self.work.has_room(share=0.25 if candidate.flag else 1)

    def save(self, burst: Announcement, first: int, spectra: Raw) -> None:
        """`first` counts from the burst's origin."""
        self.work.add(functools.partial(self._save, burst, first, spectra))

    def finish(self) -> None:
        self.work.finish()
        if self._pool:
            self._pool.shutdown()

    def _save(self, burst: Announcement, first: int, spectra: Raw) -> None:
        is_flagged = bool(burst.candidate.flag)
        try:
            self._make_room(spectra.nbytes + _PLOT_BYTES, is_flagged)
            context = multiprocessing.get_context("spawn")  # forking is unsafe once threads run
            self._pool = self._pool or ProcessPoolExecutor(1, context, _stand_back)
            self._pool.submit(_write, self._directory, burst, first, spectra).result()
        except BrokenExecutor:
            self._pool = None
            raise TardisError("the process that saves them was ended") from None
        finally:
            for suffix in ("fil", "png", "xml"):
                with suppress(OSError):
                    size = (path := self._directory / f"{burst.name}.{suffix}").stat().st_size
                    (self._flagged if is_flagged else self._others).append((path, size))
                    self.used_bytes += size

    def _make_room(self, size: int, is_flagged: bool) -> None:
        if size > self._max_bytes:
            raise TardisError(f"they take {size / 1e9:.2g} GB: give a larger --keep")
        while self.used_bytes + size > self._max_bytes:
            if is_flagged and not self._flagged:
                raise TardisError("--keep is filled by candidates that are not flagged")
            path, freed = (self._flagged or self._others).popleft()
            path.unlink(missing_ok=True)
            self.used_bytes -= freed
        if free_bytes(self._directory) < size + _SPARE_BYTES:
            raise TardisError(f"the disk that holds {self._directory} is full")


def _stand_back() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
    end_with_parent()
    if hasattr(os, "nice"):
        os.nice(15)


def _write(directory: Path, burst: Announcement, first: int, spectra: Raw) -> None:
    from tardis_host.outputs.candidate_plot import candidate_plot  # slow to load

    beam, band = burst.beam, burst.beam.result.band
    pointing = beam.recording.pointing
    with whole_directory(directory) as scratch:
        write_filterbank(
            scratch / f"{burst.name}.fil",
            band,
            8 * spectra.itemsize,
            [spectra],
            source_name=beam.recording.source_name or "unknown",
            telescope_id=pointing.telescope_id,
            src_raj=pointing.ra_hhmmss,
            src_dej=pointing.dec_ddmmss,
            tstart=mjd_of(burst.origin + first * band.sample_s),
            ibeam=beam.number,
        )
        if burst.candidate.waterfall:
            png = candidate_plot(burst.candidate, beam, burst.fields)
            (scratch / f"{burst.name}.png").write_bytes(png)
