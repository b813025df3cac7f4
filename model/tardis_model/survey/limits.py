"""How large a survey may be. Every limit is far above real use, and is checked before any work."""

import math

from tardis_model.errors import TardisError

MAX_CHANNELS = 262_144
MAX_BEAMS = 65_536
MAX_TRIALS = 65_536
MAX_PULSES = 256
MAX_DM = 1e6
MAX_PROFILE_BINS = 1024
MAX_RUNS = 1 << 27  # trials times channels
MAX_WIDTH_SPECTRA = 1 << 20
MAX_CELLS = 30_000_000  # samples that one pulse touches
MAX_WORK = 1e10  # cell integrals in a whole plan
FREQUENCY_MHZ = (0.01, 1e7)
SAMPLE_S = (1e-9, 1e4)
WIDTH_S = (1e-12, 1e4)


def check_range(name: str, value: float, least: float, most: float) -> None:
    """Refuse a value outside least..most, or NaN. `name` is the key, as in "[band] channels"."""
    try:
        is_within = bool(least <= value <= most)
    except (TypeError, ValueError):  # from a caller of the library
        raise TardisError(f"{name} must be one number, got {value!r}") from None
    if not is_within:
        wanted = f"{least:g} or more" if most == math.inf else f"{least:g} to {most:g}"
        raise TardisError(f"{name} must be {wanted}, got {value}")


def coerce_int(owner: object, field: str, place: str, least: int, most: float) -> None:
    """Check that a frozen dataclass's `field` is a whole number in range, and store it as an int.

    `place` names its table in messages, such as "[band]".
    """
    name, value = f"{place} {field}".strip(), getattr(owner, field)
    check_range(name, value, least, most)
    if value % 1 != 0:
        raise TardisError(f"{name} must be a whole number, got {value}")
    object.__setattr__(owner, field, int(value))


def coerce_tuple(owner: object, field: str, place: str) -> None:
    """Make a frozen dataclass's list or array into a tuple, so that it can be hashed."""
    value = getattr(owner, field)
    try:
        object.__setattr__(owner, field, tuple(value))
    except TypeError:
        raise TardisError(f"{place} {field} must be a list, got {value!r}".strip()) from None


def check_kind(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TardisError(f"{name} must be of type {kind.__name__}, got {value!r}")
