"""Markdown that reads the same in the repository and on the site."""

import re
from collections.abc import Iterable, Sequence


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def prose(text: str) -> str:
    """Escape what Markdown would take for a tag or an emphasis, except inside `code`."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = [part.replace("<", "&lt;").replace("*", r"\*") for part in parts[::2]]
    return "".join(parts)


def capitalised(text: str) -> str:
    """Capitalise the first letter, unless the first word is a name like openFPGALoader."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "&#124;")
