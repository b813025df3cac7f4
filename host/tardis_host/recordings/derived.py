"""Recordings derived from others: an excerpt, an averaged copy, or several joined in time."""

import itertools
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tardis_host.recordings.base import (
    DAY_S,
    FLOAT_BITS,
    Recording,
    Samples,
    chunk_spectra,
    sum_bits,
)
from tardis_host.recordings.channels import is_same_band
from tardis_host.recordings.timeline import Timeline
from tardis_model.errors import TardisError

MAX_AVERAGED = 1 << 16
_MJD_ROUNDING_S = 2e-6

log = logging.getLogger(__name__)


class Excerpt(Recording):
    """At most `duration_s` of `whole`, from `start_s` on."""

    def __init__(self, whole: Recording, start_s: float, duration_s: float | None) -> None:
        if not 0 <= start_s < 1e9 or not (duration_s is None or duration_s > 0):
            raise TardisError(
                f"the start must be 0 to 1e9 s and the duration above 0, got {start_s} and "
                f"{duration_s}"
            )
        self._describe_like(whole)
        self._whole = whole
        sample_s = whole.band.sample_s
        self._first = round(start_s / sample_s)
        self._max_spectra = max(1, round(min(duration_s or np.inf, 1e9) / sample_s))
        self.offset_s += self._first * sample_s
        if self.start_mjd is not None:
            self.start_mjd += self._first * sample_s / DAY_S
        if whole.length is not None:
            self.length = min(self._max_spectra, whole.length - self._first)
            if self.length <= 0:
                raise TardisError(
                    f"{whole.name} lasts {whole.length * sample_s:g} s, so nothing is left after "
                    f"{start_s:g} s: start earlier"
                )

    def _load(self, start: int, count: int) -> Samples:
        return self._whole.stored(self._first + start, min(count, self._max_spectra - start))


class Averaged(Recording):
    """Downsamples `fine` by `spectra` in time and `channels` in frequency, summing to avoid
    rounding.

    Spectra left over at the end, and channels left over at the bottom of the band, are dropped.
    """

    def __init__(self, fine: Recording, spectra: int, channels: int) -> None:
        max_spectra = min(fine.length or MAX_AVERAGED, MAX_AVERAGED)
        if not (1 <= spectra <= max_spectra and 1 <= channels <= fine.band.channels):
            raise TardisError(
                f"{fine.name} can be averaged over 1 to {max_spectra} spectra and 1 to "
                f"{fine.band.channels} channels, got {spectra} and {channels}"
            )
        self._describe_like(fine)
        self._fine, self._spectra, self._channels = fine, spectra, channels
        kept, spare = divmod(fine.band.channels, channels)
        if spare:
            log.warning("averaging leaves out the lowest %d channels of %s", spare, fine.name)
        self.band = replace(
            fine.band,
            low_mhz=fine.band.low_mhz + spare * fine.band.channel_mhz,
            channels=kept,
            sample_s=fine.band.sample_s * spectra,
        )
        self.length = fine.length and fine.length // spectra
        self.bits = sum_bits(fine.bits, spectra * channels)
        self.zero = fine.zero * spectra * channels

    def chunks(self, step: int | None = None) -> Iterator[Samples]:
        usual = chunk_spectra(self._fine.band.channels)
        return self._average(self._fine.chunks(step and min(step * self._spectra, usual)))

    def _load(self, start: int, count: int) -> Samples:
        step, end = chunk_spectra(self._fine.band.channels), (start + count) * self._spectra
        firsts = range(start * self._spectra, end, step)
        parts = self._average(self._fine.read(first, min(step, end - first)) for first in firsts)
        return np.concatenate([np.zeros((0, self.band.channels), self.dtype), *parts])

    def _average(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        width = self.band.channels
        pending: Samples = np.zeros((0, width), self.dtype)
        for chunk in chunks:
            cells = chunk[:, : width * self._channels].reshape(len(chunk), width, self._channels)
            pending = np.concatenate([pending, self._sum(cells, axis=2)])
            if whole := len(pending) // self._spectra:
                groups = pending[: whole * self._spectra].reshape(whole, self._spectra, width)
                pending = pending[whole * self._spectra :]
                # A sum that lacks some of its spectra would be a deep dip in every channel.
                is_whole = np.all(groups.any(axis=2), axis=1, keepdims=True)
                yield self._sum(groups, axis=1) * is_whole

    def _sum(self, values: Samples, axis: int) -> Samples:
        if self.bits < FLOAT_BITS:
            return np.asarray(values.sum(axis, self.dtype))
        most = np.finfo(np.float32).max
        return np.asarray(values.sum(axis, np.float64).clip(-most, most), np.float32)


class Joined(Recording):
    """The files of one observation, in any order. Times count from the start of the first."""

    def __init__(self, parts: Sequence[Recording]) -> None:
        for part in parts:
            if part.length is None or part.start_mjd is None:
                raise TardisError(
                    f"{part.name} cannot be joined: it is a pipe or has no start time"
                )
            if not is_same_band(part.band, parts[0].band):
                raise TardisError(
                    f"{part.name} and {parts[0].name} differ in channels or sample time, so they "
                    "are not parts of one observation: give them one at a time"
                )
        if len({part.scaling_id for part in parts}) > 1:
            parts = [part.scaled() for part in parts]
        self._parts = parts = sorted(parts, key=lambda part: part.start_mjd or 0)
        starts = [0]
        for before, after in itertools.pairwise(parts):
            if (gap := spectra_between(before, after)) < 0:
                raise TardisError(
                    f"{before.name} and {after.name} overlap in time, so they are not parts of "
                    "one observation: give them one at a time"
                )
            starts.append(starts[-1] + (before.length or 0) + gap)
        self._describe_like(parts[0])
        self._timeline = Timeline(self.name, starts, [part.length or 0 for part in parts])
        self.length = self._timeline.length
        if len({(part.bits, part.zero) for part in parts}) > 1:
            raise TardisError(
                f"the files joined to {self.name} differ in depth: give them one at a time"
            )

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(path for part in self._parts for path in part.paths)

    def recorded_before(self, spectrum: int) -> int:
        counts = self._timeline.recorded_before(spectrum).tolist()
        return sum(part.recorded_before(n) for part, n in zip(self._parts, counts, strict=True))

    def _load(self, start: int, count: int) -> Samples:
        spectra = np.zeros((count, self.band.channels), self.dtype)
        for index, first, place in self._timeline.pieces(start, count):
            spectra[place] = self._parts[index].stored(first, place.stop - place.start)
        return spectra


def observations(opened: Mapping[int, Recording], across_gaps: bool = False) -> Iterator[list[int]]:
    """Group the files into observations, in which each file starts where the previous one ends."""
    sets = defaultdict(list)
    for place, recording in opened.items():
        sets[(recording.length and recording.series) or place].append(place)
    for places in sets.values():
        places.sort(key=lambda place: opened[place].start_mjd or 0)
        gaps = [spectra_between(opened[a], opened[b]) for a, b in itertools.pairwise(places)]
        # Files that overlap in time must be different beams with identical headers, so join none.
        are_beams = any(gap < 0 for gap in gaps)
        breaks = [at for at, gap in enumerate(gaps, 1) if are_beams or (gap and not across_gaps)]
        for first, end in itertools.pairwise([0, *breaks, len(places)]):
            yield places[first:end]


def spectra_between(before: Recording, after: Recording) -> int:
    """How many spectra are missing between two files; below 0 if they overlap."""
    assert before.start_mjd is not None and after.start_mjd is not None
    sample_s = before.band.sample_s
    gap_s = (after.start_mjd - before.start_mjd) * DAY_S - (before.length or 0) * sample_s
    return 0 if abs(gap_s) < _MJD_ROUNDING_S else round(gap_s / sample_s)
