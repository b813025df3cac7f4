"""Where pulses lie in time and frequency, and how much of one is seen along another's track.

This is the only test of whether two detections are the same burst. It serves events, fitted
candidates and beams alike.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tardis_host.candidates.candidate import Candidate
from tardis_model.arrays import Bools, Floats
from tardis_model.survey.band import Band

# `time` is at the band's top edge. It, `width` and `wings` are in seconds: a pulse is flat across
# its width, and then falls by e in each `wings`. `top` and `bottom` are its edges in the band, from
# 0 at the highest frequency to 1 at the lowest.
TRACK = np.dtype([(name, float) for name in ("time", "dm", "width", "wings", "top", "bottom")])
Tracks = NDArray[np.void]

_PARTS = np.linspace(0, 1, 17)  # the edges of the sub-bands of a source's own part of the band
_SAME_BURST = 0.5  # the least overlap
_WINGS_REACHED = 8
# To a burst, interference that lasts this many times longer is only a drift, which is removed.
DRIFT_RATIO = 4


def tracks_of(candidates: Iterable[Candidate], band: Band) -> Tracks:
    def fields(one: Candidate) -> tuple[float, ...]:
        tail, span = one.scattering_s or 0.0, band.high_mhz - band.low_mhz
        edges = one.high_mhz or band.high_mhz, one.low_mhz or band.low_mhz
        width = float(np.hypot(max(one.width_s, band.sample_s), tail))
        top, bottom = ((band.high_mhz - mhz) / span for mhz in edges)
        return one.time_s + tail / 2, one.dm, width, tail / 2, top, bottom

    return np.array([fields(one) for one in candidates], TRACK)


def passes_near(band: Band, source: Tracks, others: Tracks, margin_s: float = 0.0) -> Bools:
    """Whether the tracks cross or nearly touch. The two arrays are broadcast together."""
    top = others["time"] - source["time"]
    bottom = top + (others["dm"] - source["dm"]) * (sweep := band.sweep_s(1.0))
    apart = np.where(top * bottom < 0, 0, np.minimum(np.abs(top), np.abs(bottom)))
    smearing = 2 * sweep / band.channels * (source["dm"] + others["dm"])
    reach = source["width"] + others["width"] + smearing + _WINGS_REACHED * source["wings"]
    return np.asarray(apart < reach + margin_s)


def overlap(band: Band, source: Tracks, others: Tracks, patchiness: float = 1.0) -> Floats:
    """The fraction of one `source`'s S/N that a boxcar along each of the `others` would see.

    With `patchiness`, it is the most that they could see if the source's signal lay in that many
    times less of the band.
    """
    edges = source["top"] + (source["bottom"] - source["top"]) * _PARTS
    delays = band.delay_s(1.0, band.high_mhz - edges * (band.high_mhz - band.low_mhz))
    smears = np.diff(delays) / (np.diff(edges) * band.channels)
    dms = others["dm"][:, None]
    gap = (dms - source["dm"]) * delays + (others["time"][:, None] - source["time"])
    middle, slide = np.abs(gap[:, 1:] + gap[:, :-1]) / 2, np.abs(np.diff(gap))
    core = np.hypot(source["width"], source["dm"] * smears)
    window = np.sqrt(others["width"][:, None] ** 2 + (dms * smears) ** 2)
    fall = source["wings"] + core / 8  # no pulse has sharp edges

    def area_up_to(edge: Floats) -> Floats:
        inside = np.minimum(np.abs(edge), core / 2)
        return np.asarray(
            np.sign(edge) * (inside - fall * np.expm1((inside - np.abs(edge)) / fall))
        )

    reach = (window + slide) / 2
    caught = (area_up_to(middle + reach) - area_up_to(middle - reach)) / (2 * reach)
    seen = caught * np.sqrt(window / core)
    seen *= (others["top"][:, None] < edges[1:]) & (others["bottom"][:, None] > edges[:-1])
    bands = (source["bottom"] - source["top"]) / (others["bottom"] - others["top"])
    return np.asarray(np.minimum(patchiness * seen.mean(axis=1) * np.sqrt(bands), seen.max(axis=1)))


def is_same_burst(band: Band, one: Tracks, others: Tracks) -> Bools:
    is_same = passes_near(band, one, others)
    if is_same.any():
        is_same[is_same] = overlap(band, one, others[is_same]) > _SAME_BURST
    return is_same
