"""The reference of the public library, from its signatures and docstrings."""

import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

import tardis_fpga
from manual.markdown import prose

_WIDTH = 88
_SECTIONS = {
    "Searching": "search search_beams SearchOptions Candidates Candidate dedisperse",
    "Recordings": "open_recording Reading Recording ArrayRecording simulate Burst",
    "Surveys and plans": "load_survey Survey Band TrialGrid Pulse make_plan Plan Trial RunTable",
    "Hardware": "EngineOptions PortOptions Chip chip_preset choose_tables Tables Dedisperser "
    "BlockRamHistory AxiDedisperser axi_chain",
    "Errors": "TardisError",
}


def reference() -> str:
    return "\n\n".join(
        part
        for title, names in _SECTIONS.items()
        for part in (f"## {title}", *(line for name in names.split() for line in _entry(name)))
    )


def _entry(name: str) -> Iterator[str]:
    thing = getattr(tardis_fpga, name)
    yield f"### {name}"
    if signature := _signature(name, thing):
        yield f"```text\n{signature}\n```"
    yield prose(inspect.cleandoc(thing.__doc__))


def _signature(name: str, thing: Any) -> str:
    """The signature without its annotations, whose text changes with each Python and NumPy."""
    if isinstance(thing, type) and (issubclass(thing, Exception) or inspect.isabstract(thing)):
        return ""
    parameters = list[str]()
    for one in inspect.signature(thing).parameters.values():
        if one.name.startswith("_"):  # users do not call it
            return ""
        if one.kind is one.KEYWORD_ONLY and "*" not in parameters:
            parameters.append("*")
        default = "" if one.default is one.empty else f"={_value(one.default)}"
        parameters.append(one.name + default)
    line = f"{name}({', '.join(parameters)})"
    return textwrap.fill(line, _WIDTH, subsequent_indent=" " * (len(name) + 1))


def _value(default: object) -> str:
    is_plain = default is None or isinstance(default, str | float | int | tuple)
    return repr(default) if is_plain and not hasattr(default, "_fields") else "..."
