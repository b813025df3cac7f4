"""Telling which candidates come from an injected burst."""

from collections.abc import Sequence

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.tracks import Tracks, is_same_burst, overlap, passes_near, tracks_of
from tardis_host.recordings.injected import Injection
from tardis_model.survey.band import Band

_ECHO_FACTOR, _NOISE_SNR = 2, 5  # the overlap is only approximate, and noise adds to it


def recovered(burst: Injection, candidates: Sequence[Candidate], band: Band) -> Candidate | None:
    """The best candidate that is this burst, if any is."""
    is_same = is_same_burst(band, _track(burst, band), tracks_of(candidates, band))
    return min(
        (candidates[n] for n in np.flatnonzero(is_same).tolist()), key=Candidate.rank, default=None
    )


def may_come_from(burst: Injection, candidate: Candidate, band: Band) -> bool:
    """Whether it is this burst, or could be a part of it that was seen at another DM."""
    ours, theirs = _track(burst, band), tracks_of([candidate], band)
    most = _ECHO_FACTOR * burst.snr * overlap(band, ours, theirs) + _NOISE_SNR
    is_part = passes_near(band, ours, theirs) & (candidate.snr < most)
    return bool((is_part | is_same_burst(band, ours, theirs))[0])


def _track(burst: Injection, band: Band) -> Tracks:
    time_s, pulse = burst.time_s, burst.pulse
    ideal = Candidate(
        *(time_s, burst.dm, burst.snr, pulse.width_s, 0, 0, 0, time_s, time_s),
        scattering_s=pulse.scattering_s,
        low_mhz=burst.low_mhz,
        high_mhz=burst.high_mhz,
    )
    track: Tracks = tracks_of([ideal], band)[0]
    return track
