"""Parsing, formatting and converting sky coordinates."""

import math
import re
from collections.abc import Sequence

_OBLIQUITY = math.radians(84_381.406 / 3600)
_GALACTIC_POLE_DEG, _CELESTIAL_POLE_L_DEG = (192.85948, 27.12825), 122.93192
_PARTS = re.compile(
    r"([-+]?) ?([0-9]{1,3})[:hd° ] ?([0-9]{1,2}(?:\.[0-9]*)?)"
    r"(?:[m'′]|[:m'′ ] ?([0-9]{1,2}(?:\.[0-9]*)?)(?:[s\"″]|'')?)?"
)


def from_sexagesimal(text: str) -> float | None:
    """The hours or degrees in 05:34:31.9, +22 00 52, 5h34m31s or -00:30. None for other text."""
    if not (match := _PARTS.fullmatch(text.strip())):
        return None
    large, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    if max(minutes, seconds) > 60:  # exactly 60 can result from rounding
        return None
    return (large + minutes / 60 + seconds / 3600) * (-1 if match[1] == "-" else 1)


def to_sexagesimal(angle: float, decimals: int) -> str:
    """Hours or degrees as 05:34:31.9, with `decimals` digits after the point."""
    large, rest = divmod(round(abs(angle) * 3600, decimals), 3600)
    minutes, seconds = divmod(rest, 60)
    width = 3 + decimals if decimals else 2
    return f"{'-' if angle < 0 else ''}{large:02.0f}:{minutes:02.0f}:{seconds:0{width}.{decimals}f}"


def from_packed(packed: float) -> float:
    """The hours or degrees in SIGPROC's ddmmss.s."""
    large, rest = divmod(round(abs(packed), 6), 10_000)
    minutes, seconds = divmod(rest, 100)
    return math.copysign(large + minutes / 60 + seconds / 3600, packed)


def to_packed(angle: float) -> float:
    large, rest = divmod(round(abs(angle) * 3600, 6), 3600)
    minutes, seconds = divmod(rest, 60)
    return math.copysign(round(large * 10_000 + minutes * 100 + seconds, 6), angle)


def separation_deg(one: Sequence[float], other: Sequence[float]) -> float:
    """The angle between two (longitude, latitude) positions, all in degrees."""
    chord = math.dist(_direction(*one), _direction(*other))
    return math.degrees(2 * math.asin(min(chord / 2, 1)))


def from_ecliptic(longitude_deg: float, latitude_deg: float) -> tuple[float, float]:
    """J2000 right ascension and declination, in degrees."""
    x, y, z = _direction(longitude_deg, latitude_deg)
    cos, sin = math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)
    y, z = y * cos - z * sin, y * sin + z * cos
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))


def _direction(longitude_deg: float, latitude_deg: float) -> tuple[float, float, float]:
    longitude, latitude = math.radians(longitude_deg), math.radians(latitude_deg)
    across = math.cos(latitude)
    return across * math.cos(longitude), across * math.sin(longitude), math.sin(latitude)


def to_galactic(ra_deg: float, dec_deg: float) -> tuple[float, float]:
    """From J2000 to l and b, in degrees."""
    pole_ra, pole_dec = map(math.radians, _GALACTIC_POLE_DEG)
    x, y, z = _direction(ra_deg - math.degrees(pole_ra), dec_deg)
    x, z = (
        z * math.cos(pole_dec) - x * math.sin(pole_dec),
        z * math.sin(pole_dec) + x * math.cos(pole_dec),
    )
    longitude = _CELESTIAL_POLE_L_DEG - math.degrees(math.atan2(y, x))
    return longitude % 360, math.degrees(math.atan2(z, math.hypot(x, y)))
