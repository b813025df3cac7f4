"""Writing a SIGPROC filterbank."""

from collections.abc import Iterable
from pathlib import Path

from tardis_host.recordings.base import Recording, Samples
from tardis_host.recordings.packing import pack_lowest_first
from tardis_host.recordings.sigproc.header import pack_header
from tardis_model.survey.band import Band

_FAKE = 0  # SIGPROC's telescope and machine ID for simulated data
_J2000_MJD = 51544.5  # other readers insist on a start time


def write_filterbank(
    path: Path, band: Band, bits: int, chunks: Iterable[Samples], **keywords: str | float
) -> None:
    """Integer samples of `bits`. Every chunk but the last must fill whole bytes.

    The header marks the data as simulated, unless `keywords` say otherwise.
    """
    header: dict[str, str | float] = {
        "source_name": "simulated",
        "telescope_id": _FAKE,
        "machine_id": _FAKE,
        "data_type": 1,
        "src_raj": 0.0,
        "src_dej": 0.0,
        "tstart": _J2000_MJD,
        "tsamp": band.sample_s,
        "fch1": float(band.centres_mhz[0]),
        "foff": -band.channel_mhz,
        "nchans": band.channels,
        "nifs": 1,
        "nbits": bits,
    }
    with path.open("wb") as stream:
        stream.write(pack_header(header | keywords))
        for chunk in chunks:
            stream.write(pack_lowest_first(chunk, bits))


def write_excerpt(
    path: Path,
    source: Recording,
    band: Band,
    bits: int,
    chunks: Iterable[Samples],
    start_mjd: float | None,
    **keywords: str | float,
) -> None:
    """Some spectra of `source`, under its name and pointing."""
    keywords |= {
        "source_name": source.source_name or "unknown",
        "telescope_id": source.pointing.telescope_id,
        "src_raj": source.pointing.ra_hhmmss,
        "src_dej": source.pointing.dec_ddmmss,
        "tstart": start_mjd or 0.0,
    }
    words = (chunk.view("u4") if chunk.dtype.kind == "f" else chunk for chunk in chunks)
    write_filterbank(path, band, bits, words, **keywords)
