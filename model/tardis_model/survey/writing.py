"""A survey as the text of a survey file."""

import json
import textwrap
from dataclasses import fields
from typing import Any

from tardis_model.survey.survey import Survey


def survey_text(survey: Survey) -> str:
    """The survey as TOML, without its defaults. One that came from a file reads back the same."""
    tables = {
        "band": _given(survey.band),
        "trials": _given(survey.grid),
        "pulse": _pulse_table(survey),
        "engine": _given(survey.engine),
        "chip": _given(survey.chip),
        "ports": _given(survey.ports),
    }
    parts = (*tables, "grid", "pulses")
    tables["trials"] |= {key: value for key, value in _given(survey).items() if key not in parts}
    return "\n".join(
        f"[{name}]\n" + "".join(f"{_line(*item)}\n" for item in table.items())
        for name, table in tables.items()
        if table
    )


def _given(options: Any) -> dict[str, Any]:
    return {
        field.name: value
        for field in fields(options)
        # A `coherent` DM of 0 equals False, but does not mean it.
        if (value := getattr(options, field.name)) != field.default
        or isinstance(value, bool) != isinstance(field.default, bool)
    }


def _pulse_table(survey: Survey) -> dict[str, Any]:
    """A file's pulses are every combination of its lists."""
    table = {}
    for key in dict.fromkeys(key for pulse in survey.pulses for key in _given(pulse)):
        values = list(dict.fromkeys(getattr(pulse, key) for pulse in survey.pulses))
        table[key] = values if len(values) > 1 else values[0]
    return {} if table == {"width_s": survey.band.sample_s} else table


def _line(key: str, value: object) -> str:
    # JSON and TOML write numbers, strings, booleans and lists of them in the same way.
    line = f"{key} = {json.dumps(value)}"
    return textwrap.fill(line, 100, subsequent_indent="    ", break_on_hyphens=False)
