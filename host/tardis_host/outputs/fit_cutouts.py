"""A fitted burst's samples, for other programs to fit."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from tardis_host.candidates.refinement.burst_fit import BurstFit
from tardis_host.candidates.refinement.shape import SCATTERING_INDEX
from tardis_host.recordings import Recording
from tardis_host.recordings.base import DAY_S
from tardis_host.recordings.derived import Excerpt
from tardis_host.recordings.sigproc.writer import write_excerpt

_MARGIN_S = 0.5
_FWHM_SIGMAS = math.sqrt(8 * math.log(2))


def write_raw(path: Path, fit: BurstFit, recording: Recording) -> None:
    """A filterbank of the samples as they were read, with the whole sweep and noise either side."""
    window, band = fit.patch.shape, recording.band
    margin_s = max(_MARGIN_S, 2 * window.width * band.sample_s)
    start_s = max(window.time * band.sample_s - margin_s, 0)
    end_s = window.time * band.sample_s + band.sweep_s(window.dm) + margin_s
    part = Excerpt(recording, start_s, end_s - start_s)
    write_excerpt(
        path, part, band, 8 * np.dtype(part.dtype).itemsize, part.chunks(), part.start_mjd
    )


def write_fitburst(path: Path, fit: BurstFit, recording: Recording) -> None:
    """fitburst's generic format: dedispersed, lowest channel first, with this fit as the guess."""
    patch, band, shape = fit.patch, recording.band, fit.strongest.shape
    cutout, bin_s = patch.cutout, patch.cutout.step * band.sample_s
    means, filled = cutout.recorded
    is_off = np.repeat(patch.weights > 0, patch.group, axis=1)[:, : band.channels]
    is_off &= filled > 0
    is_off[fit.rows] = False
    noise = np.ma.masked_array(means, ~is_off, dtype=np.float64)
    sigmas = (means[fit.rows] - noise.mean(axis=0)) / noise.std(axis=0) * (filled[fit.rows] > 0)
    data = np.ma.filled(sigmas, 0).T[::-1]
    first = patch.shape.time + cutout.step * (fit.rows.start - cutout.bins // 2)  # a bin's centre
    middle_mhz, count = (band.low_mhz + band.high_mhz) / 2, len(fit.components)
    start_s = first * band.sample_s + float(band.delay_s(shape.dm, middle_mhz))
    metadata = {
        "bad_chans": np.flatnonzero(~data.any(axis=1)).tolist(),
        "freqs_bin0": band.low_mhz,  # its reader adds half a channel
        "is_dedispersed": True,
        "num_freq": data.shape[0],
        "num_time": data.shape[1],
        "times_bin0": recording.start_mjd + start_s / DAY_S if recording.start_mjd else 0.0,
        "res_freq": band.channel_mhz,
        "res_time": bin_s,
    }
    shared = {"dm": shape.dm, "dm_index": -2.0, "ref_freq": middle_mhz}
    shared |= {
        "scattering_timescale": shape.tail * band.sample_s,
        "scattering_index": -float(SCATTERING_INDEX),
    }
    shared |= {"spectral_index": 0.0, "spectral_running": 0.0}
    guess = {name: [value] * count for name, value in shared.items()} | {
        "amplitude": np.log10(fit.images.mean(axis=2).max(axis=1).clip(0.01)).tolist(),
        "arrival_time": [float(one.shape.time - first) * band.sample_s for one in fit.components],
        "burst_width": [
            float(one.shape.spreads[one.shape.middle]) * band.sample_s / _FWHM_SIGMAS
            for one in fit.components
        ],
    }
    entries: dict[str, Any] = {"data_full": data, "metadata": metadata, "burst_parameters": guess}
    np.savez(path, **entries)
