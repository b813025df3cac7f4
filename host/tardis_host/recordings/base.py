"""The interface common to recordings of every format."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_host.support.angles import from_packed
from tardis_model.survey.band import Band

Samples = NDArray[Any]  # (time, channel) of uint8, uint16 or float32

CHUNK_VALUES = 1 << 21
FLOAT_BITS = 32
DAY_S = 86_400
# SIGPROC's numbers, with PRESTO's names for them.
TELESCOPES = {
    1: "Arecibo",
    2: "Ooty",
    3: "Nancay",
    4: "Parkes",
    5: "Jodrell",
    6: "GBT",
    7: "GMRT",
    8: "Effelsberg",
    9: "ATA",
    10: "SRT",
    11: "LOFAR",
    12: "VLA",
    20: "CHIME",
    21: "FAST",
    30: "MWA",
    64: "MeerKAT",
    65: "KAT-7",
}


def sum_bits(bits: int, terms: int) -> int:
    """The bit depth of a sum of `terms` samples."""
    needed = (terms * ((1 << bits) - 1)).bit_length()
    return needed if needed <= 16 else FLOAT_BITS


def chunk_spectra(channels: int) -> int:
    """How many spectra to handle at a time: a multiple of 8, so whole bytes at any depth."""
    return 8 * max(1, CHUNK_VALUES // (8 * channels))


def beam_name(stated: object) -> str:
    """A header's beam, spelt alike for every format. It is empty if the header leaves it unset."""
    text = str(stated).strip()[:40]
    return str(int(text)) if text.isdecimal() else "" if text == "-1" else text


@dataclass(frozen=True)
class Pointing:
    """The telescope and its pointing, in SIGPROC's format."""

    telescope: str = ""
    telescope_id: int = 0
    ra_hhmmss: float = 0.0
    dec_ddmmss: float = 0.0

    @property
    def position_deg(self) -> tuple[float, float] | None:
        """J2000 right ascension and declination, or None if they are invalid or both zero."""
        ra_deg, dec_deg = 15 * from_packed(self.ra_hhmmss), from_packed(self.dec_ddmmss)
        is_known = (ra_deg or dec_deg) and 0 <= ra_deg <= 360 and abs(dec_deg) <= 90
        return (ra_deg, dec_deg) if is_known else None


class Recording(ABC):
    """One beam's total intensity, as (time, channel) with channel 0 the highest in frequency.

    `open_recording` and `ArrayRecording` make one. `chunks()` iterates over it, and `read(start,
    count)` gives some of its spectra. Those that were never recorded are all zero.

    - `name`, `source_name`: what messages call it, and the source in its header.
    - `band`: the `Band` of its channels and samples.
    - `length`: its count of spectra, or None for a pipe.
    - `bits`: the depth of a sample. Samples are uint8 for 8 or fewer, uint16 up to 16, and
      otherwise finite float32.
    - `zero`: what was added to signed integers to make them unsigned.
    - `start_mjd`: the time of its first spectrum, or None if that is not known.
    """

    name: str
    band: Band
    length: int | None  # spectra; None for a pipe, which can be read once and in order only
    bits: int
    path: Path | None = None
    format: str = "array"
    file_order: Samples | None = None  # the band channel of each file channel, before averaging
    source_name: str = ""
    start_mjd: float | None = None  # of the first spectrum here
    began: float | None = None  # start of the whole observation in Unix seconds, if known
    utc_start: int | None = None  # the whole second in DADA's UTC_START, in Unix seconds
    offset_s: float = 0.0  # from the start of the file to the first spectrum here
    zero: int = 0  # added to signed integers to make them unsigned
    pointing: Pointing = Pointing()
    shares_pointing: bool = False  # `pointing` is that of several beams, not this one's centre
    channel_dm: float | None = None  # the coherent dedispersion DM, if the header gives one
    header_beam: str = ""  # the beam's number or name, if the header gives one
    rows_before_s: float = 0.0  # the part of `start_mjd` that rests on PSRFITS's NSUBOFFS alone
    scaling_id: bytes = b""  # equal for files whose integers stand for the same values

    @property
    def paths(self) -> tuple[Path, ...]:
        """Its files, in order of time."""
        return (self.path,) if self.path else ()

    def recorded_before(self, spectrum: int) -> int:
        """The index of `spectrum` for a tool that concatenates the files and ignores gaps."""
        return spectrum

    @property
    def file_channels(self) -> Samples:
        """The band channel of each file channel, in file order. Not valid after averaging."""
        return np.arange(self.band.channels) if self.file_order is None else self.file_order

    def scaled(self) -> "Recording":
        """This recording with the file's scales and offsets applied, if it has any."""
        return self

    def _describe_like(self, other: "Recording") -> None:
        """Copy the metadata of `other`, from which this recording is derived."""
        for name in Recording.__annotations__:
            setattr(self, name, getattr(other, name))

    @property
    def dtype(self) -> type[np.number[Any]]:
        return np.uint8 if self.bits <= 8 else np.uint16 if self.bits <= 16 else np.float32

    def chunks(self, step: int | None = None) -> Iterator[Samples]:
        """The whole recording in order, `step` spectra or else a few megabytes at a time."""
        levels = np.zeros(self.band.channels, np.float32)
        step = step or chunk_spectra(self.band.channels)
        for start in itertools.count(0, step):
            if len(chunk := self.stored(start, step)):
                yield replace_non_finite(chunk, levels)
            if len(chunk) < step:
                return

    def read(self, start: int, count: int) -> Samples:
        """Read up to `count` spectra from `start`. Any outside the recording are left out."""
        count = max(0, count + min(start, 0))
        return replace_non_finite(
            self.stored(max(start, 0), count), np.zeros(self.band.channels, np.float32)
        )

    def stored(self, start: int, count: int) -> Samples:
        """Like `read`, but `start` must not be negative, and non-finite samples are kept."""
        if self.length is not None:
            count = min(count, self.length - start)
        if count <= 0:
            return np.zeros((0, self.band.channels), self.dtype)
        return self._load(start, count)

    @abstractmethod
    def _load(self, start: int, count: int) -> Samples:
        """Read spectra that lie within `length`. Only a pipe may return fewer than `count`."""


class RecordingMetadata(Recording):
    """A beam's metadata, without its samples."""

    length: int | None = None

    @staticmethod
    def of(recording: Recording) -> "RecordingMetadata":
        """Copy a recording's metadata. The copy has no open file, so it can be pickled."""
        (metadata := RecordingMetadata())._describe_like(recording)
        return metadata

    def _load(self, start: int, count: int) -> Samples:
        return np.zeros((0, self.band.channels), self.dtype)


def replace_non_finite(chunk: Samples, levels: NDArray[np.float32]) -> Samples:
    """Replace non-finite samples with their channel's median, and update the medians in `levels`.

    A spectrum with no finite sample becomes all zero, like one that was never recorded.
    """
    if chunk.dtype.kind != "f" or not len(chunk):
        return chunk
    finite = np.isfinite(chunk)
    if finite.all():
        if len(recorded := _subsample(chunk[chunk.any(axis=1)])):
            levels[:] = np.median(recorded, axis=0)
        return chunk
    is_recorded = (finite & (chunk != 0)).any(axis=1)
    recorded = _subsample(np.where(finite, chunk, np.nan)[is_recorded])
    known = ~np.isnan(recorded).all(axis=0)
    if known.any():
        levels[known] = np.nanmedian(recorded[:, known], axis=0)
    return np.where(finite, chunk, levels * is_recorded[:, None])


def _subsample(spectra: Samples) -> Samples:
    """Subsample the spectra, keeping enough for a median accurate to about 0.05 σ."""
    # In double precision, where the mean of the middle two cannot overflow.
    return spectra[:: max(1, len(spectra) // 512)].astype(np.float64)
