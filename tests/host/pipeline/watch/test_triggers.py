"""What a trigger says, and which bursts get one."""

import json
import sys
import time
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from support.commands import candidates, run, wait_until
from support.nights import (
    SITE,
    SURVEY,
    UNIX,
    beams,
    dump_s,
    found,
    last_metrics,
    receiver,
    sky,
    triggers,
    watched,
)
from support.recording_files import BAND, FREDDA, UTC_START, dada
from tardis_host.outputs import directory
from tardis_host.outputs.live.receiver import Receiver, Window, WouldDiscardError
from tardis_host.support.addresses import parse_address

CRAB = {"src_raj": 53431.9, "src_dej": 220052.0}


def triggered(folder, *words):
    """The messages that were sent, and the rows of triggers.csv."""
    with receiver() as (address, messages):
        watched(folder, *words, "--trigger", address)
        rows = triggers(folder / "out")
        wait_until(lambda: len(messages) == sum(row["outcome"] == "sent" for row in rows))
    return messages, rows


def times(rows):
    return [round(float(row["time_s"]), 1) for row in rows]


@pytest.mark.parametrize(
    ("words", "utc_start", "burst_s"),
    [([], UTC_START, 1), (["--utc-start=2023-02-25-05:59:50.25"], "2023-02-25-05:59:50", 11.35)],
)
def test_the_dump_holds_the_burst_when_the_ring_began_inside_a_second(
    tmp_path, words, utc_start, burst_s
):
    content = dada(sky(0, (300, 1, 25), spectra=2000), PICOSECONDS=6 * 10**11)
    (path := tmp_path / "a.dada").write_bytes(content)
    (message,), (row,) = triggered(tmp_path, path, *words)
    wanted = burst_s - 0.1, burst_s + BAND.sweep_s(300) + 0.1
    assert dump_s(message, utc_start) == pytest.approx(wanted, abs=0.012)
    assert row["start_utc"].startswith("2023-02-25T06:00:01.49")
    assert float(row["latency_s"]) == pytest.approx(time.time() - UNIX, abs=600)
    assert 0 < float(row["search_latency_s"]) < 600


def test_a_burst_at_the_end_of_a_scan_belongs_to_it_and_not_to_the_next(tmp_path):
    values, later = sky(0, (300, 1.9, 25), spectra=2000), "2023-02-25-06:00:02"
    content = dada(values, TRANSFER_SIZE=values.size, SOURCE="one", RA="01:00:00", DEC="05:00:00")
    content += dada(values, UTC_START=later, SOURCE="two", RA="02:00:00", DEC="05:00:00")
    (path := tmp_path / "a").write_bytes(content)
    messages, _ = triggered(tmp_path, path, "--hold-off=0")
    rows = candidates(tmp_path / "out")
    assert [(row["source"], float(row["ra_deg"])) for row in rows] == [("one", 15), ("two", 30)]
    for message, utc_start in zip(messages, (UTC_START, later), strict=True):
        assert dump_s(message, utc_start)[0] == pytest.approx(1.8, abs=0.012)


def test_a_trigger_that_the_receiver_would_discard_is_not_sent(tmp_path):
    bursts = (300, 1, 25), (300, 3, 25), (300, 3.22, 25)  # the last two windows overlap
    paths = beams(tmp_path, *(sky(n, one, spectra=4000) for n, one in enumerate(bursts)))
    words = "--utc-start=2023-02-25-06:00:02", "--hold-off=0"
    messages, rows = triggered(tmp_path, *paths, *words)
    assert [row["outcome"][:18] for row in rows] == ["refused: the burst", "sent", "sent"]
    first, second = (dump_s(one, "2023-02-25-06:00:02") for one in messages)
    assert 0 < second[0] - first[1] < 0.02


def test_a_window_that_ends_before_the_last_one_is_refused():
    candidate, beam = SimpleNamespace(dm=1, snr=9, width_s=1), SimpleNamespace(number=0)
    burst = SimpleNamespace(unix=UNIX + 5, sweep_s=1, candidate=candidate, beam=beam)
    with receiver() as (address, _):
        (one := Receiver(parse_address(address, "tcp"), UNIX)).send(burst, Window(UNIX, UNIX + 9))
    with pytest.raises(WouldDiscardError, match="earlier trigger"):
        one.window_for(burst, Window(UNIX + 4, UNIX + 7))


@pytest.mark.parametrize("date", [{"UTC_START": None}, {"UTC_START": "2023-02-25-05:59:55"}])
def test_a_sender_that_returns_with_no_date_or_an_earlier_one_sends_no_trigger(
    tmp_path, capsys, date
):
    values = sky(0, (300, 1, 25), spectra=2500).tobytes()
    (path := tmp_path / "a").write_bytes(
        dada(values, TRANSFER_SIZE=len(values)) + dada(values, **date)
    )
    messages, _ = triggered(tmp_path, path, "--hold-off=0")
    printed, warned = capsys.readouterr()
    lines = [json.loads(line) for line in printed.splitlines()]
    assert [(bool(one["utc"]), bool(one["mjd"]), one["trigger"]) for one in lines] == [
        (True,) * 3,
        (False,) * 3,
    ]
    assert len(messages) == 1 and "get no UTC, and send no trigger" in warned
    assert last_metrics(tmp_path / "out")["triggers_total unknown_time"] == 1


def test_a_much_stronger_candidate_overrides_a_hold_off(tmp_path):
    values = sky(0, (300, 1, 15), (300, 2, 22), (300, 3, 50), (300, 4, 40), spectra=5000)
    assert times(triggered(tmp_path, *beams(tmp_path, values))[1]) == [1, 3]


@pytest.fixture
def pulsar_and_burst(tmp_path):
    (sources := tmp_path / "known.csv").write_text("name,ra,dec,dm\nP,05:34:32,22:00:52,200")
    values = sky(0, (200, 1, 40), (200, 2, 40), (450, 3, 15), (200, 4, 40), spectra=5000)
    return *beams(tmp_path, values, **CRAB), "--sources", sources


@pytest.mark.parametrize(("words", "wanted"), [([], [1, 3]), (["--no-trigger-known"], [3])])
def test_a_known_source_holds_off_no_new_burst(tmp_path, pulsar_and_burst, words, wanted):
    assert times(triggered(tmp_path, *pulsar_and_burst, *words)[1]) == wanted


def test_a_known_source_leaves_the_plots_to_new_bursts(tmp_path, pulsar_and_burst, monkeypatch):
    monkeypatch.setattr(directory, "_plot", lambda one, *_: b"%.0f" % one.time_s)
    words = *pulsar_and_burst, "--survey", SURVEY, "--snr=9", "--plots=1"
    assert run("search", *words, "-o", tmp_path / "out") == 0
    assert [path.read_text() for path in tmp_path.glob("out/*.png")] == ["3"]


@pytest.mark.parametrize(
    ("keys", "site", "wanted", "warning"),
    [
        ({"BEAM_RA": "10,11", "BEAM_DEC": "-5,-6"}, "lists", (11, -6, 0.5), ""),
        ({"RA": 10, "DEC": -5}, "lists", (21, 31, 0.5), ""),
        ({"RA": 10, "DEC": -5}, "", (10, -5, 1.5), "only the position that all beams share"),
        ({}, "ra_deg = 7\ndec_deg = 8", (7, 8, 1.5), "only the position that all beams share"),
        ({}, "", (), "has no position"),
    ],
)
def test_each_beam_has_its_own_position_or_says_that_it_lacks_one(
    tmp_path, capsys, keys, site, wanted, warning
):
    cube = np.stack([sky(0, spectra=2000), sky(1, (300, 1, 20), spectra=2000)], axis=2)
    content = dada(cube.tobytes(), FREDDA, NBEAM=2, NBIT=8, DORDER="TFBP", **keys)
    (tmp_path / "a.dada").write_bytes(content)
    lists = "beam_ra_deg = [20, 21]\nbeam_dec_deg = [30, 31]"
    (tmp_path / "site.toml").write_text(SITE + site.replace("lists", lists))
    (row,) = watched(tmp_path, tmp_path / "a.dada", "--voevent", tmp_path / "site.toml")
    event = ElementTree.parse(next(tmp_path.glob("out/*.xml")))
    place = [float(one.text) for tag in ("C1", "C2", "Error2Radius") for one in event.iter(tag)]
    assert place == pytest.approx(wanted)
    assert [float(row[key]) for key in ("ra_deg", "dec_deg") if row[key]] == list(wanted[:2])
    warned = capsys.readouterr().err
    assert warning in warned and ("position" in warned) == bool(warning)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
def test_a_log_on_a_full_disk_stops_nothing(tmp_path, monkeypatch):
    paths = beams(tmp_path, sky(0, (300, 1, 20), spectra=2000))
    with open("/dev/full", "w") as full:  # noqa: PTH123
        for name in ("stderr", "__stderr__"):
            monkeypatch.setattr(sys, name, full)
        assert len(triggered(tmp_path, *paths, "--duration=1.9")[0]) == 1
        monkeypatch.undo()
    assert found(candidates(tmp_path / "out")) == [(0, 1)]
    assert "because it reached --duration" in (tmp_path / "out/report.html").read_text()
