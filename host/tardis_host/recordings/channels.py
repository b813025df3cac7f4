"""From a file's channel frequencies to a band of equal channels, highest first."""

import numpy as np

from tardis_host.recordings.base import Samples
from tardis_model.arrays import Floats
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import MAX_CHANNELS

_GRID_TOLERANCE = 0.05  # of a channel
_MAX_SLOTS_PER_CHANNEL = 8
_SAMPLE_TOLERANCE = 1e-4  # relative; it changes a DM by the same fraction


class ChannelOrder:
    """Stored channels may come in any order, with some left out, but must lie on an even grid.

    `slots` gives the band's channel for each stored one.
    """

    def __init__(self, centres_mhz: Floats, width_mhz: float, sample_s: float) -> None:
        """`width_mhz` is used only for a single channel; otherwise the centres give the width."""
        if not 0 < sample_s < np.inf:
            raise TardisError(f"its sample time is {sample_s} s: correct the header")
        if not np.isfinite(centres_mhz).all():
            raise TardisError("its channel frequencies are not numbers: correct the header")
        if len(centres_mhz) > 1:
            self.slots = _slots(centres_mhz)
            width_mhz = np.ptp(centres_mhz) / self.slots.max()
        else:
            self.slots = np.zeros(1, np.int64)
        half_mhz = abs(width_mhz) / 2
        low_mhz, high_mhz = centres_mhz.min() - half_mhz, centres_mhz.max() + half_mhz
        if not 0 < low_mhz < high_mhz < np.inf:
            raise TardisError(
                f"its band runs from {low_mhz:g} to {high_mhz:g} MHz: correct the header"
            )
        self.band = Band(float(low_mhz), float(high_mhz), int(self.slots.max()) + 1, sample_s)
        steps = np.diff(self.slots)
        self._stride = 1 if (steps == 1).all() else -1 if (steps == -1).all() else 0

    def arrange(self, stored: Samples) -> Samples:
        """Put (time, stored channel) in the band's order. Channels left out are zero."""
        if self._stride:
            return np.ascontiguousarray(stored[:, :: self._stride])
        arranged = np.zeros((len(stored), self.band.channels), stored.dtype)
        arranged[:, self.slots] = stored
        return arranged


def check_channel_count(channels: int) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise TardisError(
            f"its header gives {channels:,} channels, and the limits are 1 to {MAX_CHANNELS:,}"
        )


def _slots(centres_mhz: Floats) -> Samples:
    """Each channel's place on the grid, counted from the top."""
    order = np.argsort(-centres_mhz)
    with np.errstate(all="ignore"):  # whatever goes wrong here fails the test below
        gaps_mhz = -np.diff(centres_mhz[order])
        # Round each gap separately: float32 centres give too imprecise a width to extrapolate.
        places = np.append(0, np.cumsum(np.rint(gaps_mhz / gaps_mhz.min())))
        width_mhz = gaps_mhz.sum() / places[-1]
        errors_mhz = centres_mhz[order[0]] - centres_mhz[order] - places * width_mhz
        rounding_mhz = np.finfo(np.float32).eps * centres_mhz.max()
        is_even = np.abs(errors_mhz).max() <= max(_GRID_TOLERANCE * width_mhz, rounding_mhz)
    if not is_even or places[-1] >= min(_MAX_SLOTS_PER_CHANNEL * len(places), MAX_CHANNELS):
        raise TardisError(
            f"its channels are {gaps_mhz.min():g} to {gaps_mhz.max():g} MHz apart, and not on one "
            "even grid: split it into evenly spaced sub-bands, or correct the header"
        )
    slots = np.empty(len(places), np.int64)
    slots[order] = places
    return slots


def is_same_band(one: Band, other: Band) -> bool:
    """Whether two bands agree, to within the rounding in a header or a survey file."""
    edges_mhz = max(abs(one.low_mhz - other.low_mhz), abs(one.high_mhz - other.high_mhz))
    return (
        one.channels == other.channels
        and edges_mhz <= max(_GRID_TOLERANCE * one.channel_mhz, 1e-6 * one.high_mhz)
        and abs(one.sample_s / other.sample_s - 1) <= _SAMPLE_TOLERANCE
    )


def channels_below(one: Band, other: Band) -> int | None:
    """By how many channels `other` starts below `one`, or None if they are not on one grid."""
    below = round((one.high_mhz - other.high_mhz) / one.channel_mhz)
    high_mhz = one.high_mhz - below * one.channel_mhz
    errors_mhz = (
        high_mhz - other.high_mhz,
        high_mhz - other.channels * one.channel_mhz - other.low_mhz,
    )
    # The rounding of one band's edges grows as its grid is carried beyond them.
    rounding_mhz = 1e-6 * one.high_mhz * max(1, abs(below) / one.channels)
    is_on_grid = max(map(abs, errors_mhz)) <= max(_GRID_TOLERANCE * one.channel_mhz, rounding_mhz)
    is_in_step = abs(one.sample_s / other.sample_s - 1) <= _SAMPLE_TOLERANCE
    return below if is_on_grid and is_in_step else None
