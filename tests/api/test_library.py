"""The public library, and every example in the manual's pages on it and on the commands."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import tardis_fpga
from manual import library
from support import CHECKOUT
from support.commands import run
from support.recording_files import noise, piped, write_fil
from support.short_blocks import use_short_blocks

DOCS = CHECKOUT / "docs"


def examples(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S)
    assert found
    return "".join(found)


@pytest.fixture
def beside_surveys(tmp_path, surveys, monkeypatch):
    (tmp_path / "surveys").symlink_to(surveys)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def survey(surveys):
    return tardis_fpga.load_survey(surveys / "small.toml")


def test_the_librarys_examples_run(beside_surveys):
    names = {}
    exec(examples("library.md", "python"), names)
    assert names["best"].snr > 8
    assert len(repr(names["best"])) < 500  # fit to print


def test_the_commands_examples_find_their_burst(beside_surveys):
    for line in examples("time-series.md", "sh").splitlines():
        assert run(*shlex.split(line)[1:]) == 0
    series = np.load("series.npy")
    series = series[:, :3000] - series[:, :3000].mean(axis=1, keepdims=True)
    peaks = (series / series.std(axis=1, keepdims=True)).max(axis=0)
    assert peaks.argmax() == pytest.approx(2000, abs=5)


def test_every_public_name_exists_and_is_in_the_reference():
    reference = library.reference()
    for name in tardis_fpga.__all__:
        assert getattr(tardis_fpga, name).__name__ == name
        assert f"\n### {name}\n" in reference
    assert not hasattr(tardis_fpga, "no_such_name")


def test_planning_and_searching_load_no_heavy_library():
    code = "import sys, tardis_fpga as t; t.make_plan, t.search; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "tardis_host.pipeline.search" in loaded
    assert not {"amaranth", "astropy", "distributed", "matplotlib"} & set(loaded)


def test_a_path_a_pipe_and_an_array_dedisperse_alike(tmp_path, survey, monkeypatch):
    expected = tardis_fpga.dedisperse(noise(1500), survey)
    blocks = use_short_blocks(monkeypatch)
    path = write_fil(tmp_path / "a.fil", noise(1500))
    with piped(path) as pipe:
        for source in (path, str(pipe)):
            assert np.array_equal(tardis_fpga.dedisperse(source, survey), expected)
    assert len(blocks) == 2 and min(blocks) > 5


def test_misuse_is_named(survey):
    for arguments, keywords, cause in [
        ((), {}, "an array has no header"),
        (("survey.toml",), {}, "call load_survey"),
        ((survey,), {"engine": "gpu"}, "engine must be"),
        ((tardis_fpga.make_plan(survey),), {"dm_max": 5}, "DMs and widths are fixed"),
    ]:
        with pytest.raises(tardis_fpga.TardisError, match=cause):
            tardis_fpga.search(noise(10), *arguments, **keywords)


def test_a_search_gives_its_warnings_and_mask(survey):
    spectra = tardis_fpga.simulate(survey.band, 2)
    spectra[:, :20] = 7
    found = tardis_fpga.search(spectra, survey, options=tardis_fpga.SearchOptions(mask=(30,)))
    assert found == [] and "only 34% of the samples" in found.warnings[0]
    assert np.flatnonzero(found.mask.all(axis=1)).tolist() == [*range(20), 30]
