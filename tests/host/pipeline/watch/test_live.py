"""`watch` in its own process, on pipes and loopback."""

import itertools
import json
import os
import re
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection

import numpy as np
import pytest

from support.board_cases import ASKAP, design, serving
from support.commands import candidates, interruptible, run, start, wait_until
from support.nights import (
    SURVEY,
    UNIX,
    dbnic_transfer,
    found,
    last_metrics,
    metrics,
    receiver,
    sky,
    watched,
)
from support.recording_files import FREDDA, MJD, UTC_START, dada, write_fil
from tardis_host.engines.choice import Engine
from tardis_host.engines.group import open_chains
from tardis_host.pipeline.options import SearchOptions
from tardis_model.detection.events import SNR_UNIT
from tardis_model.planning.plan import make_plan
from tardis_model.survey.file import load_survey


@contextmanager
def watching(folder, *words, survey=SURVEY):
    options = "--survey", survey, "--snr=9", "--keep=1e-9", "-o", folder / "out"
    with interruptible("watch", *words, *options, stdin=subprocess.PIPE) as process:
        yield process


def port_of(process, word):
    line = next(line.decode() for line in process.stderr if word in line.decode())
    return int(re.search(r"127\.0\.0\.1:(\d+)", line)[1])


def told(process, count):
    return [json.loads(process.stdout.readline()) for _ in range(count)]


def scraped(port):
    (connection := HTTPConnection("127.0.0.1", port)).request("GET", "/metrics")
    with connection.getresponse() as response:
        return metrics(response.read().decode())


def test_spead_with_lost_late_repeated_and_stray_heaps(tmp_path):
    spead2, send = pytest.importorskip("spead2"), pytest.importorskip("spead2.send")
    skies = [sky(0, (300, 5.0, 25)), sky(1), sky(2, (500, 6.5, 25))]
    flavour, counted = spead2.Flavour(4, 64, 48), [("u", 48)]

    def heap(beam, first, channel):
        values = skies[beam % 3][first : first + 100, ::-1][:, channel : channel + 16]
        payload = (values.astype(int) - 128).astype(np.int8)
        made = send.Heap(flavour)
        for key, value in {0x1600: 5_000_000 + 1000 * first, 0x5555: beam, 0x4103: channel}.items():
            made.add_item(spead2.Item(key, "", "", (), format=counted, value=value))
        made.add_item(spead2.Item(0x5556, "", "", payload.shape, payload.dtype, value=payload))
        sender.send_heap(made)

    def delivered(heaps):
        """A stray heap follows them, and is waited for, so that no buffer can overflow."""
        strays = scraped(served)["unreadable_total"]
        for one in [*heaps, (7, 0, 0)]:
            heap(*one)
        wait_until(lambda: scraped(served)["unreadable_total"] == strays + 1)

    lost, out_of_turn = [(0, 4500, 0), (0, 4500, 16), (2, 6300, 16)], (0, 5000, 0)
    order = itertools.product(range(0, 8000, 100), range(3), (0, 16))
    order = [(beam, at, half) for at, beam, half in order if (beam, at, half) not in lost]
    order.insert(order.index(out_of_turn) + 12, order.pop(order.index(out_of_turn)))
    order.insert(order.index((1, 6600, 0)), (1, 6600, 0))
    source = f"spead://:0?epoch={UNIX - 5}&clock=1e6&channels=16&beams=3"
    with receiver() as (address, messages):
        # The lost heaps are waited for until Ctrl-C, so the sender's pace cannot matter.
        words = source, "--metrics=0", "--patience=3600", "--hold-off=0", "--trigger", address
        words += (f"--utc-start={UTC_START}",)
        with watching(tmp_path, *words) as process:
            target = [("127.0.0.1", port_of(process, "listening"))]
            sender = send.UdpStream(spead2.ThreadPool(), target, send.StreamConfig())
            served = port_of(process, "metrics")
            for at in range(0, len(order), 30):
                delivered(order[at : at + 30])
            wait_until(lambda: scraped(served)["searched_seconds_total"])
            delivered(order[:1])
            process.send_signal(signal.SIGINT)
            lines = told(process, 2)
            assert process.wait(120) == 0
        wait_until(lambda: len(messages) == 2)
    figures = last_metrics(tmp_path / "out")
    assert found(lines) == found(candidates(tmp_path / "out")) == [(0, 5), (2, 6.5)]
    assert [figures[f"lost_seconds_total {beam}"] for beam in range(3)] == [0.1, 0, 0.05]
    assert (figures["repeated_total 1"], figures["late_total 0"]) == (1, 1)
    assert min(one["mjd"] for one in lines) == pytest.approx(MJD + 5 / 86_400, abs=3e-8)


def test_dbnic_that_hangs_comes_back_and_starts_another_observation(tmp_path):
    values = sky(0, (300, 5, 20), (300, 8.5, 20), spectra=10_000).tobytes()

    def transfers(first, end, **keywords):
        """Each but the first starts inside a spectrum, and the last is short."""
        for at in range(32 * first, 32 * end, size := 48_001):
            part = values[at : min(at + size, 32 * end)]
            assert dbnic_transfer(port, part, size, OBS_OFFSET=at, **keywords)

    with watching(tmp_path, "dada://:0") as process:
        address = "127.0.0.1", (port := port_of(process, "listening"))
        with socket.create_connection(address) as stranger:
            stranger.sendall(b"hello")
        transfers(0, 5500)
        with socket.create_connection(address) as hung:
            hung.sendall(dada(values[32 * 5500 : 32 * 6000], OBS_OFFSET=32 * 5500))
            lines = told(process, 1)
            transfers(7000, 10_000)
        transfers(0, 2000, FREQ=1500)  # another band: it is left out, but its sender must go on
        transfers(0, 5100, UTC_START="2023-02-25-07:00:00")
        lines += told(process, 2)  # nothing follows the last
        process.terminate()
        assert process.wait(60) == 0
    assert "because it was stopped by SIGTERM" in (tmp_path / "out/report.html").read_text()
    assert found(lines) == [(0, 5), (0, 8.5), (0, 3605)]
    figures = last_metrics(tmp_path / "out")
    assert (figures["gaps_total 0"], figures["lost_seconds_total 0"]) == (2, 3591)
    assert (figures["unreadable_total"], figures["restarts_total"]) == (3, 1)
    assert figures["searched_seconds_total"] == pytest.approx(14.1)


def test_a_stalled_pipe_holds_up_no_other_and_a_kill_loses_nothing_that_was_told(tmp_path):
    os.mkfifo(stalled := tmp_path / "stalled")
    os.mkfifo(silent := tmp_path / "silent")
    bursts = [(300, time_s, 20) for time_s in (5, 7, 9)]
    path = write_fil(tmp_path / "a.fil", sky(0, *bursts, spectra=12_000))
    with watching(tmp_path, stalled, "-", silent, "--patience=0.5") as process:
        with stalled.open("wb", buffering=0) as pipe:
            pipe.write(dada(sky(1, spectra=1000)))
            process.stdin.write(path.read_bytes())
            process.stdin.flush()
            lines = told(process, 3)
            process.kill()
    assert found(lines) == found(candidates(tmp_path / "out")) == [(1, 5), (1, 7), (1, 9)]


def test_a_burst_at_the_start_of_a_pipe_is_listed_though_nothing_follows(tmp_path):
    content = write_fil(tmp_path / "a.fil", sky(0, (300, 0.7, 25), spectra=1024)).read_bytes()
    os.mkfifo(path := tmp_path / "pipe")
    listed = tmp_path / "out/candidates.csv"

    def send():
        with path.open("wb", buffering=0) as pipe:
            pipe.write(content)
            wait_until(lambda: listed.exists() and listed.read_text().count("\n") == 2)

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        assert found(watched(tmp_path, path)) == [(0, 0.7)]
    sending.result()


def test_standard_input_may_bring_many_beams_and_outlives_its_reader(tmp_path):
    cube = np.stack([sky(0, (300, 2, 20)), sky(1, (300, 6, 20))], axis=2).astype("<f4")
    with watching(tmp_path, "-") as process:
        process.stdout.close()
        process.stdin.write(dada(cube.tobytes(), FREDDA, NBEAM=2))
        process.stdin.close()
        assert process.wait(120) == 0 and b"cannot print" in process.stderr.read()
    assert found(candidates(tmp_path / "out")) == [(0, 2), (1, 6)]


def test_sigterm_ends_a_night_whose_log_and_output_have_stalled(tmp_path):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while os.write(writer, b"x" * 4096):
            pass
    os.set_blocking(writer, True)
    before = "from tardis_host.pipeline.watch import live_search as s; s._LAST_OUTPUT_S = 1\n"
    before += f"import os; os.dup2({writer}, 1); os.dup2({writer}, 2)"
    with receiver() as (address, messages):
        words = "-", "--survey", SURVEY, "--snr=9", "--keep=1e-9", "--trigger", address
        options = {"stdin": subprocess.PIPE, "pass_fds": [writer], "before": before}
        with start("watch", *words, "-o", tmp_path, **options) as process:
            try:
                process.stdin.write(dada(sky(0, (300, 5, 20))))
                process.stdin.flush()
                wait_until(lambda: messages)
                process.terminate()
                assert process.wait(60) == 0
            finally:
                process.kill()
    os.close(reader), os.close(writer)
    assert found(candidates(tmp_path)) == [(0, 5)]
    assert last_metrics(tmp_path)["failed_outputs_total printing"] == 1


def test_real_time_takes_as_long_as_the_recording(tmp_path):
    path, began = write_fil(tmp_path / "a.fil", sky(0, spectra=1500)), time.monotonic()
    assert run("watch", path, "--survey", SURVEY, "--real-time", "-o", tmp_path / "out") == 0
    assert time.monotonic() - began >= 1.5


def test_engines_that_share_the_beams_give_the_events_of_one():
    plan = make_plan(load_survey(SURVEY))
    settings, raw = (
        SearchOptions().conditioning(plan.survey.band),
        np.stack([sky(n) for n in range(5)], 1),
    )

    def events(engines):
        with open_chains([Engine()] * engines, plan, settings, 5) as chains:
            chains.start(3 * SNR_UNIT)
            found = [*map(chains.push, np.split(raw, 4)), chains.finish()]
        return sorted(np.concatenate(found).tolist())

    assert events(1) == events(3) and {event[0] for event in events(1)} == set(range(5))


@pytest.mark.slow
def test_two_virtual_boards_share_five_beams(tmp_path):
    built = design("ecpix5-85f")
    band, times_s = built.plan.survey.band, [1.0, 1.4, 1.8, 2.2, 2.6]
    skies = [sky(n, (500, at, 25), spectra=3200, band=band) for n, at in enumerate(times_s)]
    paths = [write_fil(tmp_path / f"{n}.fil", one, band=band) for n, one in enumerate(skies)]
    words = "watch", *paths, "--survey", ASKAP, "--snr=9", "--hold-off=0", "--keep=1e-9"
    with serving(built) as one, serving(built) as other, receiver() as (address, messages):
        boards = "--engine=board", "--device", one.device, "--device", other.device
        assert run(*words, *boards, "--trigger", address, "-o", tmp_path / "board") == 0
        wait_until(lambda: len(messages) == 5)
    assert run(*words, "-o", tmp_path / "model") == 0
    board, model = (sorted(map(str, candidates(tmp_path / name))) for name in ("board", "model"))
    assert board == model and [beam for beam, _ in found(candidates(tmp_path / "board"))] == [
        *range(5)
    ]


@pytest.mark.slow
def test_a_virtual_board_that_goes_away_is_taken_up_again(tmp_path):
    built = design("ecpix5-85f")
    band = built.plan.survey.band
    values = sky(0, (500, 1, 25), (500, 19, 25), spectra=16_000, band=band)
    content = write_fil(tmp_path / "a.fil", values, band=band).read_bytes()
    away, back = (len(content) - band.channels * left for left in (14_000, 2000))

    def send(part):
        process.stdin.write(part)
        process.stdin.flush()

    with ExitStack() as stack:
        with serving(built) as board:
            words = "-", "--engine=board", "--device", (device := board.device), "--resend"
            process = stack.enter_context(watching(tmp_path, *words, survey=ASKAP))
            send(content[:away])
            lines = told(process, 1)
        send(content[away:back])
        wait_until(lambda: last_metrics(tmp_path / "out")["lost_seconds_total 0"] > 5)
        with serving(built, int(device.rpartition(":")[2])):
            assert any(b"the search starts again" in line for line in process.stderr)
            send(content[back:])
            process.stdin.close()
            lines += told(process, 1)
            assert process.wait(300) == 0
    figures = last_metrics(tmp_path / "out")
    assert found(lines) == found(candidates(tmp_path / "out")) == [(0, 1), (0, 19)]
    total_s = figures["searched_seconds_total"] + figures["lost_seconds_total 0"]
    assert (
        total_s == pytest.approx(16_000 * band.sample_s) and figures["search_failures_total"] == 1
    )
