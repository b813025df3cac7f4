"""Generating the marked sections of the manual's pages from the code."""

import re
from collections.abc import Callable

from manual import DOCS, commands, library, registers

SOURCES: dict[str, Callable[[], str]] = {
    "commands": commands.reference,
    "library": library.reference,
    "board registers": registers.board,
    "core registers": registers.core,
    "chain registers": registers.chain,
}
MARKED = re.compile(r"^(<!-- make references: (.+?) -->\n).*?^(<!-- end -->)$", re.M | re.S)


def refreshed(page: str) -> str:
    return MARKED.sub(lambda found: f"{found[1]}\n{SOURCES[found[2]]()}\n\n{found[3]}", page)


def write() -> None:
    for path in DOCS.glob("*.md"):
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
