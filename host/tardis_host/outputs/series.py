"""Dedispersed series on disk: one .npy array, or a SIGPROC .tim or PRESTO .dat for each trial."""

import io
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from tardis_host.outputs.presto import write_inf
from tardis_host.recordings import Recording
from tardis_host.recordings.sigproc.header import pack_header
from tardis_model.dedispersion.dedisperser import sum_dtype
from tardis_model.planning.plan import Plan
from tardis_model.planning.templates import Trial

_TIME_SERIES = 2  # SIGPROC's data_type


class SeriesPiece(NamedTuple):
    """Part of one trial's time series. `start` is in that trial's downsampled samples."""

    trial: int
    start: int
    sums: NDArray[np.signedinteger]


def write_npy(
    path: Path, pieces: Iterable[SeriesPiece], plan: Plan, length: int | None
) -> list[Path]:
    """Write one array (trials, spectra), or with tiers one STEM_step<step>.npy per tier.

    The header is written last, so an interrupted write leaves no valid array.
    """
    dtype, tiers = np.dtype(sum_dtype(plan.runs)), plan.runs.tiers
    paths = [path.with_stem(f"{path.stem}_step{tier.step}") for tier in tiers]
    paths = [path] if tiers[-1].step == 1 else paths

    def header(trials: int, columns: int) -> bytes:
        fields = {"descr": dtype.str, "fortran_order": False, "shape": (trials, columns)}
        npy.write_array_header_1_0(packed := io.BytesIO(), fields)
        return packed.getvalue()

    origin = len(header(0, 0))  # NumPy pads every 2-D array's header to the same length
    with ExitStack() as files:
        streams = [files.enter_context(one.open("wb")) for one in paths]
        each = zip(tiers, streams, strict=True)
        rows = [(stream, row) for tier, stream in each for row in range(tier.runs.trials)]
        if length is None:  # a pipe: where a trial's row starts is known only at the end
            parts = [path.with_name(f"{path.name}.{trial}") for trial in range(len(rows))]
            lengths = _append(parts, pieces, dtype)
            for trial, (stream, row) in enumerate(rows):
                stream.seek(origin + row * lengths[trial] * dtype.itemsize)
                with parts[trial].open("rb") as part:
                    shutil.copyfileobj(part, stream)
                parts[trial].unlink()
        else:
            lengths = Counter(dict(enumerate((-(-length // plan.runs.steps)).tolist())))
            for trial, start, sums in pieces:
                stream, row = rows[trial]
                stream.seek(origin + (row * lengths[trial] + start) * dtype.itemsize)
                stream.write(sums.astype(dtype, copy=False).tobytes())
        for tier, stream in zip(tiers, streams, strict=True):
            stream.seek(0)
            stream.write(header(tier.runs.trials, lengths[tier.trials.start]))
    return paths


def write_tim(
    stem: Path, pieces: Iterable[SeriesPiece], plan: Plan, recording: Recording
) -> list[Path]:
    """STEM_DM<dm>.tim for each trial that has any samples."""
    paths = _paths(stem, plan, ".tim")

    def header(trial: int) -> bytes:
        return _tim_header(recording, plan.trials[trial])

    return [paths[trial] for trial in sorted(_append(paths, pieces, np.dtype("<f4"), header))]


def write_dat(
    stem: Path, pieces: Iterable[SeriesPiece], plan: Plan, recording: Recording
) -> list[Path]:
    """STEM_DM<dm>.dat and .inf for each trial that has any samples."""
    paths, band = _paths(stem, plan, ".dat"), recording.band
    lengths = _append(paths, pieces, np.dtype("<f4"))
    for trial, length in lengths.items():
        one, inf = plan.trials[trial], paths[trial].with_suffix(".inf")
        sample_s = one.stepped(band).sample_s
        early_s = band.delay_s(one.dm, band.centres_mhz[0])
        note = f"Times are at the band's top edge, {early_s:.3g} s before the highest channel's."
        write_inf(inf, recording, one.dm, recording.start_mjd, length, sample_s, note)
    return [paths[trial] for trial in sorted(lengths)]


def _paths(stem: Path, plan: Plan, suffix: str) -> list[Path]:
    names = [f"{stem.name}_DM{trial.dm:.2f}" for trial in plan.trials]
    if len(set(names)) < len(names):  # several pulse shapes or tiers per DM, or very close DMs
        names = [f"{stem.name}_trial{n}_DM{trial.dm:.2f}" for n, trial in enumerate(plan.trials)]
    return [stem.with_name(name + suffix) for name in names]


def _append(
    paths: Sequence[Path],
    pieces: Iterable[SeriesPiece],
    dtype: np.dtype[np.generic],
    header: Callable[[int], bytes] = lambda _: b"",
) -> Counter[int]:
    """Append each piece to its trial's file, and return the length of each series.

    Files are reopened for each piece, as there can be more trials than the limit on open files.
    """
    lengths: Counter[int] = Counter()
    for trial, start, sums in pieces:
        with paths[trial].open("ab") as stream:
            stream.write((b"" if start else header(trial)) + sums.astype(dtype).tobytes())
        lengths[trial] += len(sums)
    return lengths


def _tim_header(recording: Recording, trial: Trial) -> bytes:
    band, pointing = trial.stepped(recording.band), recording.pointing
    return pack_header(
        {
            "source_name": recording.source_name or "unknown",
            "telescope_id": pointing.telescope_id,
            "machine_id": 0,
            "data_type": _TIME_SERIES,
            "barycentric": 0,
            "src_raj": pointing.ra_hhmmss,
            "src_dej": pointing.dec_ddmmss,
            "refdm": trial.dm,
            "fch1": band.high_mhz,  # the reference frequency of the times
            "foff": band.low_mhz - band.high_mhz,
            "nchans": 1,
            "nifs": 1,
            "nbits": 32,
            "tstart": recording.start_mjd or 0.0,
            "tsamp": band.sample_s,
        }
    )
