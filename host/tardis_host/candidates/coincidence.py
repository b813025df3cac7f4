"""Matching candidates between beams that cover the same time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.flags import MOST_BEAMS, beams_sharing, is_in_most_beams
from tardis_host.candidates.result import SearchResult
from tardis_host.candidates.tracks import is_same_burst, tracks_of
from tardis_host.recordings.base import DAY_S, Recording
from tardis_host.recordings.blocks import RawSpectra
from tardis_model.arrays import Floats, Raw
from tardis_model.survey.band import Band

_BASELINE_SPECTRA = 128
_SIDES = np.array([-1, 1])
_MAX_MEASURED = 200  # of the rows of many files, the best are measured in every beam's raw spectra


@dataclass(frozen=True)
class Row:
    """One burst, as its strongest beam saw it. A beam is a recording's place in the list."""

    candidate: Candidate
    beam: int
    beams: tuple[int, ...]  # every beam that saw it
    snrs: tuple[float, ...] = ()  # in each of `beams`, if there are others than the strongest


class Sighting(NamedTuple):
    """A candidate in one beam."""

    candidate: Candidate
    beam: int
    time_s: float  # on a clock that all the beams share
    band: Band


class _Recorded(RawSpectra):
    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    @property
    def span(self) -> range:
        return range(self._recording.length or 0)

    def read(self, beam: int, first: int, end: int) -> Raw:
        return self._recording.read(first, end - first)


def match_beams(
    results: Sequence[SearchResult], match: bool = True, recordings: Sequence[Recording] = ()
) -> list[Row]:
    """One row for each burst, strongest first. Without `match`, every recording stands alone.

    The results' `recordings`, where they can be read again, show a pulse that was too faint for a
    beam to list.
    """
    starts, ends = spans_s(results)
    sightings = [
        Sighting(one, beam, one.time_s - result.offset_s + starts[beam], result.band)
        for beam, result in enumerate(results)
        for one in result.candidates
    ]
    if not match or len(results) < 2:
        return [Row(one.candidate, one.beam, (one.beam,)) for one in sorted(sightings, key=_rank)]
    rows, measured = [], 0
    for group in group_sightings(sightings):
        best, beam, time_s, _ = sightings[group[0]]
        snrs = np.where((starts <= time_s) & (time_s <= ends), 0.0, np.nan)
        seen = [sightings[index].beam for index in group]
        snrs[seen] = [sightings[index].candidate.snr for index in group]
        row = _flagged_if_shared(Row(best, beam, tuple(sorted(seen))), snrs)
        if recordings and _may_be_shared(row, snrs) and (measured := measured + 1) <= _MAX_MEASURED:
            for other in np.flatnonzero(np.isfinite(snrs)).tolist():
                if other not in seen and (recording := recordings[other]).length:
                    there = replace(best, time_s=time_s - starts[other] + results[other].offset_s)
                    snrs[other] = _raw_snrs(_Recorded(recording), recording.band, there)[0]
            row = _flagged_if_shared(row, snrs)
        rows.append(_with_snrs(row, snrs))
    return rows


def spans_s(results: Sequence[SearchResult]) -> tuple[Floats, Floats]:
    """When each search starts and ends, on one clock."""
    # Recordings with no date are taken to start with the earliest of the others.
    epoch = min((one.start_mjd for one in results if one.start_mjd is not None), default=0.0)
    starts = np.array(
        [0.0 if one.start_mjd is None else (one.start_mjd - epoch) * DAY_S for one in results]
    )
    return starts, starts + [one.duration_s for one in results]


def group_sightings(sightings: Sequence[Sighting]) -> Iterator[list[int]]:
    """For each burst, strongest first: its best sighting in each beam, as indices in that order."""
    if not sightings:
        return
    order = np.array(sorted(range(len(sightings)), key=lambda index: _rank(sightings[index])))
    ranked = [sightings[index] for index in order]
    tracks = np.concatenate([tracks_of([one.candidate], one.band) for one in ranked])
    tracks["time"] += [one.time_s - one.candidate.time_s for one in ranked]
    beams, by_time = np.array([one.beam for one in ranked]), np.argsort(tracks["time"])
    times, widest = tracks["time"][by_time], tracks["width"].max()

    free = np.ones(len(ranked), np.bool_)
    for place, best in enumerate(ranked):
        if not free[place]:
            continue
        reach = 2 * widest + best.band.sweep_s(best.candidate.dm)
        near = np.sort(by_time[slice(*np.searchsorted(times, best.time_s + reach * _SIDES))])
        near = near[free[near] & (beams[near] != best.beam)]
        near = near[is_same_burst(best.band, tracks[place], tracks[near])]
        others = np.sort(near[np.unique(beams[near], return_index=True)[1]])
        free[others] = free[place] = False
        yield order[[place, *others]].tolist()


def compare_beams(row: Row, spectra: RawSpectra, band: Band) -> Row:
    """Flag a live row that most beams share, from the raw spectra of every beam."""
    if len(row.beams) < 2 and not is_in_most_beams(spectra.beams, spectra.beams):
        return row
    snrs = _raw_snrs(spectra, band, row.candidate)
    return _with_snrs(_flagged_if_shared(row, snrs), snrs)


def _with_snrs(row: Row, snrs: Floats) -> Row:
    each = (
        row.candidate.snr if n == row.beam else float(np.nan_to_num(snrs[n])) for n in row.beams
    )
    return replace(row, snrs=tuple(each)) if len(row.beams) > 1 else row


def _may_be_shared(row: Row, snrs: Floats) -> bool:
    observing = int(np.isfinite(snrs).sum())
    return not row.candidate.flag and is_in_most_beams(observing, observing)


def _flagged_if_shared(row: Row, snrs: Floats) -> Row:
    """`snrs` is NaN for a beam that had no data, as that did not fail to see it."""
    observing = np.flatnonzero(np.isfinite(snrs))
    if not len(observing) or not len(sharing := observing[beams_sharing(snrs[observing])]):
        return row
    flag = "; ".join(filter(None, [row.candidate.flag, MOST_BEAMS]))
    beams = tuple(sorted({*row.beams, *sharing.tolist()}))
    return Row(replace(row.candidate, flag=flag), row.beam, beams)


def _rank(one: Sighting) -> tuple[float, int, float]:
    return -one.candidate.snr, one.beam, one.candidate.time_s


def _raw_snrs(spectra: RawSpectra, band: Band, one: Candidate) -> Floats:
    """A rough S/N along the candidate's sweep in each beam. It is NaN for a beam with no data."""
    centres = (one.time_s + band.delay_s(one.dm, band.centres_mhz)) / band.sample_s
    smearing_s = band.sweep_s(one.dm) / band.channels
    width = max(round(math.hypot(one.width_s, smearing_s) / band.sample_s), 1)
    starts, snrs = np.rint(centres - width / 2).astype(np.int64) - _BASELINE_SPECTRA, []
    is_lit = (band.centres_mhz > (one.low_mhz or 0)) & (
        band.centres_mhz < (one.high_mhz or math.inf)
    )
    for samples in spectra.along(starts, _BASELINE_SPECTRA + width):
        before, during = np.split(samples.astype(np.float32), [_BASELINE_SPECTRA])
        noise = before.std(axis=0) * math.sqrt(1 / width + 1 / _BASELINE_SPECTRA)
        is_usable = (noise > 0) & during.any(axis=0) & is_lit
        each = (during.mean(axis=0) - before.mean(axis=0))[is_usable] / noise[is_usable]
        snrs.append(each.sum() / math.sqrt(len(each)) if len(each) else math.nan)
    return np.array(snrs)
