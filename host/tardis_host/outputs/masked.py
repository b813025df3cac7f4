"""Describing which channels, and how much of the data, a search left out."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tardis_host.candidates.result import SearchResult
from tardis_host.support.digits import significant
from tardis_model.survey.band import Band


def masked_by_user(result: SearchResult) -> str:
    return _described(result.band, result.user_mask)


def masked_by_search(result: SearchResult) -> str:
    return _described(result.band, channels_masked_by_search(result))


def channels_masked_by_search(result: SearchResult) -> list[int]:
    """The channels masked for most of the time, other than those in the user's mask."""
    searched = result.searched.values.mean(axis=1)
    channels = np.flatnonzero(searched < 0.5 * searched.max())
    return list(map(int, np.setdiff1d(channels, result.user_mask)))


def unsearched(*results: SearchResult) -> str:
    """The percentage of all samples that were not searched, in total and by cause."""
    causes = Counter[str]()
    for result in results:
        causes.update(result.unsearched_s)
    seconds, whole_s = sum(causes.values()), sum(result.duration_s for result in results)
    each = "; ".join(
        f"{significant(100 * part / whole_s)}% {cause}" for cause, part in causes.most_common()
    )
    return f"{significant(100 * seconds / whole_s)}% of the data ({each})" if causes else "none"


def _described(band: Band, channels: Sequence[int]) -> str:
    """The channels as ranges between their edge frequencies, in the syntax of a mask file."""
    if not channels:
        return "none"
    rising = band.channels - 1 - np.unique(channels)[::-1]
    digits = max(0, 2 - math.floor(math.log10(band.channel_mhz)))

    def edge(number: int) -> str:
        return np.format_float_positional(
            band.low_mhz + number * band.channel_mhz, digits, trim="-"
        )

    runs = np.split(rising, np.flatnonzero(np.diff(rising) > 1) + 1)
    ranges = ", ".join(f"{edge(run[0])}-{edge(run[-1] + 1)}" for run in runs)
    return f"{ranges} MHz ({len(rising)} of {band.channels} channels)"
