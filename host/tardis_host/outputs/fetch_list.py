"""fetch.csv, from which `your_candmaker.py` makes the files that FETCH reads."""

import glob
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tardis_host.candidates.coincidence import Row
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.csv_files import write_csv
from tardis_host.outputs.quoted import listed_dm
from tardis_host.recordings.joining import Joined
from tardis_host.support.printable import printable

_HEADER = ("file", "snr", "stime", "width", "dm", "label", "chan_mask_path", "num_files")
_SUFFIXES = {"SIGPROC": (".fil",), "PSRFITS": (".fits", ".sf")}  # `your` tells formats by suffix

log = logging.getLogger(__name__)


def write_fetch(
    scratch: Path, directory: Path, rows: Sequence[Row], beams: Mapping[int, Beam]
) -> int:
    """Write fetch.csv in `scratch`, with paths that are valid once it moves to `directory`.

    Returns the number of rows left out. Flagged rows are included, for FETCH to classify.
    """
    seen = [beams[number] for number in sorted({row.beam for row in rows})]
    files = {beam.number: _file(beam, scratch, directory) for beam in seen}
    masks: dict[int, str] = {}
    lines = []
    for row in rows:
        one, beam = row.candidate, beams[row.beam]
        recording, time_s, file = beam.recording, beam.first_channel_s(one), files[row.beam]
        sample = int(time_s / recording.band.sample_s)
        if not file and isinstance(recording, Joined) and recording.sub_bands == 1:
            # `your` cannot join these files, but it may open the one in which the sweep begins.
            recording, first = recording.part_at(sample)
            time_s, sample = time_s - first * recording.band.sample_s, sample - first
            spelt = [str(path.resolve()) for path in recording.paths]
            file = spelt[0] if _opens(spelt, _SUFFIXES.get(recording.format, ())) else ""
        if not file:
            continue
        if row.beam not in masks:
            masks[row.beam] = _mask(beam, scratch, directory)
        if 0 < sample < (recording.length or 0):  # `your` ignores gaps in the recording
            time_s -= (sample - recording.recorded_before(sample)) * recording.band.sample_s
        numbers = f"{one.snr:.2f}", f"{time_s:.6f}", beam.log2_width(one)
        dm = listed_dm(one, beam.result.band)
        lines.append((file, *numbers, dm, 0, masks[row.beam], len(recording.paths)))
    if any(masks.values()):
        log.info(
            "fetch.csv names a mask, which `your` 0.6.7 cannot read with NumPy 1.24 or later: "
            "add --cutouts to get FETCH's files"
        )
    write_csv(scratch / "fetch.csv", _HEADER, lines)
    return len(rows) - len(lines)


def _file(beam: Beam, scratch: Path, directory: Path) -> str:
    """A path by which `your` can open the beam's files, via symlinks if needed; else empty."""
    paths, suffixes = beam.recording.paths, _SUFFIXES.get(beam.recording.format)
    if not paths or not suffixes:
        return ""
    for spelt in ([str(path.resolve()) for path in paths], [str(path) for path in paths]):
        if _opens(spelt, suffixes):
            return spelt[0]
    marks = [f"-{n:04d}" for n in range(len(paths))] if len(paths) > 1 else [""]
    names = [f"{beam.stem}.link{mark}{suffixes[0]}" for mark in marks]
    try:
        for name, path in zip(names, paths, strict=True):
            (scratch / name).symlink_to(path.resolve())
    except OSError:  # not every file system has links
        return ""
    return _path_of(names[0], directory, is_pattern=len(names) > 1)


def _opens(paths: list[str], suffixes: Sequence[str]) -> bool:
    stem, suffix = os.path.splitext(paths[0])  # noqa: PTH122 (as `your` splits it)
    if suffix not in suffixes or printable(paths[0]) != paths[0]:
        return False
    # `your` finds the other files of a set by the stem without its last five characters.
    return len(paths) == 1 or sorted(glob.glob(f"{stem[:-5]}*fits")) == paths  # noqa: PTH207


def _mask(beam: Beam, scratch: Path, directory: Path) -> str:
    if not (channels := np.flatnonzero(beam.is_masked)).size:
        return ""
    np.savetxt(scratch / (name := f"{beam.stem}.badchans"), channels, fmt="%d")
    return _path_of(name, directory)


def _path_of(name: str, directory: Path, is_pattern: bool = False) -> str:
    """The absolute path if it is safe to write, or else the path relative to the list."""
    path = str(directory.resolve() / name)
    return (
        path if printable(path) == path and not (is_pattern and glob.escape(path) != path) else name
    )
