"""Search-mode PSRFITS."""

import copy
import hashlib
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tardis_host.recordings.base import (
    DAY_S,
    FLOAT_BITS,
    TELESCOPES,
    Pointing,
    Recording,
    Samples,
    beam_name,
    sum_bits,
)
from tardis_host.recordings.channels import ChannelOrder
from tardis_host.recordings.psrfits.fits_tables import FitsTable, Keywords, find_table
from tardis_host.recordings.psrfits.rows import Rows
from tardis_host.recordings.timeline import Timeline
from tardis_host.support.angles import from_sexagesimal, to_packed
from tardis_model.arrays import Floats
from tardis_model.errors import TardisError
from tardis_model.survey.limits import MAX_DM

_JITTER = 0.02  # in rows: an OFFS_SUB increment this close to a whole number is rounded


class Psrfits(Recording):
    """Gives the stored integers if one scaling holds throughout, and otherwise scaled floats.

    A search normalises each channel anyway, so only a scaling that changes carries information.
    A weight only says whether a channel is used: to multiply by it would move the baseline too.
    """

    format = "PSRFITS"

    def __init__(self, name: str, path: Path, stream: BinaryIO, stokes: bool | None) -> None:
        table = find_table(stream, "SUBINT")
        primary, keywords = table.primary, table.keywords
        if (mode := primary.text("OBS_MODE").upper()) not in ("SEARCH", "SRCH"):
            raise TardisError(
                f"its OBS_MODE is {mode!r}, not SEARCH: folded data cannot be searched for bursts"
            )
        self.name, self.path = name, path
        self.source_name = primary.text("SRC_NAME")
        self.header_beam = beam_name(primary.text("IBEAM") or primary.text("BEAM"))
        self.pointing = _pointing(primary)
        if 0 < (channel_dm := primary.number("CHAN_DM", 0)) < MAX_DM:
            self.channel_dm = channel_dm
        self._rows = rows = Rows(path, table)
        self._order = ChannelOrder(
            self._centres_mhz(table), keywords.number("CHAN_BW", 0), keywords.number("TBIN")
        )
        self.band, self.file_order = self._order.band, self._order.slots
        self._summed = _summed_products(keywords.text("POL_TYPE").upper(), rows.products, stokes)

        first_s, starts = self._row_times()
        row_s = rows.spectra * self.band.sample_s
        if first_s < row_s / 2:  # OFFS_SUB is unset, or starts again in each file
            self.rows_before_s = max(keywords.number("NSUBOFFS", 0), 0) * row_s
            first_s += self.rows_before_s
        self._timeline = Timeline(self.name, starts, rows.lengths)
        self.length = self._timeline.length
        if day := primary.number("STT_IMJD", 0):
            seconds = sum(primary.number(key, 0) for key in ("STT_SMJD", "STT_OFFS", "BE_DELAY"))
            self.start_mjd = day + (seconds + first_s) / DAY_S
        if self._has_one_scaling():
            self.bits, self.zero = sum_bits(rows.depth, self._summed), rows.zero * self._summed
            scale, offset, _ = np.split(scaling := self._scaling(0), [self._summed, -1])
            if (scale != 1).any() or offset.any():
                self.scaling_id = hashlib.sha256(scaling.tobytes()).digest()
        else:
            self.bits = FLOAT_BITS

    def recorded_before(self, spectrum: int) -> int:
        return int(self._timeline.recorded_before(spectrum).sum())

    def scaled(self) -> Recording:
        scaled = copy.copy(self)
        scaled.bits, scaled.zero, scaled.scaling_id = FLOAT_BITS, 0, b""
        return scaled

    def _centres_mhz(self, table: FitsTable) -> Floats:
        centres_mhz: Floats = self._rows.per_channel(0, "DAT_FREQ", 0.0)[0]
        if centres_mhz.any():
            return centres_mhz
        places = np.arange(len(centres_mhz)) - (len(centres_mhz) - 1) / 2
        return table.primary.number("OBSFREQ") + places * table.keywords.number("CHAN_BW")

    def _row_times(self) -> tuple[float, Floats]:
        """By OFFS_SUB: the seconds before the file's start, and each row's first spectrum."""
        rows = self._rows
        row_s = rows.spectra * self.band.sample_s
        columns = (rows.column(row, "OFFS_SUB") for row in range(len(rows.lengths)))
        centres_s = np.array([0.0 if column is None else column[0] for column in columns])
        if not np.isfinite(centres_s).all() or np.abs(centres_s).max() > 1e9:
            raise TardisError("its OFFS_SUB column does not hold times: correct the file")
        if not centres_s.any() or (len(centres_s) > 1 and not np.ptp(centres_s)):
            return 0.0, np.arange(len(centres_s), dtype=np.float64) * rows.spectra
        # Single-precision times are coarse late in a long observation.
        jitter = max(_JITTER, 2 * np.finfo(np.float32).eps * centres_s.max() / row_s)
        steps = np.diff(centres_s) / row_s
        steps = np.where(np.abs(steps - np.rint(steps)) < jitter, np.rint(steps), steps)
        if (steps < 0.25).any():  # a short last row has its centre up to half a row early
            raise TardisError(
                f"its time steps backwards or stands still after row {np.argmax(steps < 0.25) + 1}"
                ": split the file there"
            )
        starts = np.append(0, np.cumsum(np.rint(np.maximum(steps, 1) * rows.spectra)))
        # Some writers give a row's start and not its centre, and then the first is 0.
        return centres_s[0] - row_s / 2 if centres_s[0] else 0.0, starts

    def _has_one_scaling(self) -> bool:
        if sum_bits(self._rows.depth, self._summed) == FLOAT_BITS:
            return False
        first = self._scaling(0)
        scale = first[: self._summed]
        if not (np.isfinite(first).all() and (scale == scale[0]).all() and (scale >= 0).all()):
            return False
        return all(
            np.array_equal(self._scaling(row), first) for row in range(1, len(self._rows.lengths))
        )

    def _scaling(self, row: int) -> Floats:
        """The scales, offsets and channels in use, stacked for comparing."""
        scale, offset, weight = self._rows.scaling(row)
        return np.vstack([scale[: self._summed], offset[: self._summed], weight > 0])

    def _load(self, start: int, count: int) -> Samples:
        spectra = np.zeros((count, self._rows.channels), self.dtype)
        for row, first, place in self._timeline.pieces(start, count):
            products, is_recorded = self._rows.samples(row, first, place.stop - place.start)
            products = products[:, : self._summed]
            scale, offset, weight = self._rows.scaling(row)
            if self.bits < FLOAT_BITS:
                is_used = (weight > 0) & (scale[0] != 0)
                spectra[place] = products.sum(axis=1, dtype=self.dtype) * is_used
                continue
            with np.errstate(all="ignore"):  # what is not finite is replaced later
                total = (products * scale[: self._summed] + offset[: self._summed]).sum(axis=1)
                spectra[place] = np.where(weight > 0, total, np.nan)
            spectra[place][~is_recorded] = 0
        return self._order.arrange(spectra)


def _summed_products(kind: str, products: int, stokes: bool | None) -> int:
    """How many of the leading products add up to total intensity."""
    if products == 1:
        return 1
    if stokes is not None:
        return 1 if stokes else 2
    if kind.startswith(("IQ", "IV", "STOKE", "INTEN")):
        return 1
    if kind.startswith(("AABB", "AA+BB", "XXYY", "LLRR", "RRLL", "COHERENCE")):
        return 2
    raise TardisError(
        f"its POL_TYPE is {kind!r}, so its {products} products are unknown: "
        "give --polarisations aabb or iquv"
    )


def _pointing(primary: Keywords) -> Pointing:
    ra, dec = (from_sexagesimal(primary.text(keyword)) for keyword in ("RA", "DEC"))
    position = (0.0, 0.0) if ra is None or dec is None else (to_packed(ra), to_packed(dec))
    telescope = primary.text("TELESCOP")
    for number, name in TELESCOPES.items():
        if telescope.upper().split()[:1] == [name.upper()]:  # as in "ARECIBO 305m"
            return Pointing(name, number, *position)
    return Pointing(telescope, 0, *position)
