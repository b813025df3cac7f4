"""What `watch` asks of any source of spectra."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

from tardis_host.live.ring import DeliveryPolicy
from tardis_host.recordings import Recording, Samples
from tardis_host.recordings.base import RecordingMetadata
from tardis_model.survey.band import Band


class Arrival(NamedTuple):
    """(time, channel) `samples`, from the spectrum that is `first` after `start`."""

    beam: int  # counted within the source
    start: float | None  # in Unix seconds
    first: int
    samples: Samples
    header: Recording  # of the observation that they belong to
    first_channel: int = 0


Arrivals = Generator[Arrival | None, None, None]  # None says that nothing has come for a moment


class LiveSource(ABC):
    beams: list[Recording]  # as they are searched; a header that comes later changes them
    stored: Recording | None = None  # the first, before any averaging, if its header has come
    policy: DeliveryPolicy
    states_start = True  # its headers say when the observation began, as a trigger must
    unreadable = 0  # heaps or connections

    @abstractmethod
    def arrivals(self) -> Arrivals: ...

    def close(self) -> None:  # noqa: B027 (most hold nothing)
        """Stop listening. It is called from another thread than the one that reads."""


def expected_header(name: str, band: Band, bits: int = 16) -> Recording:
    """The header of a beam that has sent none, and is taken to be as the survey says."""
    beam = RecordingMetadata()
    beam.name, beam.band, beam.bits = name, replace(band, beams=1), bits
    return beam
