"""Candidate cut-outs in FETCH's .h5 format, made from the raw samples as `your` makes them."""

import math
from pathlib import Path

import h5py
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from tardis_host.candidates.candidate import Candidate
from tardis_host.outputs.beams import Beam
from tardis_host.recordings import Recording
from tardis_host.recordings.base import chunk_spectra
from tardis_host.support.printable import printable
from tardis_model.arrays import Floats

CUTOUT_BINS = 256  # the number of time bins, channels and DMs in a cut-out
CUTOUT_BYTES = 2 * 4 * CUTOUT_BINS**2
MAX_HELD_VALUES = 1 << 26  # longer data is averaged in time until it fits


def write_cutout(path: Path, candidate: Candidate, beam: Beam) -> None:
    recording, width = beam.recording, 1 << beam.log2_width(candidate)
    band, time_s = recording.band, beam.first_channel_s(candidate)
    centres_mhz = band.centres_mhz[recording.file_channels]
    waterfall, plane, bin_samples = _waterfall_and_plane(
        candidate, beam, time_s - recording.offset_s, width
    )
    start_mjd, position = beam.start_mjd or 0.0, recording.pointing.position_deg
    numbers = f"tcand_{time_s:.7f}_dm_{candidate.dm:.5f}_snr_{candidate.snr:.5f}"
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(
            cand_id=f"cand_tstart_{start_mjd:.12f}_{numbers}",
            tcand=time_s,
            dm=candidate.dm,
            snr=candidate.snr,
            width=width,
            label=0,
            dm_opt=-1,
            snr_opt=-1,
            kill_mask=beam.is_masked,
            rfi_mask=[False],
            filelist=[printable(one) for one in recording.paths or [recording.name]][:1000],
            filename=printable(recording.path or recording.name),
            basename=printable(Path(recording.name).stem),
            source_name=printable(recording.source_name),
            ra_deg=position[0] if position else math.nan,
            dec_deg=position[1] if position else math.nan,
            tstart=start_mjd,
            tsamp=band.sample_s,
            nspectra=beam.spectra,
            fch1=centres_mhz[0],
            foff=math.copysign(band.channel_mhz, centres_mhz[-1] - centres_mhz[0]),
            nchans=len(centres_mhz),
            bin_s=bin_samples * band.sample_s,
        )
        for name, picture, axes in (
            ("data_freq_time", waterfall, ("time", "frequency")),
            ("data_dm_time", plane, ("dm", "time")),
        ):
            data = file.create_dataset(name, data=_standardised(picture), compression="gzip")
            data.dims[0].label, data.dims[1].label = axes


def _waterfall_and_plane(
    candidate: Candidate, beam: Beam, time_s: float, width: int
) -> tuple[Floats, Floats, int]:
    """Return the waterfall, the DM-time plane and the number of samples per time bin.

    The waterfall is (time, channel) at the candidate's DM. The plane is (DM, time), from 0 to twice
    that DM.
    """
    band, order = beam.recording.band, beam.recording.file_channels
    delays = band.delay_s(candidate.dm, band.centres_mhz[order]) / band.sample_s
    delays -= delays[0]
    bin_samples = max(1, width // 2)
    # Read one sweep either side of the burst. At higher DMs the shifted samples wrap around.
    reach = float(np.ptp(delays)) + width
    length = max(int(2 * reach), CUTOUT_BINS * bin_samples)
    step = 1 << max(0, math.ceil(math.log2(length * len(order) / MAX_HELD_VALUES)))
    per_bin = max(1, bin_samples // step)
    spare_bins = (max(length, CUTOUT_BINS * per_bin * step) - int(2 * reach)) // (
        2 * per_bin * step
    )
    start = int(time_s / band.sample_s - reach + 1e-6) - spare_bins * per_bin * step
    length = max(length // step, CUTOUT_BINS * per_bin)
    channels, levels = _read_averaged(beam.recording, start, length, step)
    channels[beam.is_masked] = levels[beam.is_masked] = 0

    shifts = np.rint(np.outer([1, *np.linspace(0, 2, CUTOUT_BINS)], delays / step)).astype(np.int64)
    starts = (per_bin * (math.ceil(length / per_bin) // 2 - CUTOUT_BINS // 2) + shifts) % length
    waterfall, plane = np.empty((CUTOUT_BINS, len(order))), np.zeros((CUTOUT_BINS, CUTOUT_BINS))
    for channel, samples in enumerate(channels):
        around = np.append(0, np.resize(samples, length + (CUTOUT_BINS + 1) * per_bin))
        prefix = np.cumsum(around, dtype=np.float64) / per_bin
        means = prefix[per_bin:] - prefix[:-per_bin]
        rows = sliding_window_view(means, CUTOUT_BINS * per_bin)[:, ::per_bin][starts[:, channel]]
        waterfall[:, channel] = rows[0] + levels[channel]
        plane += rows[1:]
    return _resized(waterfall), plane, per_bin * step


def _read_averaged(
    recording: Recording, start: int, count: int, step: int
) -> tuple[NDArray[np.float32], Floats]:
    """Read `count` averages of `step` spectra, and subtract each channel's median.

    Returns the data as (file channel, time), and the medians. Missing spectra count as the median.
    """
    order = recording.file_channels
    values, levels = np.zeros((len(order), count), np.float32), None
    piece = chunk_spectra(recording.band.channels)
    for first in range(max(start, 0), min(start + count * step, recording.length or 0), piece):
        spectra = recording.read(first, min(piece, start + count * step - first))
        if not len(recorded := np.flatnonzero(spectra.any(axis=1))):
            continue
        spectra = spectra[recorded][:, order]
        if levels is None:
            levels = np.median(spectra[:: max(1, len(spectra) // 2048)].astype(np.float64), axis=0)
        columns, firsts = np.unique((first - start + recorded) // step, return_index=True)
        values[:, columns] += np.add.reduceat((spectra - levels) / step, firsts).T
    return values, np.zeros(len(order)) if levels is None else levels


def _resized(waterfall: Floats) -> Floats:
    """Resample to CUTOUT_BINS channels: anti-alias filter, then interpolate with zero padding."""
    shrink = waterfall.shape[1] / CUTOUT_BINS
    smooth = ndimage.gaussian_filter(waterfall, (0, max(0, (shrink - 1) / 2)), mode="constant")
    resized = ndimage.zoom(smooth, (1, 1 / shrink), order=1, mode="grid-constant", grid_mode=True)
    return np.asarray(resized.clip(waterfall.min(), waterfall.max()))


def _standardised(picture: Floats) -> NDArray[np.float32]:
    return np.asarray((picture - np.median(picture)) / (picture.std() or 1), np.float32)
