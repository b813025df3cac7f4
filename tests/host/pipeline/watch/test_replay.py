"""`watch` on recordings: its candidates, its triggers and what it keeps."""

import errno
import json
import socket
import threading
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from support.commands import candidates, run, wait_until
from support.nights import (
    SITE,
    SURVEY,
    UNIX,
    beams,
    found,
    last_metrics,
    receiver,
    sky,
    triggers,
    watched,
)
from support.recording_files import BAND, MJD, UTC_START, dada, whole, write_fil
from support.skies import CRAFT, noise, to_bytes, with_burst
from tardis_host.candidates.refinement.found import FoundPulses
from tardis_host.outputs.live import archive, growing_list
from tardis_host.outputs.live.growing_list import GrowingList
from tardis_host.pipeline.watch import live_search
from tardis_host.pipeline.watch.announcing import Announcer
from tardis_host.recordings import open_recording


def unix(whole_seconds, fraction):
    moment = datetime.strptime(whole_seconds, "%Y-%m-%d-%H:%M:%S").replace(tzinfo=UTC)
    return moment.timestamp() + float(f"0.{fraction}")


def test_a_burst_gives_one_candidate_a_trigger_a_voevent_and_its_spectra(tmp_path, capsys):
    vp = pytest.importorskip("voeventparse")
    everywhere = (200, 3.0, 20)
    skies = [sky(n, everywhere, (400, 6.05, snr)) for n, snr in enumerate([0, 18, 30, 0])]
    paths = beams(tmp_path, *skies, source_name="<b>", src_raj=53431.9, src_dej=220052.0)
    (site := tmp_path / "site.toml").write_text(SITE)
    with receiver() as (address, messages):
        noise_row, row = watched(tmp_path, *paths, "--trigger", address, "--voevent", site, keep=1)
        (message,) = wait_until(lambda: messages)
    assert (noise_row["flag"], noise_row["beams"]) == ("most beams", "0 1 2 3")
    assert (found([row]), row["beams"]) == ([(2, 6.05)], "1 2")
    _, told = map(json.loads, capsys.readouterr().out.splitlines())
    assert (told["snr"], told["beams"], told["trigger"]) == (float(row["snr"]), [1, 2], True)
    out = tmp_path / "out"
    assert run("search", paths[2], "--survey", SURVEY, "--plots=0", "-o", tmp_path / "file") == 0
    stored = candidates(tmp_path / "file")[0]
    for key, close in (("time_s", 0.002), ("dm", 15), ("snr", 1), ("mjd", 3e-8)):
        assert told[key] == pytest.approx(float(stored[key]), abs=close)

    count, began, event = message.splitlines()
    *window, dm, snr, width_ms, beam = event.split()
    assert (count, began, dm, snr, beam) == ("N_EVENTS 1", UTC_START, row["dm"], row["snr"], "2")
    assert 0.09 < UNIX + 6.05 - unix(*window[:2]) < 0.13 and float(width_ms) < 5
    assert 0.09 < unix(*window[2:]) - (UNIX + 6.05 + BAND.sweep_s(400)) < 0.13
    assert [(one["outcome"], float(one["latency_s"]) > 0) for one in triggers(out)] == [
        ("sent", True)
    ]

    (path,) = out.glob("*.xml")
    event = vp.loads(path.read_bytes())
    vp.assert_valid_as_v2_0(event)
    values = {
        key: one["value"]
        for group in vp.get_grouped_params(event).values()
        for key, one in group.items()
    }
    galactic = SkyCoord("05h34m31.9s +22d00m52s").galactic
    flux = told["snr"] * 500 / np.sqrt(2 * 64e6 * told["width_s"])
    wanted = {"dm": told["dm"], "gl": galactic.l.deg, "gb": galactic.b.deg, "flux": flux, "beam": 2}
    assert {key: float(values[key]) for key in wanted} == pytest.approx(wanted, rel=1e-3)
    assert (event.attrib["role"], event.Who.Author.contactName) == ("test", "Duty & desk")
    assert told["snr"] > 20 and event.Why.attrib["importance"] == "0.90"
    assert vp.get_event_time_as_utc(event).timestamp() == pytest.approx(UNIX + 6.05, abs=0.003)

    kept = open_recording(out / f"{told['name']}.fil")
    first = round((kept.start_mjd - MJD) * 86_400_000)
    assert 5000 < first < 5060 and kept.length > 2050 and kept.band == BAND
    assert np.array_equal(whole(kept), skies[2][first:][: kept.length])
    assert (out / f"{told['name']}.png").read_bytes().startswith(b"\x89PNG")
    assert f'<img src="{told["name"]}.png"' in (out / "report.html").read_text()
    figures = last_metrics(out)
    assert (figures["triggers_total sent"], figures["searched_seconds_total"]) == (1, 8)
    assert figures["events_total"] > 5 and figures["masked_ratio 0"] < 0.02


@pytest.mark.parametrize(("snr", "flags"), [(2000, []), (1000, ["--no-refine"])])
def test_a_very_bright_burst_is_not_first_told_at_too_low_a_dm(tmp_path, monkeypatch, snr, flags):
    monkeypatch.setattr(live_search, "_MAX_BLOCKS", 1)  # as when it keeps up with the sky
    band = "low_mhz = 700\nhigh_mhz = 1004\nchannels = 304\nsample_s = 0.001"
    (survey := tmp_path / "a.toml").write_text(
        f"[band]\n{band}\n[trials]\ndm_min = 1000\ndm_max = 2100"
    )
    paths = beams(tmp_path, sky(0, (2000, 2.0, snr), spectra=12_000, band=CRAFT), band=CRAFT)
    rows = watched(tmp_path, *paths, *flags, survey=survey)
    assert [(float(row["dm"]), row["flag"]) for row in rows] == [(pytest.approx(2000, abs=10), "")]


def test_a_boxcar_that_the_smear_explains_is_not_kept_waiting(tmp_path, monkeypatch):
    def timed(self, found):
        told.append((found.row.candidate.boxcar, self._ring.taken))
        return announcement(self, found)

    told, announcement = [], Announcer.announcement
    monkeypatch.setattr(live_search, "_MAX_BLOCKS", 1)
    monkeypatch.setattr(Announcer, "announcement", timed)
    band = "low_mhz = 700\nhigh_mhz = 1004\nchannels = 304\nsample_s = 0.001"
    (survey := tmp_path / "a.toml").write_text(f"[band]\n{band}\n[trials]\ndms = [2200, 2900]")
    values = sky(0, (2200, 1.0, 40, 0.03), spectra=13_000, band=CRAFT)
    watched(tmp_path, *beams(tmp_path, values, band=CRAFT), survey=survey)
    ((boxcar, taken),) = told
    assert boxcar >= 24 and taken - 1000 * (1 + CRAFT.sweep_s(2200)) < 600


def test_cuts_and_the_hold_off_choose_the_triggers(tmp_path):
    weak, near, far, wide = (300, 1, 13), (50, 2, 30), (590, 3, 30), (300, 4, 30, 0.03)
    values = sky(
        0, weak, near, far, wide, *((300, time_s, 30) for time_s in (7, 8, 9.5)), spectra=11_000
    )
    cuts = "--trigger-snr=18 --trigger-dm-min=100 --trigger-dm-max=500 --trigger-max-width=0.01"
    with receiver() as (address, _):
        words = *cuts.split(), "--hold-off=2", "--trigger", address
        assert len(watched(tmp_path, *beams(tmp_path, values), *words)) == 7
    assert [round(float(one["time_s"]), 1) for one in triggers(tmp_path / "out")] == [7, 9.5]
    assert last_metrics(tmp_path / "out")["triggers_total held_off"] == 1


def test_the_window_and_the_saved_spectra_hold_a_scattered_bursts_tail(tmp_path):
    scattering = {"scattering_s": 0.03, "scattering_mhz": BAND.low_mhz}
    paths = beams(tmp_path, to_bytes(with_burst(noise(BAND, 8000), BAND, 300, 5, 60, **scattering)))
    with receiver() as (address, messages):
        (row,) = watched(tmp_path, *paths, "--trigger", address, "--trigger-margin=0", keep=1)
        (message,) = wait_until(lambda: messages)
    swept = UNIX + 5 + BAND.sweep_s(300)
    assert unix(*message.split()[5:7]) - swept == pytest.approx(0.09, abs=0.025), row
    kept = open_recording(next((tmp_path / "out").glob("*.fil")))
    assert kept.length * BAND.sample_s > 2.07 + BAND.sweep_s(300)


def test_bursts_that_have_left_the_ring_are_forgotten(tmp_path, monkeypatch):
    held, add = [], FoundPulses.add

    def counted(found, *fit):
        add(found, *fit)
        held.append(len(found._pulses))

    monkeypatch.setattr(FoundPulses, "add", counted)
    values = sky(0, *((300, time_s, 20) for time_s in range(5, 65, 10)), spectra=60_000)
    assert len(watched(tmp_path, *beams(tmp_path, values), "--ring=14")) == 6
    assert len(held) >= 6 and max(held) <= 2


def test_a_dead_or_hung_receiver_is_reported_and_holds_nothing_up(tmp_path, capsys, monkeypatch):
    connect, done = socket.create_connection, threading.Event()

    def hanging(address, timeout):
        if address[1] == hung.getsockname()[1]:
            wait_until(lambda: len(messages) == 12)
            done.set()
            raise TimeoutError("timed out")
        return connect(address, timeout)

    monkeypatch.setattr(socket, "create_connection", hanging)
    paths = beams(tmp_path, sky(0, *((300, 4.5 + n / 2, 20) for n in range(12)), spectra=11_000))
    with receiver() as (address, messages), socket.socket() as dead, socket.socket() as hung:
        words = ["--hold-off=0", "--trigger", address]
        for one in (dead, hung):
            one.bind(("127.0.0.1", 0))
            words += ["--trigger", one.getsockname()[1]]
        assert len(watched(tmp_path, *paths, *words)) == 12 and done.is_set()
    outcomes = [one["outcome"] for one in triggers(tmp_path / "out")]
    assert (outcomes.count("sent"), outcomes.count("failed: Connection refused")) == (12, 12)
    assert len(outcomes) == 36 and capsys.readouterr().err.count("cannot trigger") == 2


def test_a_storm_in_every_beam_triggers_nothing_and_a_burst_after_it_does(tmp_path):
    random, storm = np.random.default_rng(0), np.zeros((14_000, 32), np.float32)
    for time_s in random.uniform(5, 9, 60):
        dm, snr, width_s = (
            random.choice([0, 0, 100, 400]),
            random.uniform(15, 80),
            random.choice([1, 4, 20]) / 1e3,
        )
        storm = with_burst(storm, BAND, dm, time_s, snr, width_s)
    skies = [noise(BAND, 14_000, n) + storm * (1 - n / 20) for n in range(6)]
    skies[3] = with_burst(skies[3], BAND, 300, 12, 20)
    with receiver() as (address, _):
        paths = beams(tmp_path, *map(to_bytes, skies))
        rows = watched(tmp_path, *paths, "--hold-off=0", "--trigger", address)
    assert len(rows) > 15 and found(rows) == [(3, 12)] and len(triggers(tmp_path / "out")) == 1


def test_files_take_their_places_by_their_dates(tmp_path):
    values = sky(0, (300, 2, 20), (300, 9, 20), spectra=10_000)
    for name, first, end in (("b", 0, 5000), ("a", 6000, 10_000)):
        (tmp_path / name).write_bytes(dada(values[first:end], OBS_OFFSET=32 * first))
    floats = write_fil(tmp_path / "c", sky(1, (300, 2, 20)) / 7, 32, tstart=MJD + 3 / 86_400)
    next_day = write_fil(tmp_path / "d", sky(2, (300, 1, 20), spectra=3000), tstart=MJD + 1)
    rows = watched(tmp_path, tmp_path / "a", tmp_path / "b", floats, next_day)
    assert found(rows) == [(0, 2), (0, 9), (1, 5), (2, 86_401)]


def test_the_oldest_files_make_room_and_a_second_run_carries_on(tmp_path):
    paths = beams(tmp_path, sky(0, *((300, time_s, 20) for time_s in (2, 4, 6))))
    assert len(watched(tmp_path, *paths, "--duration=3")) == 1
    assert len(watched(tmp_path, *paths, keep=5e-4)) == 4
    kept = list((tmp_path / "out").glob("candidate-*"))
    assert sum(path.stat().st_size for path in kept) <= 5e5 and 2 <= len(kept) < 6
    assert any("T06000" + second in path.name for path in kept for second in ("5.99", "6.00"))


def test_a_full_disk_stops_the_saving_and_not_the_triggers(tmp_path, capsys, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    paths = beams(tmp_path, sky(0, (300, 2, 20), (300, 6, 20)))
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=1, free=0))
    monkeypatch.setattr("os.fsync", full)
    monkeypatch.setattr(GrowingList, "append", full)
    monkeypatch.setattr(archive, "ProcessPoolExecutor", None)
    with receiver() as (address, messages):
        words = "--survey", SURVEY, "--snr=9", "--hold-off=1", "--trigger", address
        assert run("watch", *paths, *words, "-o", tmp_path / "out") == 0
        wait_until(lambda: len(messages) == 2)
    printed, warned = capsys.readouterr()
    assert len(printed.splitlines()) == 2 and not list(tmp_path.glob("out/*"))
    assert "is full" in warned and "cannot write the lists: No space" in warned


def test_a_list_drops_a_half_row_and_is_set_aside_when_it_is_long(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(b"x,y\r\n1,2\r\n3,")
    monkeypatch.setattr(growing_list, "MAX_LIST_BYTES", 12)
    for row in ([5, 6], [7, 8]):
        GrowingList(path, "xy").append(row)
    texts = [(tmp_path / name).read_text().split() for name in ("a.old.csv", "a.csv")]
    assert texts == [["x,y", "1,2", "5,6"], ["x,y", "7,8"]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("0.fil --average-time=2", "disagrees with the survey"),
        ("0.fil --ring=3", "--ring must hold"),
        ("0.fil --no-trigger-known", "add --sources"),
        ("undated.fil --trigger=1", "has no date"),
        ("spead://:0?epoch=0 --trigger=1", "add --utc-start"),
        ("0.fil --voevent=two.toml", "positions for 2 beams, and there are 1"),
        ("0.fil --voevent=uneven.toml", "the same length"),
        ("0.fil --voevent=far.toml", "each of beam_dec_deg must be -90 to 90"),
        ("0.fil --voevent=unlisted.toml", "must list a number for each beam"),
        ("spead://127.0.0.1+256:0?epoch=0", "hold at most 256"),
        ("spead://localhost+1:0?epoch=0", "a range of addresses must be"),
        ("0.fil --trigger=udp://127.0.0.1:1", "like tcp://HOST:PORT"),
        ("0.fil --device=/dev/none", "add --engine board"),
        ("0.fil --utc-start=noon", "--utc-start must be"),
        ("0.fil --voevent=short.toml", "it needs observatory"),
        ("0.fil --voevent=odd.toml", "tsys_k must be a number"),
        ("0.fil --voevent=point.toml", "write 0.001 for .001"),
        ("0.fil --voevent=pasted.toml", "delete the lines that start with ```"),
        ("- -", "only once"),
        ("other://:0", "is not a source"),
        ("spead://:0", "add ?epoch"),
        ("spead://:0?epoch=0&channels=5", "must divide"),
        ("spead://:0?epoch=0&order=up", "rising or falling"),
        ("spead://:0?epoch=0&clok=1", "'clok' is not one of"),
        ("dada://:0 --average-channels=2", "cannot be averaged"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    beams(tmp_path, sky(0, spectra=100))
    write_fil(tmp_path / "undated.fil", sky(0, spectra=100), tstart=None)
    lists = {"two": "[1, 2]", "uneven": "[1]", "far": "[1, 91]", "unlisted": "1"}
    for name, decs in lists.items():
        (tmp_path / f"{name}.toml").write_text(f"{SITE}beam_ra_deg = [1, 2]\nbeam_dec_deg = {decs}")
    (tmp_path / "short.toml").write_text(SITE.split("observatory")[0])
    (tmp_path / "odd.toml").write_text(SITE.replace("50", '"50 K"'))
    (tmp_path / "point.toml").write_text(SITE.replace("0.1", ".1"))
    (tmp_path / "pasted.toml").write_text(f"```toml{SITE}```")
    assert run("watch", *words.split(), "--survey", SURVEY, "-o", "out") == 1
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("engines", [1, 2])
def test_the_masked_fraction_is_given_by_beam(tmp_path, monkeypatch, engines):
    shared = live_search.open_chains
    monkeypatch.setattr(live_search, "open_chains", lambda one, *rest: shared(one * engines, *rest))
    dead = np.where(np.arange(32) < 8, 7, sky(1))
    watched(tmp_path, *beams(tmp_path, sky(0), dead))
    shares = [last_metrics(tmp_path / "out")[f"masked_ratio {beam}"] for beam in (0, 1)]
    assert shares == pytest.approx([0, 0.25], abs=0.02)


def test_with_no_time_for_refinement_the_chains_candidates_are_listed(tmp_path, monkeypatch):
    paths = beams(tmp_path, sky(0, (300, 1, 20), (300, 1.5, 8.0), spectra=2000))
    monkeypatch.setattr(live_search, "_FIT_FRACTION", 0)
    (row,) = watched(tmp_path, *paths, "--real-time")
    assert (found([row]), row["dm_error"]) == ([(0, 1)], "")
    assert last_metrics(tmp_path / "out")["unfitted_total"] == 1


def test_a_bright_repeaters_bursts_do_not_push_each_other_out(tmp_path):
    times_s = np.arange(1, 11, 0.5)
    bursts = [(300, time_s, (15, 200)[index % 2]) for index, time_s in enumerate(times_s)]
    rows = watched(tmp_path, *beams(tmp_path, sky(0, *bursts, spectra=12_000)))
    assert sorted(float(row["time_s"]) for row in rows) == pytest.approx(times_s, abs=0.01)


def test_the_log_and_the_report_say_what_sensitivity_was_lost(tmp_path, capsys):
    data = noise(BAND, 12_000) + 0.5 * np.sin(np.arange(12_000) / 100)[:, None]
    watched(tmp_path, *beams(tmp_path, to_bytes(data)))
    for text in capsys.readouterr().err, (tmp_path / "out/report.html").read_text():
        assert "a level that all channels share moved" in text
