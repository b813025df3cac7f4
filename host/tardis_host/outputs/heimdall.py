"""Heimdall's candidate lists."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from tardis_host.outputs.beams import Beam
from tardis_host.outputs.quoted import listed_dm
from tardis_host.recordings.base import DAY_S

_MJD_ZERO = datetime(1858, 11, 17)
_UNDATED_MJD, _LAST_MJD = 40_587, 2_973_483  # 1970, where Heimdall's clock starts, and 9999


def write_cand(path: Path, beam: Beam) -> None:
    lines, dms = [], np.array(beam.result.dms or [0.0])
    for one in sorted(beam.result.candidates, key=lambda one: one.time_s):
        peak, first, last = (beam.sample(s, one.dm) for s in (one.time_s, one.first_s, one.last_s))
        time_s = peak * beam.recording.band.sample_s
        # Not the trial's index, as a DM may have several trials.
        dm_index = np.abs(dms - one.dm).argmin()
        # A fitted peak may lie outside the span of its events, or have no events.
        members = max(one.events, 1), min(first, peak), max(last, peak)
        fields = (f"{one.snr:.2f}", peak, f"{time_s:.6f}", beam.log2_width(one), dm_index)
        lines.append(
            "\t".join(map(str, (*fields, listed_dm(one, beam.result.band), *members))) + "\n"
        )
    path.write_text("".join(lines))


def coincidencer_name(beam: Beam) -> str:
    """The file name that Heimdall's coincidencer expects: UTC start, then beam number from 1."""
    mjd = beam.start_mjd
    seconds = round(DAY_S * (mjd if mjd and 0 < mjd < _LAST_MJD else _UNDATED_MJD), 3)
    return f"{_MJD_ZERO + timedelta(seconds=seconds):%Y-%m-%d-%H:%M:%S}_{beam.number + 1:02d}.cand"
