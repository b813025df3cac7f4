"""A channel mask in any tool's convention, and its mapping to a recording's channels."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tardis_host.recordings import Recording
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

Order = Literal["highest", "lowest", "file"]  # where channel 0 is
_CHANNEL_0 = {
    "highest": "the highest in frequency",
    "lowest": "the lowest in frequency",
    "file": "the first in the file",
}
_EDGE = 1e-3  # in channels: a smaller overlap is rounding in the header, and masks nothing

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Mask:
    path: Path
    order: Order = "highest"
    numbered: tuple[range, ...] = ()
    ranges_mhz: tuple[tuple[float, float], ...] = ()
    channel_count: int | None = None  # of the recording that the mask was made for, if known
    lowest_mhz: float | None = None  # the centre of that recording's lowest channel

    def channels(self, recording: Recording) -> tuple[int, ...]:
        """The masked channels of an unaveraged recording, with 0 the highest in frequency."""
        band, places = recording.band, recording.file_channels
        if self.order != "file":
            places = np.arange(band.channels) if self.order == "highest" else np.sort(places)[::-1]
        self._check(band, len(places))
        is_masked = self._in_ranges(band)
        for numbers in set(self.numbered):
            is_masked[places[numbers.start : numbers.stop : numbers.step]] = True
        if not is_masked.any():
            log.warning("%s masks no channel of %s", self.path, recording.name)
        return tuple(np.flatnonzero(is_masked).tolist())

    def _check(self, band: Band, count: int) -> None:
        if self.channel_count not in (None, count):
            raise TardisError(
                f"{self.path} is for {self.channel_count} channels, and the recording has {count}: "
                "use a mask made for this band"
            )
        lowest_mhz = band.centres_mhz[-1]
        if self.lowest_mhz is not None and abs(self.lowest_mhz - lowest_mhz) > band.channel_mhz:
            raise TardisError(
                f"{self.path} is for channels from {self.lowest_mhz:g} MHz up, and the recording's "
                f"are from {lowest_mhz:g}: use a mask made for this band"
            )
        if (last := max((numbers[-1] for numbers in self.numbered), default=0)) >= count:
            could_be_mhz = band.low_mhz <= last <= band.high_mhz
            raise TardisError(
                f"{self.path} lists channel {last}, but channels run from 0, "
                f"{_CHANNEL_0[self.order]}, to {count - 1}: "
                + ("give --mask-as mhz for frequencies" if could_be_mhz else "correct the mask")
            )

    def _in_ranges(self, band: Band) -> NDArray[np.bool_]:
        """Mask every channel that overlaps a range, or contains a single listed frequency."""
        is_masked, outside = np.zeros(band.channels, np.bool_), 0
        for low_mhz, high_mhz in set(self.ranges_mhz):
            top, bottom = ((band.high_mhz - mhz) / band.channel_mhz for mhz in (high_mhz, low_mhz))
            first = np.floor(top + _EDGE)
            first, end = np.clip([first, max(first + 1, np.ceil(bottom - _EDGE))], 0, band.channels)
            is_masked[int(first) : int(end)] = True
            outside += first == end
        if outside:
            log.warning(
                "%s: %d of its frequencies or ranges lie outside the band, %g to %g MHz",
                *(self.path, outside, band.low_mhz, band.high_mhz),
            )
        return is_masked
