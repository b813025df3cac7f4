"""Matching candidates between beams that cover the same time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.flags import MOST_BEAMS, is_in_most_beams
from tardis_host.candidates.result import SearchResult
from tardis_host.recordings.base import DAY_S
from tardis_host.recordings.blocks import RawSpectra
from tardis_model.arrays import Floats
from tardis_model.survey.band import Band

_SLACK_SAMPLES = 2
_BASELINE_SPECTRA = 128
_FRACTION_SEEN, _MIN_SEEN_SNR = 0.5, 2.0  # noise is not so high in most beams at once


@dataclass(frozen=True)
class Row:
    """One burst, as its strongest beam saw it. A beam is a recording's place in the list."""

    candidate: Candidate
    beam: int
    beams: tuple[int, ...]  # every beam that saw it


class Sighting(NamedTuple):
    """A candidate in one beam."""

    candidate: Candidate
    beam: int
    time_s: float  # on a clock that all the beams share
    band: Band


def match_beams(results: Sequence[SearchResult], match: bool = True) -> list[Row]:
    """One row for each burst, strongest first. Without `match`, every recording stands alone."""
    # Recordings with no date are taken to start with the earliest of the others.
    epoch = min((one.start_mjd for one in results if one.start_mjd is not None), default=0.0)
    starts = np.array(
        [0.0 if one.start_mjd is None else (one.start_mjd - epoch) * DAY_S for one in results]
    )
    ends = starts + [one.duration_s for one in results]
    sightings = [
        Sighting(one, beam, one.time_s - result.offset_s + starts[beam], result.band)
        for beam, result in enumerate(results)
        for one in result.candidates
    ]
    if not match or len(results) < 2:
        return [Row(one.candidate, one.beam, (one.beam,)) for one in sorted(sightings, key=_rank)]
    rows = []
    for index, beams in group_sightings(sightings):
        candidate, beam, time_s, _ = sightings[index]
        observing = int(np.count_nonzero((starts <= time_s) & (time_s <= ends)))
        rows.append(_flagged_if_in_most(Row(candidate, beam, beams), observing))
    return rows


def group_sightings(sightings: Sequence[Sighting]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """For each burst, strongest first: its best sighting's index, and the beams that saw it."""
    if not sightings:
        return
    order = sorted(range(len(sightings)), key=lambda index: _rank(sightings[index]))
    ranked = [sightings[index] for index in order]
    beams, times = np.array([one.beam for one in ranked]), np.array([one.time_s for one in ranked])
    dms, reach = np.array([one.candidate.dm for one in ranked]), np.array([*map(_reach_s, ranked)])
    by_time = np.argsort(times)
    sorted_times, farthest = times[by_time], 4 * reach.max()

    free = np.ones(len(ranked), np.bool_)
    for place, best in enumerate(ranked):
        if not free[place]:
            continue
        span = np.searchsorted(sorted_times, [best.time_s - farthest, best.time_s + farthest])
        near = np.sort(by_time[slice(*span)])
        near = near[free[near] & (beams[near] != best.beam)]
        # A DM error tilts a sweep about its middle, so compare the middles and the tilts.
        tilt = (dms[near] - dms[place]) * best.band.sweep_s(1.0)
        slack = reach[near] + reach[place]
        apart = np.abs(times[near] - best.time_s + tilt / 2)
        near = near[(apart <= slack) & (np.abs(tilt) <= 4 * slack)]
        others, strongest = np.unique(beams[near], return_index=True)
        free[near[strongest]] = free[place] = False
        yield order[place], tuple(sorted([best.beam, *others.tolist()]))


def compare_beams(row: Row, spectra: RawSpectra, band: Band) -> Row:
    """Flag a row that is in most beams.

    Strong RFI can blind a beam's chain, so the raw spectra of every beam are checked too.
    """
    beams, observing = set(row.beams), spectra.beams
    if is_in_most_beams(observing, observing) and not is_in_most_beams(len(beams), observing):
        snrs = _raw_snrs(spectra, band, row.candidate)
        least = max(_FRACTION_SEEN * snrs[row.beam], _MIN_SEEN_SNR)
        beams |= set(np.flatnonzero(snrs >= least).tolist())
        observing = int(np.isfinite(snrs).sum())  # a beam with no spectra did not fail to see it
    if not is_in_most_beams(len(beams), observing):
        return row
    return _flagged_if_in_most(replace(row, beams=tuple(sorted(beams))), observing)


def _flagged_if_in_most(row: Row, observing: int) -> Row:
    if not is_in_most_beams(len(row.beams), observing):
        return row
    flag = "; ".join(filter(None, [row.candidate.flag, MOST_BEAMS]))
    return replace(row, candidate=replace(row.candidate, flag=flag))


def _rank(one: Sighting) -> tuple[float, int, float]:
    return -one.candidate.snr, one.beam, one.candidate.time_s


def _reach_s(one: Sighting) -> float:
    """How far noise may move a candidate's sweep in time."""
    smearing_s = one.band.sweep_s(one.candidate.dm) / one.band.channels
    return (one.candidate.width_s + smearing_s + _SLACK_SAMPLES * one.band.sample_s) / 2


def _raw_snrs(spectra: RawSpectra, band: Band, one: Candidate) -> Floats:
    """A rough S/N along the candidate's sweep in each beam. It is NaN for a beam with no data."""
    centres = (one.time_s + band.delay_s(one.dm, band.centres_mhz)) / band.sample_s
    smearing_s = band.sweep_s(one.dm) / band.channels
    width = max(round(math.hypot(one.width_s, smearing_s) / band.sample_s), 1)
    starts, snrs = np.rint(centres - width / 2).astype(np.int64) - _BASELINE_SPECTRA, []
    for samples in spectra.along(starts, _BASELINE_SPECTRA + width):
        before, during = np.split(samples.astype(np.float32), [_BASELINE_SPECTRA])
        noise = before.std(axis=0) * math.sqrt(1 / width + 1 / _BASELINE_SPECTRA)
        is_usable = (noise > 0) & during.any(axis=0)
        each = (during.mean(axis=0) - before.mean(axis=0))[is_usable] / noise[is_usable]
        snrs.append(each.sum() / math.sqrt(len(each)) if len(each) else math.nan)
    return np.array(snrs)
