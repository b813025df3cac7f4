"""The binary .mask that PRESTO's rfifind writes."""

import logging
import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tardis_host.inputs.masks import Mask
from tardis_model.errors import TardisError
from tardis_model.survey.limits import FREQUENCY_MHZ, MAX_CHANNELS

MAX_RFIFIND_BYTES = 1 << 30
# Two thresholds, the MJD, an interval's length, the lowest channel's centre and a channel's width;
# then the numbers of channels, intervals and spectra in an interval.
_HEAD = "6d3i"
_HEAD_BYTES = struct.calcsize("<" + _HEAD)

log = logging.getLogger(__name__)


def read_rfifind(path: Path) -> Mask | None:
    """The channels zapped in every interval, or None if the file is not an rfifind mask."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
        if not (order := next((order for order in "<>" if _is_head(head, order)), None)):
            return None
        if path.stat().st_size > MAX_RFIFIND_BYTES:
            raise TardisError(f"{path} is over the limit of {MAX_RFIFIND_BYTES:,} bytes")
        rest = np.fromfile(stream, f"{order}i4")
    *_, lowest_mhz, _, channels, intervals, _ = struct.unpack(order + _HEAD, head)

    def take(count: int, maximum: int) -> NDArray[np.int32]:
        nonlocal rest
        taken, rest = rest[:count], rest[count:]
        if len(taken) != count or ((taken < 0) | (taken > maximum)).any():
            raise TardisError(f"{path} is an rfifind mask that is damaged: run rfifind again")
        return taken

    zapped = take(int(take(1, channels)[0]), channels - 1)
    take(int(take(1, intervals)[0]), intervals - 1)  # whole intervals
    counts = take(intervals, channels)
    partial = counts[counts < channels]  # an interval with every channel zapped lists none
    times_zapped = np.bincount(take(int(partial.sum()), channels - 1), minlength=channels)
    is_masked = (times_zapped >= len(partial)) & (times_zapped > 0)
    is_masked[zapped] = True
    wholly = (intervals - len(partial)) * np.count_nonzero(~is_masked)
    if fraction := (times_zapped[~is_masked].sum() + wholly) / (channels * intervals):
        log.warning(
            "%s also zaps %.2g%% of the data for a part of the time: that is left to the "
            "search's own mask",
            *(path, 100 * fraction),
        )
    numbered = tuple(range(n, n + 1) for n in np.flatnonzero(is_masked).tolist())
    return Mask(path, "lowest", numbered, channel_count=channels, lowest_mhz=lowest_mhz)


def _is_head(head: bytes, order: str) -> bool:
    if len(head) < _HEAD_BYTES:
        return False
    *_, interval_s, lowest_mhz, _, channels, intervals, spectra = struct.unpack(order + _HEAD, head)
    is_band = FREQUENCY_MHZ[0] <= lowest_mhz <= FREQUENCY_MHZ[1] and 1 <= channels <= MAX_CHANNELS
    return bool(is_band and interval_s > 0 and min(intervals, spectra) > 0)
