"""Observatory details that VOEvents and fits need, and that recordings do not contain."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from tardis_host.support.printable import printable
from tardis_model.errors import TardisError
from tardis_model.survey.limits import check_range
from tardis_model.survey.text import read_toml

SITE_VERSION = 1
_RANGES = {"beam_angle_deg": (-360, 360), "ra_deg": (0, 360), "dec_deg": (-90, 90), "npol": (1, 2)}
_RANGES |= {"longitude_deg": (-180, 360), "latitude_deg": (-90, 90), "height_m": (-500, 10_000)}
_FOR_VOEVENTS = (
    *("ivorn", "observatory", "contact_name", "contact_email"),
    *("beam_semi_major_arcmin", "gain_k_jy", "tsys_k"),
)
_LISTS = {"beam_ra_deg": _RANGES["ra_deg"], "beam_dec_deg": _RANGES["dec_deg"]}
_IVORN = re.compile(r"ivo://[\w.~-]{3,}(/[\w.~-]+)+", re.ASCII)
_POSITIVE = (1e-12, 1e12)


@dataclass(frozen=True)
class Site:
    ivorn: str = ""
    observatory: str = ""
    contact_name: str = ""
    contact_email: str = ""
    beam_semi_major_arcmin: float = 0.0
    gain_k_jy: float = 0.0
    tsys_k: float = 0.0
    beam_semi_minor_arcmin: float | None = None
    beam_angle_deg: float = 0.0
    npol: int = 2
    backend: str = "tardis-fpga"
    ra_deg: float | None = None  # for sources whose headers have no position
    dec_deg: float | None = None
    beam_ra_deg: Sequence[float] = ()  # each beam's centre, for headers that do not give it
    beam_dec_deg: Sequence[float] = ()
    longitude_deg: float | None = None  # east
    latitude_deg: float | None = None
    height_m: float = 0.0

    @property
    def place(self) -> tuple[float, float, float] | None:
        if self.longitude_deg is None or self.latitude_deg is None:
            return None
        return self.longitude_deg, self.latitude_deg, self.height_m

    def noise_jy(self, bandwidth_mhz: float, duration_s: float) -> float:
        """By the radiometer equation."""
        return (
            self.tsys_k / self.gain_k_jy / math.sqrt(self.npol * 1e6 * bandwidth_mhz * duration_s)
        )


def read_site(path: Path, needed: Sequence[str] = _FOR_VOEVENTS) -> Site:
    given = read_toml(path, 1 << 16)
    try:
        return _site(given, needed)
    except (ValueError, TardisError) as error:
        raise TardisError(f"{path}: {error}") from None


def _site(given: dict[str, object], needed: Sequence[str]) -> Site:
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
    if lacking := [key for key in needed if key not in given]:
        raise TardisError(f"it needs {', '.join(lacking)}")
    for one, other in ("ra_deg", "dec_deg"), ("longitude_deg", "latitude_deg"):
        if (one in given) != (other in given):
            raise TardisError(f"give both {one} and {other}, or neither")
    if "ivorn" in given and not _IVORN.fullmatch(str(given["ivorn"])):
        raise TardisError('ivorn must be like "ivo://institute/instrument"')
    site = Site(**given)  # type: ignore[arg-type]
    if len(site.beam_ra_deg) != len(site.beam_dec_deg):
        raise TardisError("beam_ra_deg and beam_dec_deg must have the same length")
    return site
