"""What each release promised: programs written for it work, and files that it stored open.

Each release has a folder, named for its commit. Everything there was made by running that release,
and is never made again. A test that fails here has found a broken promise. Additions are allowed
throughout.

The engine's internal sizes, the tables' contents and their hashes are not promises.
"""

import functools
import json
from pathlib import Path

import pytest

import tardis_fpga

RELEASES = [Path(__file__).parent / name for name in ("e10883f", "0cc1e99")]


@functools.cache
def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def releases_with(path="."):
    """Runs a test for each release whose folder has `path`."""
    found = [release for release in RELEASES if (release / path).exists()]
    assert found, f"no release has {path}"
    return pytest.mark.parametrize("release", found, ids=lambda release: release.name)


def each_entry(record, section=None):
    """Runs a test for each release, and each `name` in its record or in one section of that."""
    cases = [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        if (release / f"{record}.json").exists()
        for name in (recorded(release, record)[section] if section else recorded(release, record))
    ]
    assert cases, f"no release has {record}.json"
    return pytest.mark.parametrize(("release", "name"), cases)


_plan_once = functools.cache(tardis_fpga.make_plan)


def plan_of(release, survey):
    return _plan_once(tardis_fpga.load_survey(release / "surveys" / survey))


def known_part(now, then):
    """`now` as JSON holds it, less the keys at any depth that `then` lacks."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: known_part(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list | tuple) and isinstance(then, list) and len(now) == len(then):
        return [known_part(*pair) for pair in zip(now, then, strict=True)]
    return now


def check_keys_and_values(now, then, same):
    """`now` has every key of `then`, and the same values for the keys in `same`."""
    assert [key for key in then if key not in now] == []
    promised = {key: value for key, value in then.items() if key in same}
    assert known_part(now, promised) == promised
