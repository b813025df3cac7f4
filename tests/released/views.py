"""Interfaces and results as plain data. The releases' records were taken with these functions."""

import argparse
import csv
import hashlib
import inspect
import re
from unittest import mock

import numpy as np
import pytest

from released import internals
from support.commands import run


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array, "<i8")).hexdigest()[:24]


def seeded_spectra(count, channels):
    """From a hash, since NumPy may change what a seed gives."""
    noise = hashlib.shake_128(b"tardis").digest(count * channels)
    return np.frombuffer(noise, np.uint8).reshape(count, channels)


def parameters(function):
    """In order: name, kind and default. An object as a default is given as "..." alone."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | tuple | None) else "..."

    return [
        [one.name, one.kind.name, default(one.default)]
        for one in inspect.signature(function).parameters.values()
        if not one.name.startswith("_") and one.name != "self"
    ]


def flags(command):
    """By each spelling of an option, and by the place of a positional argument."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with pytest.raises(SystemExit):
            run(command)
    (commands,) = parse.call_args.args[0]._get_positional_actions()
    parser, found = commands.choices[command], {}
    for action in parser._actions:
        default = parser.get_default(action.dest)
        for name in action.option_strings or [parser._get_positional_actions().index(action)]:
            found[str(name)] = {
                "nargs": action.nargs,
                "default": None if default is None else str(default),
                "required": action.required,
                "choices": [str(choice) for choice in action.choices or ()],
            }
    return found


def ports(path):
    """Those of the module that the file is named for, each as "direction width"."""
    module = re.search(rf"^module {path.stem}\(.*?^endmodule", path.read_text(), re.M | re.S)[0]
    module = re.sub(r"^ *function .*?^ *endfunction", "", module, flags=re.M | re.S)
    found = re.findall(r"^ *(input|output|inout) (?:\[(\d+):0\] )?(\w+);", module, re.M)
    return {name: f"{direction} {int(top or 0) + 1}" for direction, top, name in found}


def registers():
    board = internals.BOARD_REGISTERS
    return {
        "core": internals.REGISTERS,
        "chain": internals.SEARCH_REGISTERS,
        "board": {name: one.address for name, one in board.items()},
        "writable on a board": {name: one.writable for name, one in board.items() if one.writable},
    }


def requests():
    """One of each kind, and samples of each width, in hexadecimal."""
    request, kind = internals.Request, internals.Kind
    found = {
        "read": request(kind.READ, place=0x10, tag=0x0102),
        "write": request(kind.WRITE, place=0x8003, value=0x11223344, tag=0xFFFE),
        "poll": request(kind.POLL, run=5, value=0x030201, tag=7),
        "first table": request(kind.FIRST_TABLE, run=5, bits=8, value=5, payload=b"table"),
        "table": request(kind.TABLE, run=5, bits=8, value=4, place=5, payload=b"more"),
    }
    for name, bits in [("REPLAY", 8), *(("LIVE", bits) for bits in (1, 2, 4, 8, 16))]:
        spectra = seeded_spectra(3, 10).view("<u2") >> 16 - bits
        (one,) = internals.sample_requests(kind[name], 6, 0x060504030201, spectra)
        found[f"{name.lower()} of {bits} bits"] = one
    return {name: one.encode().hex() for name, one in found.items()}


def reply(hexadecimal):
    decoded = internals.decode_reply(bytes.fromhex(hexadecimal))
    return vars(decoded) | {"payload": decoded.payload.hex()}


def export(plan, top):
    """The sizes that set the order of the data, and the data width of each memory port."""
    exported = internals.exported_top(plan, detect=top == "tardis_chain")
    return {
        "frame": exported.tables.shape.frame,
        "block": exported.tables.shape.block,
        "memory_ports": {one.port: 8 * one.beat_bytes for one in exported.masters.values()},
    }


def macros(path):
    """Those of a C header, each with the text that it stands for."""
    return dict(re.findall(r"^#define (\w+)(.*)$", path.read_text(), re.M))


def csv_rows(path):
    with path.open(newline="") as stream:
        return list(csv.reader(stream))


def metrics(path):
    """The values in a Prometheus text file, by name and labels."""
    lines = (line for line in path.read_text().splitlines() if not line.startswith("#"))
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}


def without_digits(text):
    return re.sub(r"\d", "0", text)
