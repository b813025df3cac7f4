"""What refinement tells the sifter."""

from typing import NamedTuple

from tardis_host.candidates.candidate import Candidate


class Finding(NamedTuple):
    """What was found at one of the chain's candidates."""

    leader: Candidate
    pulse: Candidate | None  # the fitted pulse, if there is one
    row: Candidate | None = None  # to be listed
    is_new: bool = False  # the pulse had not been found before
