"""Beam matching, and the files that a search writes."""

import csv
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from importlib.metadata import version

import numpy as np
import pytest

from support.skies import COARSE, noise, plan_for, search, to_bytes, with_burst
from tardis_host.candidates.coincidence import match_beams
from tardis_host.candidates.flags import MEANINGS
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.directory import OutputChoice, write_results
from tardis_host.outputs.result_file import result_from_json, result_to_json
from tardis_host.recordings import ArrayRecording
from tardis_model.errors import TardisError

MARKUP = '=1+1 <img src=x onerror="document.title=1"> $\\frac$, "é"\n.fil'


@pytest.fixture(scope="module")
def beams():
    """A burst at 1 s in all four beams, one at 2 s in two, and one at 3 s in the last alone."""
    plan, results = plan_for(COARSE, dm_min=10, dm_max=300, epsilon=0.5), []
    for beam in range(4):
        sky = with_burst(noise(COARSE, 4000, beam), COARSE, 60, 1, 40 + 8 * beam, 0.008)
        sky = with_burst(sky, COARSE, 200, 2, (0, 30, 16, 0)[beam])
        sky = with_burst(sky, COARSE, 120, 3, 16 * (beam == 3))
        result = search(to_bytes(sky), plan, name=f"beam{beam}.fil", plots=2)
        results.append(replace(result, start_mjd=60_000.0))
    return results


@pytest.fixture(scope="module")
def written(beams, tmp_path_factory):
    directory = tmp_path_factory.mktemp("out")
    for stale in (
        "candidate-099.png",
        "candidate-001.h5",
        "beam-07.cand",
        "beam-07.inf",
        "notes.txt",
    ):
        (directory / stale).touch()
    results = [*beams[:3], replace(beams[3], name=MARKUP, source_name="<b>@x</b>\0\x1b")]
    recording = ArrayRecording(noise(COARSE, 1), COARSE)
    each = [Beam(number, result, recording) for number, result in enumerate(results)]
    write_results(each, directory, OutputChoice(command="tardis-fpga search '<i>' -o out"))
    return directory


def summary(rows):
    return [(round(row.candidate.time_s), row.beam, row.beams, row.candidate.flag) for row in rows]


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_beams_are_matched_and_what_most_see_is_flagged(beams):
    assert summary(match_beams(beams)) == [
        (1, 3, (0, 1, 2, 3), "most beams"),
        (2, 1, (1, 2), ""),
        (3, 3, (3,), ""),
    ]


def test_recordings_are_matched_by_date_and_not_by_time_in_the_file(beams):
    days = [replace(one, start_mjd=60_000.0 + beam) for beam, one in enumerate(beams)]
    assert summary(match_beams(days)) == summary(match_beams(beams, match=False))
    assert len(match_beams(days)) == 7

    moved = tuple(replace(one, time_s=one.time_s - 0.5) for one in beams[2].candidates)
    late = replace(beams[2], start_mjd=60_000 + 0.5 / 86_400, candidates=moved)
    assert summary(match_beams([*beams[:2], late, beams[3]])) == summary(match_beams(beams))


def test_the_directory_holds_this_search_alone(written):
    lists = {f"beam-0{n}.{kind}" for n in range(4) for kind in ("cand", "singlepulse", "inf")}
    plots = {"candidate-002.png", "candidate-003.png"}  # the unflagged come first
    others = {"candidates.csv", "fetch.csv", "report.html", "notes.txt"}
    assert {path.name for path in written.iterdir()} == lists | plots | others


def test_names_stay_text_in_the_csv(written):
    first, second, _ = read_csv(written / "candidates.csv")
    assert first["file"] == "'" + MARKUP.replace("\n", r"\n")
    assert first["source"] == r"<b>@x</b>\x00\x1b"
    assert (second["file"], second["beam"], second["beams"]) == ("beam1.fil", "1", "1 2")
    assert (float(second["mjd"]) - 60_000) * 86_400 == pytest.approx(2, abs=0.008)


def test_other_tools_lists(beams, written):
    one = beams[1].candidates[0]
    assert one.boxcar in (6, 8) and one.dm == pytest.approx(60, abs=2)
    # These tools give the time in the top channel, which the pulse reaches 1.2 ms after the edge.
    sample = int(1000 * one.time_s + 1.17)
    heimdall = (written / "beam-01.cand").read_text().splitlines()[0].split("\t")
    nearest = min(beams[1].dms, key=lambda dm: abs(dm - 60))
    expected = [one.snr, sample, sample / 1000, 3, beams[1].dms.index(nearest), one.dm, one.events]
    assert list(map(float, heimdall[:7])) == pytest.approx(expected, abs=0.0051)
    assert int(heimdall[7]) < sample < int(heimdall[8]) and len(heimdall) == 9

    header, presto, _ = (written / "beam-01.singlepulse").read_text().splitlines()
    assert header.startswith("#")
    expected = [one.dm, one.snr, sample / 1000, sample, 9]  # 8 ms, smeared by 3.8
    assert list(map(float, presto.split())) == pytest.approx(expected, abs=0.0051)


def test_a_result_survives_json_and_other_versions_are_refused(beams):
    text = result_to_json(beams[1])
    assert result_from_json(text) == beams[1]
    for broken in (text.replace('"version": 2', '"version": 3'), text[:-9], "[]"):
        with pytest.raises(TardisError, match="search the recording again"):
            result_from_json(broken)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def as_chromium_sees(path, profile):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("install Chromium to check the report in a browser")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [chromium, *flags.split(), f"--user-data-dir={profile}", path.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()


@pytest.mark.parametrize("browser", [False, True])
def test_the_report_is_self_contained_and_names_stay_text(written, browser, tmp_path):
    path = written / "report.html"
    page = Page(as_chromium_sees(path, tmp_path) if browser else path.read_text(encoding="utf-8"))
    sources = [attributes["src"] for tag, attributes in page.tags if "src" in attributes]
    assert len(sources) == 1 + 2 + 4  # the overview, the plots and the masks
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in sources)
    assert not {"script", "link", "b", "i"} & {tag for tag, _ in page.tags}
    assert MARKUP.split("\n")[0] in page.text and "<b>@x</b>" in page.text
    assert "3 candidates, 1 flagged" in page.text
    assert "tardis-fpga search '<i>' -o out" in page.text


def test_the_report_opens_on_the_best_and_explains_itself(written):
    html = (written / "report.html").read_text(encoding="utf-8")
    page = Page(html)
    pictures = [attributes["alt"] for tag, attributes in page.tags if tag == "img"]
    assert [alt.split()[-1] for alt in pictures[:2]] == ["2", "3"]  # row 1 is flagged
    assert re.findall(r'<tr class="(\w+)"', html) == ["unflagged", "unflagged", "flagged"]
    assert all(meaning in page.text for meaning in MEANINGS.values())
    assert "most beams (1)" in page.text and f"tardis-fpga {version('tardis-fpga')}" in page.text


def test_the_bandpass_is_the_recordings_own_though_floats_are_rescaled():
    levels = np.linspace(500, -20, COARSE.channels, dtype=np.float32)
    sky = noise(COARSE, 3000) + levels
    sky[1000:2000] = 0  # never recorded
    result = search(sky, plan_for(COARSE, dm_max=0))
    assert result.bandpass.values[0] == pytest.approx(levels, abs=0.15)


def test_every_list_keeps_the_digits_that_an_error_calls_for(beams, tmp_path):
    sharp = {"dm": 2.9704912, "dm_error": 1.2e-5, "time_s": 1.00000123456, "time_error_s": 3e-7}
    result = replace(beams[0], candidates=(replace(beams[0].candidates[0], **sharp),), plots=0)
    beam = Beam(0, result, ArrayRecording(noise(COARSE, 1), COARSE))
    write_results([beam], tmp_path, OutputChoice())
    assert "\n1.00000123,2.970491," in (tmp_path / "candidates.csv").read_text()
    for name in ("beam-00.cand", "beam-00.singlepulse"):
        assert "2.970491" in (tmp_path / name).read_text().split()
