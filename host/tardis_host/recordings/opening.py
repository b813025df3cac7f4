"""Detecting a recording's format from its first bytes, and opening it with the user's options."""

import functools
import math
import os
import stat
import sys
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from io import BufferedReader
from pathlib import Path

from tardis_host.recordings.array import NPY_START, NpyFile
from tardis_host.recordings.base import Recording
from tardis_host.recordings.dada.header import DEFAULT_HEADER_BYTES, is_header
from tardis_host.recordings.dada.reader import DadaPipe, open_dada
from tardis_host.recordings.derived import Averaged, Excerpt
from tardis_host.recordings.joining import Joined
from tardis_host.recordings.sigproc.header import START_BYTES, byte_order, read_header
from tardis_host.recordings.sigproc.reader import Filterbank
from tardis_host.recordings.streams import PeekableStream, new_pipe, receive
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import check_range, coerce_int

STANDARD_INPUT = "-"
POLARISATIONS = ("aabb", "iquv")
_FITS_START = b"SIMPLE  ="
_HDF5_START = b"\x89HDF\r\n"
_UNPACK = "unpack it first, or pipe a filterbank in and give - as the file"
_OTHER_FORMATS = {
    b"\x1f\x8b": f"it is compressed with gzip: {_UNPACK}",
    b"BZh": f"it is compressed with bzip2: {_UNPACK}",
    b"\xfd7zXZ": f"it is compressed with xz: {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"it is compressed with zstd: {_UNPACK}",
    b"PK\x03\x04": f"it is a zip or .npz archive: {_UNPACK}",
    b"version https://": "it is a Git LFS pointer: fetch the recording itself",
}


@dataclass(frozen=True)
class Reading:
    """Which part of a recording to take, and how coarsely.

    - `start_s`: how much to skip. Times still count from the start of the whole recording.
    - `duration_s`: the most to read, or None for all of it.
    - `average_time`, `average_channels`: how many spectra, and how many channels, become one.
    - `polarisations`: `"aabb"` or `"iquv"`, for what a file's products are. None trusts the file.

    Give it to `open_recording`, or call `apply(recording)`, which applies all but the last.
    """

    start_s: float = 0.0
    duration_s: float | None = None
    average_time: int = 1
    average_channels: int = 1
    polarisations: str | None = None

    def __post_init__(self) -> None:
        for name in ("average_time", "average_channels"):
            coerce_int(self, name, "", 1, math.inf)
        check_range("start_s", self.start_s, 0, math.inf)
        check_range("duration_s", self.duration_s or 0, 0, math.inf)
        if self.polarisations not in (None, *POLARISATIONS):
            raise TardisError(
                f"polarisations must be one of {POLARISATIONS}, got {self.polarisations!r}"
            )

    def stored_band(self, band: Band) -> Band:
        """The band that averaging turns into `band`."""
        channels, sample_s = (
            band.channels * self.average_channels,
            band.sample_s / self.average_time,
        )
        return replace(band, channels=channels, sample_s=sample_s)

    def apply(self, recording: Recording) -> Recording:
        if self.start_s or self.duration_s is not None:
            recording = Excerpt(recording, self.start_s, self.duration_s)
        if (self.average_time, self.average_channels) != (1, 1):
            recording = Averaged(recording, self.average_time, self.average_channels)
        return recording


WHOLE = Reading()


def open_recording(
    path: Path | str | Sequence[Path | str], reading: Reading = WHOLE, band: Band | None = None
) -> Recording:
    """Open a SIGPROC, search-mode PSRFITS, HDF5, DADA or .npy file; "-" is standard input.

    Several paths are the parts of one observation. A .npy file needs the `band` of what is read
    from it, and a DADA header may need it to be understood.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not paths:
        raise TardisError("give at least one recording")
    parts = []
    for one in paths:
        first, *others = open_beams(one, reading.polarisations, band and reading.stored_band(band))
        if others:
            raise TardisError(f"{one} holds {1 + len(others)} beams: use `search` or `watch`")
        parts.append(first)
    return reading.apply(parts[0] if len(parts) == 1 else Joined(parts))


def open_beams(path: Path | str, polarisations: str | None, band: Band | None) -> list[Recording]:
    """Each beam of a file, as it is stored. Only DADA has more than one."""
    beams = open_source(path, polarisations, band)
    if isinstance(beams[0], DadaPipe) and len(beams[0].opening.beams) > 1:
        raise TardisError(f"{path} is a stream of several beams: use `watch`, or give plain files")
    return beams


def is_pipe(path: Path | str) -> bool:
    """Whether `path` is a stream that can be read only once."""
    if str(path) == STANDARD_INPUT:
        return True
    with suppress(OSError):
        return not stat.S_ISREG(mode := Path(path).stat().st_mode) and not stat.S_ISDIR(mode)
    return False


def open_source(where: Path | str, polarisations: str | None, band: Band | None) -> list[Recording]:
    """As `open_beams`, but a DADA stream is one DadaPipe, whose pieces hold all its beams."""
    given, stokes = os.fspath(where), None if polarisations is None else polarisations == "iquv"
    name = "stdin" if given == STANDARD_INPUT else given
    try:
        with ExitStack() as cleanup:
            stream = cleanup.enter_context(_stream(given))
            path = None if is_pipe(given) else Path(given).absolute()
            new_pipe()
            beams = _beams(name, path, stream, stokes, band)
            if beams[0].length is None:
                # Do not close it at exit, when a thread may still be blocked reading it.
                weakref.finalize(beams[0], cleanup.pop_all().close).atexit = False
            return beams
    except OSError as error:
        raise TardisError(f"cannot read {name}: {error.strerror or error}") from None
    except TardisError as error:
        raise TardisError(f"cannot read {name}: {error}") from None


def _beams(
    name: str, path: Path | None, stream: BufferedReader, stokes: bool | None, band: Band | None
) -> list[Recording]:
    start = stream.read(START_BYTES)
    if order := byte_order(start):
        return [Filterbank(name, path, stream, read_header(stream, order), stokes)]
    if not start.startswith((_FITS_START, _HDF5_START, NPY_START)):
        if not is_header(start := start + stream.read(DEFAULT_HEADER_BYTES - len(start))):
            raise TardisError(_unsupported_reason(start))
        return open_dada(
            name, path, PeekableStream(functools.partial(receive, stream), start), band, stokes
        )
    if path is None:
        raise TardisError("only a SIGPROC filterbank or DADA can be piped: give the file's name")
    if start.startswith(_FITS_START):
        # Imported here so that other formats do not wait for astropy to load.
        from tardis_host.recordings.psrfits.reader import Psrfits

        return [Psrfits(name, path, stream, stokes)]
    if start.startswith(_HDF5_START):
        from tardis_host.recordings.hdf5 import Hdf5Filterbank  # h5py is also slow to load

        return [Hdf5Filterbank(name, path, stokes)]
    if band is None:
        raise TardisError("a .npy array has no header: give a survey for its band")
    return [NpyFile(name, path, band)]


def _stream(given: str) -> BufferedReader:
    if given != STANDARD_INPUT:
        return Path(given).open("rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise TardisError("nothing is piped in: pipe a filterbank, or give a file's name")
    return os.fdopen(os.dup(sys.stdin.fileno()), "rb")


def _unsupported_reason(start: bytes) -> str:
    for magic, reason in _OTHER_FORMATS.items():
        if start.startswith(magic):
            return reason
    return (
        "it is not a SIGPROC filterbank, PSRFITS, HDF5, DADA or a .npy array"
        if start
        else "it is empty"
    )
