"""What is said of one burst."""

import json
import math
from dataclasses import dataclass

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.shape import law_of
from tardis_host.outputs.beams import BeamHeader
from tardis_host.outputs.candidate_list import Fields
from tardis_host.support.utc import utc_text

JSON_VERSION = 1
_TAILS = 3  # time constants, which hold 95% of it
_TEXT = ("file", "flag", "source", "known_source")


@dataclass(frozen=True)
class Announcement:
    candidate: Candidate
    beam: BeamHeader  # the strongest
    fields: Fields  # as in candidates.csv
    origin: float  # the Unix time from which `time_s` counts
    swept: float  # when the end of its sweep came in, by `time.monotonic`

    @property
    def unix(self) -> float:
        """At the band's top edge."""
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
        """Of its files."""
        moment = utc_text(self.unix, "%Y%m%dT%H%M%S.%f")[:-3]
        return f"candidate-{moment}-beam{self.beam.number:02d}-dm{self.candidate.dm:.0f}"

    def json_line(self, is_trigger: bool) -> str:
        values = {key: _typed(key, text) for key, text in self.fields.items()}
        more = {"utc": utc_text(self.unix), "name": self.name, "trigger": is_trigger}
        return json.dumps({"version": JSON_VERSION} | values | more)


def _typed(key: str, text: str) -> object:
    if key == "beams":
        return [int(beam) for beam in text.split()]
    if key in _TEXT:
        return text
    try:
        number = int(text) if key == "beam" else float(text or "nan")
    except ValueError:
        return text
    return number if math.isfinite(number) else None
