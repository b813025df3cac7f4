"""A script written for a release's command line still runs."""

import json

import pytest

from released import each_entry, known_part, recorded, releases_with, views
from support.commands import candidates, run

PLAIN = {"nargs": None, "default": None, "required": False, "choices": []}  # left out of the record


@each_entry("flags")
def test_a_command_keeps_its_flags(release, name):
    now = views.flags(name)
    for option, differences in recorded(release, "flags")[name].items():
        then, flag = PLAIN | differences, now.pop(option)
        assert (flag["nargs"], flag["default"]) == (then["nargs"], then["default"]), option
        assert flag["required"] <= then["required"], option
        if flag["choices"]:
            assert then["choices"] and set(then["choices"]) <= set(flag["choices"]), option
    assert [option for option, flag in now.items() if flag["required"]] == []


@releases_with()
def test_a_searchs_lists_only_gain_columns_at_their_ends(release, tmp_path):
    survey, burst = release / "surveys" / "small.toml", tmp_path / "burst.fil"
    assert run("simulate", survey, "-o", burst, "--burst=dm=500,time=2,snr=20") == 0
    assert run("search", burst, "--dm-max=600", "--plots=0", "-o", tmp_path) == 0
    outputs = recorded(release, "outputs")
    for name, columns in outputs.get("other_search_columns", {}).items():
        assert views.csv_rows(tmp_path / name)[0][: len(columns)] == columns, name
    row, columns = candidates(tmp_path)[0], outputs["candidate_columns"]
    assert list(row)[: len(columns)] == columns
    assert [float(row[key]) for key in ("time_s", "dm")] == pytest.approx([2, 500], rel=0.05)


@releases_with()
def test_stats_keep_their_keys(release, tmp_path):
    survey = release / "tiny" / "survey.toml"
    noise, stats = tmp_path / "noise.fil", tmp_path / "stats.json"
    assert run("simulate", survey, "--duration=1", "-o", noise) == 0
    words = "--survey", survey, "-o", tmp_path / "sums.npy", "--stats", stats
    assert run("dedisperse", noise, *words) == 0
    then = json.loads((release / "tiny" / "stats.json").read_text())
    assert known_part(json.loads(stats.read_text()), then) == then
