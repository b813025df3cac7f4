"""The survey file: TOML in, a checked Survey out."""

import difflib
import itertools
import math
import reprlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.chip_options import ChipOptions
from tardis_model.survey.engine_options import EngineOptions
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.limits import MAX_PULSES
from tardis_model.survey.port_options import PortOptions
from tardis_model.survey.pulse import Pulse, PulseProfile
from tardis_model.survey.survey import Survey
from tardis_model.survey.text import read_toml

SURVEY_VERSION = 1
# The keys of [trials] that belong to `Survey`. The others belong to `TrialGrid`.
_SURVEY_KEYS = ("selection", "tiers", "max_width_s", "max_step", "share", "coherent", "sub_bands")


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise ValueError("a finite number, without quotes")
    return float(value)


def _whole(value: object) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or value % 1 != 0
        or abs(value) > 1e300
    ):
        raise ValueError("a whole number, without quotes")
    return int(value)


def _word(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("a word in quotes")
    return value.lower()


def _switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false, without quotes")
    return value


def _switch_or_dm(value: object) -> bool | float:
    if not isinstance(value, int | float):
        raise ValueError("true, false or a DM, without quotes")
    return value if isinstance(value, bool) else _number(value)


def _numbers(value: object) -> tuple[float, ...]:
    if value == []:
        raise ValueError("one or more numbers")
    return tuple(map(_number, value if isinstance(value, list) else [value]))


def _profile(value: object) -> PulseProfile:
    return _numbers(value) if isinstance(value, list) else _word(value)


_KEYS: dict[str, dict[str, Callable[[object], Any]]] = {
    "band": {
        "low_mhz": _number,
        "high_mhz": _number,
        "channels": _whole,
        "sample_s": _number,
        "beams": _whole,
    },
    "trials": {
        "dm_min": _number,
        "dm_max": _number,
        "epsilon": _number,
        "count": _whole,
        "spacing_width_s": _number,
        "dms": _numbers,
        "spacing": _word,
        "selection": _word,
        "tiers": _switch,
        "max_width_s": _number,
        "max_step": _whole,
        "share": _switch,
        "coherent": _switch_or_dm,
        "sub_bands": _whole,
    },
    "pulse": {
        "width_s": _numbers,
        "spectral_index": _numbers,
        "scattering_s": _numbers,
        "scattering_mhz": _number,
        "scattering_index": _number,
        "bhat_scale": _numbers,
        "profile": _profile,
    },
    "engine": {
        "lanes": _whole,
        "steps": _whole,
        "block": _whole,
        "frame": _whole,
        "tile": _whole,
        "window": _whole,
        "history": _word,
        "sample_bits": _whole,
        "conditioned_bits": _whole,
    },
    "chip": {
        "preset": _word,
        "family": _word,
        "block_rams": _whole,
        "kept_block_rams": _whole,
        "clock_mhz": _number,
        "memory_mib": _whole,
        "memory_mb_s": _number,
        "memory_bits": _whole,
    },
    "ports": {
        "strict_axi": _switch,
        "one_master": _switch,
        "address_bits": _whole,
        "history_base": _whole,
        "conditioner_base": _whole,
        "detector_base": _whole,
        "start_held": _switch,
        "framing": _switch,
        "input_samples": _whole,
    },
}


def load_survey(path: Path | str) -> Survey:
    """Read a survey file; any fault in it raises a TardisError that names the file."""
    document = read_toml(Path(path))
    try:
        return _survey(document)
    except TardisError as error:
        raise TardisError(f"{path}: {error}") from None


def _survey(document: dict[str, Any]) -> Survey:
    version = document.pop("version", SURVEY_VERSION)
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise TardisError(
            f"version must be {SURVEY_VERSION}, without quotes, got {_shown(version)}"
        )
    if version != SURVEY_VERSION:
        raise TardisError(
            f"this release reads survey version {SURVEY_VERSION}, not {_shown(version)}: "
            "upgrade tardis-fpga"
        )
    for name, table in document.items():
        if name not in _KEYS:
            raise _unknown(name, "at the top level", [*_KEYS, "version"])
        if not isinstance(table, dict):
            raise TardisError(f"{name} must be a table: put its keys under a line [{name}]")
    tables = {name: _table(name, document.get(name, {})) for name in _KEYS}
    if missing := [key for key in _KEYS["band"] if key not in tables["band"] and key != "beams"]:
        raise TardisError(f"[band] needs {', '.join(missing)}")
    band = Band(**tables["band"])
    pulses = _pulses({"width_s": (band.sample_s,)} | tables["pulse"])
    trials = tables["trials"]
    own = {key: trials.pop(key) for key in _SURVEY_KEYS if key in trials}
    own |= {"chip": ChipOptions(**tables["chip"]), "ports": PortOptions(**tables["ports"])}
    return Survey(band, TrialGrid(**trials), pulses, EngineOptions(**tables["engine"]), **own)


def _table(name: str, table: dict[str, object]) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        if key not in _KEYS[name]:
            raise _unknown(key, f"in [{name}]", _KEYS[name])
        try:
            values[key] = _KEYS[name][key](value)
        except ValueError as expected:
            raise TardisError(f"[{name}] {key} must be {expected}, got {_shown(value)}") from None
    return values


def _shown(value: object) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits
        return "a huge number"


def _unknown(key: str, place: str, known: Iterable[str]) -> TardisError:
    if key == "version":
        return TardisError(f"unknown key 'version' {place}: move it to the top of the file")
    for name, keys in _KEYS.items():
        if key in keys:
            return TardisError(f"unknown key {key!r} {place}: move it under [{name}]")
    nearest = difflib.get_close_matches(key.lower(), list(known), n=1, cutoff=0)[0]
    return TardisError(f"unknown key {key!r} {place}: did you mean {nearest!r}?")


def _pulses(table: dict[str, Any]) -> tuple[Pulse, ...]:
    listed = [key for key, read in _KEYS["pulse"].items() if read is _numbers and key in table]
    if (count := math.prod(len(table[key]) for key in listed)) > MAX_PULSES:
        raise TardisError(
            f"[pulse] lists {count} combinations, and the limit is {MAX_PULSES}: list fewer values"
        )
    return tuple(
        Pulse(**(table | dict(zip(listed, values, strict=True))))
        for values in itertools.product(*(table[key] for key in listed))
    )
