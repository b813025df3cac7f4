"""CPU dedispersers to compare with. Each takes one sample per channel, and detects nothing."""

from collections.abc import Callable
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from tardis_model.planning.plan import Plan

# Runs a dedisperser, and returns the number of output samples per trial.
Benchmark = Callable[[], int]

NUMPY_LOOP = "plain NumPy loop"


def available_peers(plan: Plan, spectra: NDArray[np.uint8]) -> dict[str, Benchmark]:
    """Each peer that is installed, ready to run on (time, channel) `spectra`.

    The data is put in the layout that suits them beforehand, so that is not timed.
    """
    band = plan.survey.band
    dms = [trial.dm for trial in plan.trials]
    delays = np.rint([band.delay_s(dm, band.centres_mhz) / band.sample_s for dm in dms]).astype(int)
    columns = len(spectra) - int(delays.max())
    by_channel = np.ascontiguousarray(spectra.T, dtype=np.float32)

    def numpy_loop() -> int:
        out = np.zeros((len(dms), columns), np.float32)
        for series, trial_delays in zip(out, delays.tolist(), strict=True):
            for channel, delay in zip(by_channel, trial_delays, strict=True):
                series += channel[delay : delay + columns]
        return columns

    def your() -> int:
        from your.candidate import Candidate

        # A Candidate can be made only from a file; these are all that the method reads.
        data = SimpleNamespace(
            data=by_channel.T, chan_freqs=band.centres_mhz, native_tsamp=band.sample_s
        )
        for dm in dms:
            Candidate.dedispersets(data, dm)
        # It shifts circularly, so not every output is a whole sweep, but it computes them all.
        return len(spectra)

    return {NUMPY_LOOP: numpy_loop} | ({"your": your} if find_spec("your") else {})
