"""Each candidate's plot and raw spectra, within a limit on disk space.

They are made in a process of low priority, since a plot holds the interpreter for most of a second.
"""

import functools
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

from tardis_host.outputs.candidate_list import Kind
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.outputs.live.earlier_files import earlier_files
from tardis_host.recordings.sigproc.writer import write_excerpt
from tardis_host.support.atomic import free_bytes, whole_directory
from tardis_host.support.background import Background
from tardis_host.support.signals import end_with_parent
from tardis_host.support.utc import mjd_of
from tardis_model.arrays import Raw
from tardis_model.errors import TardisError

_MAX_WAITING = 8
_KILL_WAIT_S = 0.2
_PLOT_BYTES = 1 << 18
_SPARE_BYTES = 1 << 26  # of the disk, left for the lists


class Archive:
    """To make room, the lowest `Kind` goes first, and the oldest of it, of earlier runs too."""

    def __init__(
        self, directory: Path, max_bytes: float, blocking: bool, is_overdue: Callable[[], bool]
    ) -> None:
        self._directory, self._max_bytes = directory, max_bytes
        task = "save a candidate's plot and spectra"
        self.work = Background(task, _MAX_WAITING, blocking, is_overdue)
        self._pool: ProcessPoolExecutor | None = None
        self._kept = {kind: deque[tuple[Path, int]]() for kind in Kind}
        for path, kind in earlier_files(directory):
            self._kept[kind].append((path, path.stat().st_size))
        self.used_bytes = sum(size for files in self._kept.values() for _, size in files)

    def accepts(self, kind: Kind) -> bool:
        """In a storm, flagged candidates and known sources leave room for new ones."""
        return self.work.has_room(1 if kind == Kind.NEW else 0.25)

    def save(self, burst: Announcement, first: int, spectra: Raw) -> None:
        """`first` counts from the burst's origin."""
        self.work.add(functools.partial(self._save, burst, first, spectra))

    def finish(self) -> None:
        if not self.work.finish():
            for worker in multiprocessing.active_children():
                worker.kill()
                worker.join(_KILL_WAIT_S)
        elif self._pool:
            self._pool.shutdown()

    def _save(self, burst: Announcement, first: int, spectra: Raw) -> None:
        try:
            self._make_room(spectra.nbytes + _PLOT_BYTES, burst.kind)
            context = multiprocessing.get_context("spawn")  # forking is unsafe once threads run
            self._pool = self._pool or ProcessPoolExecutor(1, context, _start_worker)
            self._pool.submit(_write, self._directory, burst, first, spectra).result()
        except BrokenExecutor:
            self._pool = None
            raise TardisError("the process that saves them was ended") from None
        finally:
            for suffix in ("fil", "png", "xml"):
                with suppress(OSError):
                    size = (path := self._directory / f"{burst.name}.{suffix}").stat().st_size
                    self._kept[burst.kind].append((path, size))
                    self.used_bytes += size

    def _make_room(self, size: int, kind: Kind) -> None:
        if size > self._max_bytes:
            raise TardisError(f"they take {size / 1e9:.2g} GB: give a larger --keep")
        while self.used_bytes + size > self._max_bytes:
            if not (may_go := [self._kept[one] for one in Kind if one <= kind and self._kept[one]]):
                raise TardisError("--keep is filled by more important candidates")
            path, freed = may_go[0].popleft()
            path.unlink(missing_ok=True)
            self.used_bytes -= freed
        if free_bytes(self._directory) < size + _SPARE_BYTES:
            raise TardisError(f"the disk that holds {self._directory} is full")


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
    end_with_parent()
    if hasattr(os, "nice"):
        os.nice(15)


def _write(directory: Path, burst: Announcement, first: int, spectra: Raw) -> None:
    from tardis_host.outputs.candidate_plot import candidate_plot  # slow to load

    beam, band = burst.beam, burst.beam.result.band
    with whole_directory(directory) as scratch:
        start_mjd = mjd_of(burst.origin + first * band.sample_s) if burst.is_dated else None
        path, bits = scratch / f"{burst.name}.fil", 8 * spectra.itemsize
        write_excerpt(path, beam.recording, band, bits, [spectra], start_mjd, ibeam=beam.number)
        if burst.candidate.waterfall:
            png = candidate_plot(burst.candidate, beam, burst.fields)
            (scratch / f"{burst.name}.png").write_bytes(png)
