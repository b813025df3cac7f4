"""Compiling and loading the search's code before any real burst has to wait for it."""

from dataclasses import replace

import numpy as np

from tardis_host.engines.choice import Engine
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import search_recording
from tardis_host.recordings import ArrayRecording
from tardis_host.recordings.simulated import Burst, simulate
from tardis_model.planning.plan import Plan


def warm_up(plan: Plan, options: SearchOptions, threads: int, bits: int) -> None:
    """Find a simulated burst in samples of the same type as the sources'."""
    band, trial = replace(plan.survey.band, beams=1), plan.trials[0]
    burst = Burst(trial.dm, 512 * band.sample_s, 3 * options.snr, trial.pulse)
    samples = np.concatenate(list(simulate(band, 1024, [burst], seed=0))).astype(np.uint16)
    recording = ArrayRecording(samples if bits <= 8 else 16 * samples, band)
    search_recording(recording, plan, Engine(threads=threads), replace(options, clip=False))
