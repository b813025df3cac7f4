"""Saying which files were joined, and which were taken as beams."""

from collections.abc import Iterator, Sequence

from tardis_host.candidates.coincidence import spans_s
from tardis_host.outputs.beams import Beam
from tardis_host.recordings.joining import Joined

_MAX_SHOWN = 4


def arrangement(beams: Sequence[Beam], match: bool) -> Iterator[str]:
    joined = [
        f"Joined as beam {one.label}: {one.recording.description}"
        for one in beams
        if isinstance(one.recording, Joined)
    ]
    yield from _shortened(joined, "The report says what else was joined.")
    groups = _simultaneous(beams)
    together = [
        f"Taken as {len(group)} beams, as they cover the same time: {_names(group)}"
        for group in groups
        if match and len(group) > 1
    ]
    yield from _shortened(together, f"There are {len(together)} such sets of beams.")
    if len(groups) > 1:
        yield f"Taken as {len(groups)} separate observations, from {_names([g[0] for g in groups])}"


def _simultaneous(beams: Sequence[Beam]) -> list[list[Beam]]:
    starts, ends = spans_s([beam.result for beam in beams])
    groups, latest = list[list[Beam]](), -1.0
    for index in starts.argsort(kind="stable").tolist():
        if starts[index] > latest - beams[index].result.band.sample_s / 2:
            groups.append([])
        groups[-1].append(beams[index])
        latest = max(latest, ends[index])
    return groups


def _names(beams: Sequence[Beam]) -> str:
    names = [beam.result.name for beam in beams]
    return ", ".join(_shortened(names, f"and {len(names) - _MAX_SHOWN} more"))


def _shortened(texts: list[str], ending: str) -> list[str]:
    return texts[:_MAX_SHOWN] + [ending] * (len(texts) > _MAX_SHOWN)
