"""One recording from files that follow each other in time, adjoin in frequency, or both."""

import copy
import itertools
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tardis_host.recordings.base import DAY_S, Recording, Samples
from tardis_host.recordings.channels import channels_below, check_channel_count, is_same_band
from tardis_host.recordings.derived import Levelled
from tardis_host.recordings.timeline import Timeline
from tardis_model.errors import TardisError

_MJD_ROUNDING_S = 2e-6
_HEADER_ROUNDING_S = 1e-3  # a start that was written with eight decimals of a day
_COMPARED_SPECTRA = 64

log = logging.getLogger(__name__)


class Joined(Recording):
    """The files of one observation, in any order. Times count from the start of the first.

    Samples that no file holds are zero, as lost ones are.
    """

    def __init__(self, parts: Sequence[Recording]) -> None:
        parts = sorted(
            with_settled_starts(parts), key=lambda one: (one.start_mjd or 0, -one.band.high_mhz)
        )
        _check(parts)
        top = max(parts, key=lambda one: one.band.high_mhz).band
        self._tops = [channels_below(top, one.band) or 0 for one in parts]
        self._parts = parts = _on_one_scale(parts, self._tops)
        self._describe_like(parts[0])
        self.bits = max(one.bits for one in parts)
        self._starts = _first_spectra(parts, self._tops)
        self._ends = self._starts + [one.length or 0 for one in parts]
        before = np.append(0, np.maximum.accumulate(self._ends)[:-1])
        firsts = np.maximum(self._starts, before)
        self.length = Timeline(self.name, firsts, np.maximum(self._ends - firsts, 0)).length

        self.sub_bands = len(set(self._tops))
        if self.sub_bands > 1:
            self._span_the_bands()
        if (firsts > self._starts).any() or {one.format for one in parts} != {"PSRFITS"}:
            self.format = "joined"  # other tools can join only a plain run of PSRFITS files

    def _span_the_bands(self) -> None:
        parts, channels = self._parts, [self._channels(n) for n in range(len(self._parts))]
        check_channel_count(count := max(one.stop for one in channels))
        low_mhz = min(one.band.low_mhz for one in parts)
        high_mhz = max(one.band.high_mhz for one in parts)
        self.band = replace(self.band, low_mhz=low_mhz, high_mhz=high_mhz, channels=count)
        ascends = parts[0].file_channels[0] > parts[0].file_channels[-1]
        self.file_order = np.arange(count)[::-1] if ascends else None
        is_held = np.zeros(count, np.bool_)
        for one in channels:
            is_held[one] = True
        if len(lacking := self.band.centres_mhz[~is_held]):
            log.warning(
                "the files joined to %s lack %d channels between %g and %g MHz",
                *(self.name, len(lacking), lacking[-1], lacking[0]),
            )

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(path for part in self._parts for path in part.paths)

    @property
    def description(self) -> str:
        axes = ["time"] * (len(self._parts) > self.sub_bands) + ["frequency"] * (self.sub_bands > 1)
        return (
            f"{len(self._parts)} files in {' and '.join(axes)}, "
            f"{self.name} to {self._parts[-1].name}"
        )

    def part_at(self, spectrum: int) -> tuple[Recording, int]:
        """The last file to start by this spectrum, and its own first spectrum."""
        index = max(int(np.searchsorted(self._starts, spectrum, side="right")) - 1, 0)
        return self._parts[index], int(self._starts[index])

    def recorded_before(self, spectrum: int) -> int:
        counts = (np.clip(spectrum, self._starts, self._ends) - self._starts).tolist()
        return sum(part.recorded_before(n) for part, n in zip(self._parts, counts, strict=True))

    def _channels(self, index: int) -> slice:
        return slice(self._tops[index], self._tops[index] + self._parts[index].band.channels)

    def _load(self, start: int, count: int) -> Samples:
        spectra, end = np.zeros((count, self.band.channels), self.dtype), start + count
        for index in np.flatnonzero((self._starts < end) & (self._ends > start)).tolist():
            first = max(start, origin := int(self._starts[index]))
            held = self._parts[index].stored(first - origin, end - first)
            spectra[first - start :, self._channels(index)][: len(held)] = held
        return spectra


def with_settled_starts(parts: Sequence[Recording]) -> list[Recording]:
    """Take `rows_before_s` back out where the files' stated starts show that they include it."""
    counted = np.array([one.rows_before_s for one in parts])
    origins = np.array([one.start_mjd or 0 for one in parts]) * DAY_S - 2 * counted
    settled = list(parts)
    for index in np.flatnonzero(counted).tolist():
        is_same = np.abs(origins - origins[index]) < _HEADER_ROUNDING_S
        if (counted[is_same] != counted[index]).any() and (mjd := parts[index].start_mjd):
            settled[index] = one = copy.copy(parts[index])
            one.start_mjd, one.rows_before_s = mjd - one.rows_before_s / DAY_S, 0.0
    return settled


def spectra_between(before: Recording, after: Recording) -> int:
    """How many spectra are missing between two files; below 0 if they overlap.

    Files with no date start together.
    """
    sample_s = before.band.sample_s
    later_s = ((after.start_mjd or 0) - (before.start_mjd or 0)) * DAY_S
    gap_s = later_s - (before.length or 0) * sample_s
    return 0 if abs(gap_s) < _MJD_ROUNDING_S else round(gap_s / sample_s)


def shares_band(one: Recording, other: Recording) -> bool:
    """Whether more overlaps than the edges of two sub-bands."""
    a, b = one.band, other.band
    shared_mhz = min(a.high_mhz, b.high_mhz) - max(a.low_mhz, b.low_mhz)
    return shared_mhz > min(a.high_mhz - a.low_mhz, b.high_mhz - b.low_mhz) / 2


def clashes(before: Recording, after: Recording) -> bool:
    """Whether two files, in order of start, claim the same time and band for different data."""
    if (shared := -spectra_between(before, after)) <= 0 or not shares_band(before, after):
        return False
    first, shortest = (before.length or 0) - shared, min(before.length or 0, after.length or 0)
    if shared <= min(max(_HEADER_ROUNDING_S / before.band.sample_s, 1), shortest / 2):
        return False
    if shared >= shortest or not is_same_band(before.band, after.band):
        return True
    # Files are often cut with an overlap, or padded at the end.
    count = min(shared, _COMPARED_SPECTRA)
    ours, theirs = before.read(first, count), after.read(0, count)
    return not np.array_equal(ours, theirs * ours.any(axis=1, keepdims=True))


def near_pairs(parts: Sequence[Recording], max_gap: float = 0.0) -> Iterator[tuple[int, int]]:
    """The pairs of files that overlap in time or lie within `max_gap` of the first's length.

    `parts` are in order of start.
    """
    for index, before in enumerate(parts):
        for later in range(index + 1, len(parts)):
            if spectra_between(before, parts[later]) > max_gap * (before.length or 0):
                break
            yield index, later


def _check(parts: Sequence[Recording]) -> None:
    are_sub_bands = not any(shares_band(parts[0], one) for one in parts[1:])
    is_dated = any(one.start_mjd for one in parts)
    for part in parts:
        if part.length is None or (part.start_mjd is None and (is_dated or not are_sub_bands)):
            raise TardisError(f"{part.name} cannot be joined: it is a pipe or has no start time")
        if channels_below(parts[0].band, part.band) is None:
            raise TardisError(
                f"{part.name} and {parts[0].name} differ in channels or sample time, so they "
                "are not parts of one observation: give them one at a time"
            )
    for index, later in near_pairs(parts):
        if clashes(parts[index], parts[later]):
            raise TardisError(
                f"{parts[index].name} and {parts[later].name} overlap in time, so they are not "
                "parts of one observation: give them one at a time"
            )


def _first_spectra(parts: Sequence[Recording], tops: Sequence[int]) -> Samples:
    """Each file is placed after its sub-band's last, so that rounded sample times do not add up."""
    starts, latest = [0], {tops[0]: 0}
    for index in range(1, len(parts)):
        last, latest[tops[index]] = latest.get(tops[index], index - 1), index
        after = (parts[last].length or 0) + spectra_between(parts[last], parts[index])
        starts.append(starts[last] + after)
    return np.array(starts, np.int64)


def _on_one_scale(parts: Sequence[Recording], tops: Sequence[int]) -> list[Recording]:
    """A search levels each channel, so only files that hold the same channels need to agree."""
    scaled, sub_bands = list(parts), defaultdict(list)
    for index, top in enumerate(tops):
        sub_bands[top, parts[index].band.channels].append(index)
    for indices in sub_bands.values():
        if len({(parts[n].bits, parts[n].zero, parts[n].scaling_id) for n in indices}) == 1:
            continue
        first = scaled[indices[0]] = parts[indices[0]].scaled()
        for last, index in itertools.pairwise(indices):
            one = parts[index].scaled()
            is_alike = (one.bits, one.zero) == (first.bits, first.zero)
            scaled[index] = one if is_alike else Levelled(one, scaled[last])
    return scaled
