"""The reference of the commands, from their parsers."""

import argparse
import importlib
from collections.abc import Iterator

from manual.markdown import capitalised, prose, table
from tardis_host.cli.main import COMMANDS

Row = tuple[str, str]


def reference() -> str:
    earlier: dict[tuple[Row, ...], str] = {}
    return "\n\n".join(part for name in COMMANDS for part in _command(name, earlier))


def _command(name: str, earlier: dict[tuple[Row, ...], str]) -> Iterator[str]:
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"tardis_host.cli.commands.{name}").configure(parser)
    needed = [_spelling(action)[0] for action in parser._actions if action.required]
    others = ["[options]"] if len(needed) < len(parser._actions) else []
    yield f"## {name}"
    yield f"{capitalised(prose(COMMANDS[name]))}."
    yield f"```text\n{' '.join(['tardis-fpga', name, *needed, *others])}\n```"
    rows = list[Row]()
    for group in parser._action_groups:
        own = tuple(_row(one) for one in group._group_actions if one.help != argparse.SUPPRESS)
        if group not in (parser._positionals, parser._optionals):
            title = f"**{capitalised(group.title or '')}**"
            if (first := earlier.setdefault(own, name)) != name:
                rows.append((title, f"As for [{first}](#{first})"))
                continue
            rows.append((title, prose(group.description or "")))
        rows += own
    yield table(("Argument", "Meaning"), rows)


def _row(action: argparse.Action) -> Row:
    meaning = capitalised(prose((action.help or "") % vars(action)))
    if action.choices:
        choices = ", ".join(f"`{choice}`" for choice in action.choices)
        meaning = f"{meaning}. One of {choices}".removeprefix(". ")
    return ", ".join(f"`{one}`" for one in _spelling(action)), meaning


def _spelling(action: argparse.Action) -> list[str]:
    value = str(action.metavar or action.dest.upper())
    if action.nargs in ("+", "*"):
        value += "..."
    if not action.option_strings:
        return [f"[{value}]" if action.nargs == "?" else value]
    return [flag if action.nargs == 0 else f"{flag} {value}" for flag in action.option_strings]
