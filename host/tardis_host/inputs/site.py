"""Observatory details that a VOEvent needs and that recordings do not contain."""

import re
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields
from pathlib import Path

from tardis_host.support.printable import printable
from tardis_model.errors import TardisError
from tardis_model.survey.limits import check_range
from tardis_model.survey.text import read_toml

SITE_VERSION = 1
_RANGES = {"beam_angle_deg": (-360, 360), "ra_deg": (0, 360), "dec_deg": (-90, 90), "npol": (1, 2)}
_LISTS = {"beam_ra_deg": _RANGES["ra_deg"], "beam_dec_deg": _RANGES["dec_deg"]}
_POSITIVE = (1e-12, 1e12)


@dataclass(frozen=True)
class Site:
    ivorn: str
    observatory: str
    contact_name: str
    contact_email: str
    beam_semi_major_arcmin: float
    gain_k_jy: float
    tsys_k: float
    beam_semi_minor_arcmin: float | None = None
    beam_angle_deg: float = 0.0
    npol: int = 2
    backend: str = "tardis-fpga"
    ra_deg: float | None = None  # for sources whose headers have no position
    dec_deg: float | None = None
    beam_ra_deg: Sequence[float] = ()  # each beam's centre, for headers that do not give it
    beam_dec_deg: Sequence[float] = ()


def read_site(path: Path) -> Site:
    given = read_toml(path, 1 << 16)
    try:
        return _site(given)
    except (ValueError, TardisError) as error:
        raise TardisError(f"{path}: {error}") from None


def _site(given: dict[str, object]) -> Site:
    if given.pop("version", SITE_VERSION) != SITE_VERSION:
        raise TardisError(f"this release reads version {SITE_VERSION}: upgrade tardis-fpga")
    known = {field.name: field for field in fields(Site)}
    for key, value in given.items():
        if key not in known:
            raise TardisError(f"{key[:40]!r} is not one of {', '.join(known)}")
        if known[key].type is str:
            if not isinstance(value, str) or not value.strip() or printable(value) != value:
                raise TardisError(f"{key} must be one line of text, in quotes")
        elif key in _LISTS:
            if not isinstance(value, list) or any(type(one) not in (int, float) for one in value):
                raise TardisError(f"{key} must list a number for each beam, like [83.6, 84.1]")
            for one in value:
                check_range(f"each of {key}", one, *_LISTS[key])
        elif type(value) not in (int, float):
            raise TardisError(f"{key} must be a number, without quotes")
        else:
            check_range(key, value, *_RANGES.get(key, _POSITIVE))  # type: ignore[arg-type]
    if lacking := [key for key in known if known[key].default is MISSING and key not in given]:
        raise TardisError(f"it needs {', '.join(lacking)}")
    if ("ra_deg" in given) != ("dec_deg" in given):
        raise TardisError("give both ra_deg and dec_deg, or neither")
    if not re.fullmatch(r"ivo://[\w.~-]{3,}(/[\w.~-]+)+", str(given["ivorn"]), re.ASCII):
        raise TardisError('ivorn must be like "ivo://institute/instrument"')
    site = Site(**given)  # type: ignore[arg-type]
    if len(site.beam_ra_deg) != len(site.beam_dec_deg):
        raise TardisError("beam_ra_deg and beam_dec_deg must have the same length")
    return site
