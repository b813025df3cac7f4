"""`watch` carries on in a folder that a release wrote, and its readers still understand it."""

import json
import shutil
import socket
from contextlib import redirect_stdout
from io import StringIO
from xml.etree import ElementTree

import pytest

from released import RELEASES, views
from support.commands import run

WITH_WATCH = [release for release in RELEASES if (release / "watch").exists()]
STAND_IN_BYTES = 1000


@pytest.fixture(scope="module", params=WITH_WATCH, ids=lambda release: release.name)
def watched(request, tmp_path_factory):
    """The stored folder, a copy of it in which `watch` has found one more burst, and its output."""
    release, work = request.param, tmp_path_factory.mktemp("watch")
    stored, folder = release / "watch", work / "folder"
    shutil.copytree(stored / "folder", folder)
    for name in (stored / "files.txt").read_text().split():
        if not (folder / name).exists():  # plots and spectra are too large to store
            (folder / name).write_bytes(bytes(STAND_IN_BYTES))

    survey, beams = release / "tiny" / "survey.toml", [work / "burst.fil", work / "noise.fil"]
    burst = "--burst=dm=80,time=5.2,snr=20"
    assert run("simulate", survey, "--duration=6", burst, "-o", beams[0]) == 0
    assert run("simulate", survey, "--duration=6", "--seed=1", "-o", beams[1]) == 0
    with socket.create_server(("127.0.0.1", 0)) as receiver, redirect_stdout(StringIO()) as printed:
        trigger = f"--trigger=tcp://127.0.0.1:{receiver.getsockname()[1]}"
        words = "--survey", survey, trigger, "--voevent", stored / "site.toml", "--threads=1"
        assert run("watch", *beams, *words, "-o", folder) == 0
    return stored, folder, json.loads(printed.getvalue())


def test_a_json_line_keeps_its_keys_and_their_types(watched):
    stored, _, now = watched
    then = json.loads((stored / "line.json").read_text())
    stated = [key for key in then if then[key] is not None]  # a null may have gained a value
    assert {key: type(now[key]) for key in stated} == {key: type(then[key]) for key in stated}
    assert set(then) <= set(now)
    assert (now["version"], now["trigger"], now["beams"]) == (then["version"], True, [0])
    assert [now["time_s"], now["dm"]] == pytest.approx([5.2, 80], rel=0.05)


@pytest.mark.parametrize("name", ["candidates.csv", "triggers.csv"])
def test_a_stored_list_is_carried_on(watched, name):
    stored, folder, _ = watched
    now, then = views.csv_rows(folder / name), views.csv_rows(stored / "folder" / name)
    assert [row[: len(then[0])] for row in now[:-1]] == then
    assert len(now[-1]) == len(now[0])


def test_files_keep_their_names_and_stored_ones_count_towards_the_disk_limit(watched):
    stored, folder, line = watched
    then = (stored / "files.txt").read_text().split()
    old_name = json.loads((stored / "line.json").read_text())["name"]
    new = [name.replace(old_name, line["name"]) for name in then]
    assert [name for name in then + new if not (folder / name).is_file()] == []
    assert views.without_digits(line["name"]) == views.without_digits(old_name)
    kept_bytes = sum(path.stat().st_size for path in folder.glob("candidate-*"))
    assert views.metrics(folder / "metrics.prom")["tardis_kept_bytes"] == kept_bytes


def test_metrics_keep_their_names_and_labels(watched):
    stored, folder, _ = watched
    now, then = (views.metrics(one / "metrics.prom") for one in (folder, stored / "folder"))
    assert [name for name in then if name not in now] == []


def test_a_stored_site_file_gives_the_same_voevent_parameters(watched):
    stored, folder, line = watched
    (then_path,) = (stored / "folder").glob("*.xml")
    now, then = (
        {one.get("name"): one.attrib for one in ElementTree.parse(path).iter("Param")}
        for path in (folder / f"{line['name']}.xml", then_path)
    )
    assert {name: now[name].get("unit") for name in then} == {
        name: then[name].get("unit") for name in then
    }
    for name in ("beam_semi-major_axis", "beam_semi-minor_axis", "gain", "tsys", "npol", "backend"):
        assert now[name] == then[name]
