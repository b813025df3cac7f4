"""Where a DADA header says that each beam points."""

from tardis_host.recordings.base import Pointing
from tardis_host.recordings.dada.dialects import Layout
from tardis_host.recordings.dada.header import DadaHeader
from tardis_host.support.angles import from_sexagesimal, to_packed

_CRAFT_KEYS = ("BEAM_RA", "DORDER", "INT_TIME")

Position = tuple[float, float]  # right ascension and declination, in degrees


def beam_pointing(header: DadaHeader, layout: Layout, beam: int) -> tuple[Pointing, bool]:
    """A beam's pointing, and whether it is only the one that all the header's beams share."""
    own = _of_beam(header, layout, beam)
    position = own or _of_telescope(header)
    packed = (to_packed(position[0] / 15), to_packed(position[1])) if position else ()
    is_shared = own is None and (layout.beams > 1 or "," in header.text("BEAM_RA"))
    return Pointing(header.text("TELESCOPE"), 0, *packed), is_shared


def _of_beam(header: DadaHeader, layout: Layout, beam: int) -> Position | None:
    """CRAFT lists every beam's degrees, and may repeat them for each polarisation."""
    ras, decs = (header.text(key).split(",") for key in ("BEAM_RA", "BEAM_DEC"))
    repeats = len(ras) // layout.beams
    if len(ras) == len(decs) == repeats * layout.beams and repeats in (1, 2):
        own = slice(beam * repeats, (beam + 1) * repeats)
        positions = set(map(_in_degrees, ras[own], decs[own]))
        return positions.pop() if len(positions) == 1 else None
    return None


def _of_telescope(header: DadaHeader) -> Position | None:
    for keys in (("RA_HMS", "DEC_HMS"), ("RA", "DEC")):
        ra, dec = (from_sexagesimal(header.text(key)) for key in keys)
        if ra is not None and dec is not None:
            return 15 * ra, dec
    # In other headers, a plain number could as well be hours or hhmmss.
    is_craft = any(key in header for key in _CRAFT_KEYS)
    return _in_degrees(header.text("RA"), header.text("DEC")) if is_craft else None


def _in_degrees(ra_text: str, dec_text: str) -> Position | None:
    try:
        ra, dec = float(ra_text), float(dec_text)
    except ValueError:
        return None
    return (ra % 360, dec) if abs(ra) <= 360 and abs(dec) <= 90 else None
