"""What is said of one burst."""

import math
from dataclasses import dataclass
from typing import Any

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.shape import law_of
from tardis_host.outputs.beams import BeamHeader
from tardis_host.outputs.candidate_list import Fields, Kind, Values, as_text
from tardis_host.support.utc import utc_text

JSON_VERSION = 1
INJECTED = "injected"  # the flag of a health check's burst, which comes before any other
NAME_TIME_FORM = "%Y%m%dT%H%M%S.%f"
_TAILS = 3  # time constants, which hold 95% of a scattering tail


@dataclass(frozen=True)
class Announcement:
    candidate: Candidate
    beam: BeamHeader  # the strongest
    values: Values  # its row of candidates.csv
    origin: float  # the Unix time from which `time_s` counts
    swept: float  # when the end of its sweep came in, by `time.monotonic`
    galactic_dm: float | None = None  # along its line of sight, if that was asked for and is known

    @property
    def fields(self) -> Fields:
        return as_text(self.values)

    @property
    def kind(self) -> Kind:
        return Kind.of(self.candidate.flag, self.values["known_source"])

    @property
    def is_dated(self) -> bool:
        """Whether its time is known. If not, `unix` is a guess that only names its files."""
        return self.beam.result.start_mjd is not None

    @property
    def unix(self) -> float:
        """Its time at the band's top edge."""
        return self.origin + self.candidate.time_s

    @property
    def sweep_s(self) -> float:
        return self.beam.result.band.sweep_s(self.candidate.dm)

    @property
    def tail_s(self) -> float:
        """For how long scattering keeps it in the lowest channel after the sweep."""
        scale = law_of(self.beam.result.band).tails[-1]
        return float(_TAILS * scale * (self.candidate.scattering_s or 0))

    @property
    def name(self) -> str:
        """The name of its files, without a suffix."""
        moment = utc_text(self.unix, NAME_TIME_FORM)[:-3]
        return f"candidate-{moment}-beam{self.beam.number:02d}-dm{self.candidate.dm:.0f}"

    def as_json(self, is_trigger: bool) -> dict[str, Any]:
        values = {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in self.values.items()
        }
        utc = utc_text(self.unix) if self.is_dated else None
        more: dict[str, Any] = {"utc": utc, "name": self.name, "trigger": is_trigger}
        more["galactic_dm"] = self.galactic_dm and round(self.galactic_dm, 1)
        return {"version": JSON_VERSION} | values | more
