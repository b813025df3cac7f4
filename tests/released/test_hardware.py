"""A design around a release's Verilog still connects, and its boards are still understood."""

import functools
import json

import pytest

from released import (
    check_keys_and_values,
    each_entry,
    known_part,
    plan_of,
    recorded,
    releases_with,
    views,
)
from support.commands import run

each_top = pytest.mark.parametrize("top", ["tardis_core", "tardis_chain"])

# The values of the other keys of vectors.json follow the engine's sizes, timing or tables.
SAME_IN_VECTORS = (
    "version",
    "registers",
    "constants",
    "spectrum_bytes",
    "round_spectra",
    "sum_format",
    "steps",
    "event_fields",
    "event_order",
)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Gives the folder that `verilog` writes today for a release's tiny survey."""

    @functools.cache
    def export(release, top):
        folder = tmp_path_factory.mktemp(top)
        detect = ["--detect"] if top == "tardis_chain" else []
        assert run("verilog", release / "tiny" / "survey.toml", *detect, "-o", folder) == 0
        return folder

    return export


@releases_with()
@each_top
def test_the_verilog_keeps_its_ports(release, top, exported):
    """An output may be added. A new input would be left floating."""
    now = views.ports(exported(release, top) / f"{top}.v")
    then = recorded(release, "hardware")["ports"][top]
    assert {name: port for name, port in now.items() if name in then or "input" in port} == then


@each_entry("exports")
def test_a_survey_exports_the_same_frame_block_and_memory_ports(release, name):
    for top, then in recorded(release, "exports")[name].items():
        assert views.export(plan_of(release, name), top) == then, top


@releases_with()
def test_the_chain_keeps_its_manifest(release, exported):
    folders = exported(release, "tardis_chain"), release / "tiny"
    now, then = (json.loads((folder / "search.json").read_text()) for folder in folders)
    del then["images"]["calibration"]["sha256"]
    assert known_part(now, then) == then


@releases_with("kit")
@each_top
def test_the_kit_keeps_its_files(release, top, exported):
    then = (release / "kit" / top / "files.txt").read_text().split()
    assert [name for name in then if not (exported(release, top) / name).is_file()] == []


@releases_with("kit")
@each_top
def test_the_c_header_keeps_its_macros(release, top, exported):
    now = views.macros(exported(release, top) / f"{top}.h")
    then = views.macros(release / "kit" / top / f"{top}.h")
    same = [name for name in then if not name.endswith(("_TABLES_HASH", "_BYTES"))]
    check_keys_and_values(now, then, [*same, f"{top.upper()}_REG_TABLES_HASH"])


@releases_with("kit")
@each_top
def test_the_test_vectors_keep_their_format(release, top, exported):
    folders = exported(release, top) / "testbench", release / "kit" / top
    now, then = (json.loads((folder / "vectors.json").read_text()) for folder in folders)
    check_keys_and_values(now, then, SAME_IN_VECTORS)
    for port, memory in then["memories"].items():
        check_keys_and_values(now["memories"][port], memory, ["base"])
    if top == "tardis_chain":
        check_keys_and_values(now["events"][0], then["events"][0], [])
    else:
        assert len(now["packets"][0]) == len(then["packets"][0])


@releases_with()
def test_registers_keep_their_addresses(release):
    then = recorded(release, "hardware")["registers"]
    assert known_part(views.registers(), then) == then


@releases_with()
def test_requests_are_the_same_bytes(release):
    assert views.requests() == recorded(release, "hardware")["requests"]


@releases_with()
def test_a_reply_is_read_alike(release):
    hardware = recorded(release, "hardware")
    then = hardware["reply_fields"]
    assert known_part(views.reply(hardware["reply"]), then) == then
