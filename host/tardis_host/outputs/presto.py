"""PRESTO's list of single pulses, and the .inf that describes a list or a series."""

import math
from pathlib import Path

from tardis_host.outputs.beams import Beam
from tardis_host.outputs.quoted import listed_dm
from tardis_host.recordings import Recording
from tardis_host.support.printable import printable

_LABEL_COLUMNS = 39  # readers look for the = sign just after these


def write_singlepulse(path: Path, beam: Beam) -> None:
    """Write a .singlepulse list, and the .inf file that PRESTO expects beside it."""
    result, sample_s = beam.result, beam.recording.band.sample_s
    lines = ["# DM      Sigma      Time (s)     Sample    Downfact\n"]
    for one in sorted(result.candidates, key=lambda one: one.time_s):
        sample = beam.sample(one.time_s, one.dm)
        place = f"{sample * sample_s:13.6f} {sample:10d} {beam.width(one):7d}"
        lines.append(f"{listed_dm(one, result.band):>7} {one.snr:7.2f} {place}\n")
    path.write_text("".join(lines))
    # PRESTO expects a list for each DM, and draws its plot around the one that is given here.
    dm = min(result.candidates, key=lambda one: one.rank()).dm if result.candidates else 0.0
    note = "The list holds every DM. Times are those in the highest channel."
    write_inf(
        path.with_suffix(".inf"), beam.recording, dm, beam.start_mjd, beam.spectra, sample_s, note
    )


def write_inf(
    path: Path,
    recording: Recording,
    dm: float,
    start_mjd: float | None,
    length: int,
    sample_s: float,
    note: str,
) -> None:
    band, pointing = recording.band, recording.pointing
    fields = {
        "Data file name without suffix": _name(path.stem, 199),
        "Telescope used": _name(pointing.telescope, 39),
        "Instrument used": "Unknown",
        "Object being observed": _name(recording.source_name, 99),
        "J2000 Right Ascension (hh:mm:ss.ssss)": _sexagesimal(pointing.ra_hhmmss),
        "J2000 Declination     (dd:mm:ss.ssss)": _sexagesimal(pointing.dec_ddmmss),
        "Data observed by": "Unknown",
        "Epoch of observation (MJD)": f"{start_mjd or 0:.15f}",
        "Barycentered?           (1 yes, 0 no)": 0,
        "Number of bins in the time series": length,
        "Width of each time series bin (sec)": f"{sample_s:.15g}",
        "Any breaks in the data? (1 yes, 0 no)": 0,
        "Type of observation (EM band)": "Radio",
        "Beam diameter (arcsec)": 0,
        "Dispersion measure (cm-3 pc)": f"{dm:.12g}",
        "Central freq of low channel (MHz)": f"{band.centres_mhz[-1]:.12g}",
        "Total bandwidth (MHz)": f"{band.high_mhz - band.low_mhz:.12g}",
        "Number of channels": band.channels,
        "Channel bandwidth (MHz)": f"{band.channel_mhz:.12g}",
        "Data analyzed by": "tardis-fpga",
    }
    lines = [f" {label:<{_LABEL_COLUMNS}}=  {value}\n" for label, value in fields.items()]
    path.write_text("".join(lines) + f" Any additional notes:\n    {note}\n", encoding="utf-8")


def _name(text: str, max_bytes: int) -> str:
    """Truncate a name to `max_bytes`, since PRESTO rejects a longer value."""
    return printable(text).encode()[:max_bytes].decode(errors="ignore").strip() or "Unknown"


def _sexagesimal(packed: float) -> str:
    """Convert SIGPROC's ddmmss.s to dd:mm:ss.ssss."""
    large, rest = divmod(round(abs(packed), 4) if math.isfinite(packed) else 0, 10_000)
    minutes, seconds = divmod(rest, 100)
    return f"{'-' if packed < 0 else ''}{large:02.0f}:{minutes:02.0f}:{seconds:07.4f}"
