"""Deciding which files are pieces of one observation of one beam."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from tardis_host.recordings.base import Recording
from tardis_host.recordings.channels import channels_below
from tardis_host.recordings.joining import (
    clashes,
    near_pairs,
    shares_band,
    spectra_between,
    with_settled_starts,
)
from tardis_host.recordings.timeline import MAX_MISSING

_MAX_GAP = 1 / 8  # of a file's length
_MAX_LOST_SUB_BANDS = 3
_SAME_POSITION_DEG = 1 / 60
_MAX_WARNINGS = 3

Pair = tuple[int, int]

log = logging.getLogger(__name__)


def observations(
    opened: Mapping[int, Recording], across_gaps: bool = False
) -> dict[int, list[Recording]]:
    """Each observation's files, by the lowest of their keys.

    It warns of files that look like neighbours and are not joined, and says why.
    """
    settled = dict(zip(opened, with_settled_starts(list(opened.values())), strict=True))
    found = {key: [one] for key, one in settled.items() if not one.length}
    keys = sorted(settled.keys() - found.keys(), key=lambda key: (settled[key].start_mjd or 0, key))
    parts, max_gap = [settled[key] for key in keys], MAX_MISSING / 2 if across_gaps else _MAX_GAP
    near = list(near_pairs(parts, max_gap))
    causes = {
        (a, b): _difference(parts[a], parts[b])
        for a, b in near
        if _are_neighbours(parts[a], parts[b], max_gap)
    }
    links = [pair for pair, cause in causes.items() if not cause]

    def drop_ambiguous(is_sure: Callable[[Recording, Recording], bool]) -> list[Pair]:
        """Where a group would hold two beams, keep only the links that are sure."""
        group = _groups(len(parts), links)
        rivals = {
            group[a]: f"{parts[a].name} and {parts[b].name} cover the same time and band, and "
            "their headers do not say which beam each file belongs to: give each beam's files in "
            "a run of their own, or put the beam's number in the headers"
            for a, b in near
            if group[a] == group[b] and clashes(parts[a], parts[b])
        }
        for a, b in links:
            if group[a] in rivals and not is_sure(parts[a], parts[b]):
                causes[a, b] = rivals[group[a]]
        return [pair for pair in links if not causes[pair]]

    links = drop_ambiguous(lambda a, b: (a.pointing, a.header_beam) == (b.pointing, b.header_beam))
    links = drop_ambiguous(lambda *_: False)
    group, members = _groups(len(parts), links), defaultdict(list)
    for index, key in enumerate(keys):
        members[group[index]].append(key)
    _warn(parts, causes, links)
    return found | {min(each): [settled[key] for key in each] for each in members.values()}


def _are_neighbours(before: Recording, after: Recording, max_gap: float) -> bool:
    gap, a, b = spectra_between(before, after), before.band, after.band
    if shares_band(before, after):
        shortest = min(before.length or 0, after.length or 0)
        return -shortest < gap <= max_gap * (before.length or 0) and not clashes(before, after)
    gap_mhz = max(a.low_mhz, b.low_mhz) - min(a.high_mhz, b.high_mhz)
    narrower_mhz = min(a.high_mhz - a.low_mhz, b.high_mhz - b.low_mhz)
    return gap < 0 and gap_mhz < (_MAX_LOST_SUB_BANDS + 0.01) * narrower_mhz


def _difference(a: Recording, b: Recording) -> str:
    """Why two neighbours cannot be of one beam's observation, or nothing if they can."""
    for what, ours, theirs in (
        ("beam", a.header_beam, b.header_beam),
        ("source", a.source_name, b.source_name),
    ):
        if ours and theirs and ours.strip().casefold() != theirs.strip().casefold():
            return f"their headers differ in the {what}, {ours} and {theirs}"
    # In a drift scan, the position moves as the Earth turns.
    drift_deg = 361 * ((b.start_mjd or 0) - (a.start_mjd or 0))
    if (apart_deg := _separation_deg(a, b)) > _SAME_POSITION_DEG + drift_deg:
        return f"their positions are {apart_deg:.2g}° apart"
    below = channels_below(a.band, b.band)
    if below is None or (shares_band(a, b) and (below or a.band.channels != b.band.channels)):
        grids = (
            f"{one.channels} channels of {one.channel_mhz:.8g} MHz from {one.low_mhz:.8g} MHz, "
            f"every {one.sample_s:.8g} s"
            for one in (a.band, b.band)
        )
        return f"their channels or sample times do not match: {', and '.join(grids)}"
    return ""


def _separation_deg(a: Recording, b: Recording) -> float:
    """Good for small angles. It is 0 if either position is unknown."""
    if not (one := a.pointing.position_deg) or not (other := b.pointing.position_deg):
        return 0.0
    along = math.remainder(one[0] - other[0], 360) * math.cos(math.radians(one[1]))
    return math.hypot(along, one[1] - other[1])


def _groups(count: int, links: Sequence[Pair]) -> list[int]:
    """For each file, a number that it shares with all those that it is linked to."""
    parents = list(range(count))

    def root(index: int) -> int:
        while parents[index] != index:
            parents[index] = parents[parents[index]]
            index = parents[index]
        return index

    for a, b in links:
        parents[root(b)] = root(a)
    return [root(index) for index in range(count)]


def _warn(parts: Sequence[Recording], causes: Mapping[Pair, str], links: Sequence[Pair]) -> None:
    def sides(a: int, b: int) -> list[tuple[int, str]]:
        if shares_band(parts[a], parts[b]):
            return [(a, "after"), (b, "before")]
        upper, lower = sorted((a, b), key=lambda index: -parts[index].band.high_mhz)
        return [(upper, "below"), (lower, "above")]

    # A file that has found its own neighbour on one side is not in doubt there.
    taken = {side for pair in links for side in sides(*pair)}
    doubts = {
        cause: pair
        for pair, cause in reversed(list(causes.items()))
        if cause and taken.isdisjoint(sides(*pair))
    }
    for cause, (a, b) in sorted(doubts.items(), key=lambda doubt: doubt[1])[:_MAX_WARNINGS]:
        log.warning("%s and %s are not joined, because %s", parts[a].name, parts[b].name, cause)
    if len(doubts) > _MAX_WARNINGS:
        log.warning("%d more pairs of files are not joined", len(doubts) - _MAX_WARNINGS)
