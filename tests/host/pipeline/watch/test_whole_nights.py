"""Whole nights with faults drawn at random, in simulated time."""

import errno
import io
import math
import socket
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from support.bad_nights import (
    BEAMS,
    FAULTS,
    OWN_FAULTS,
    DadaSource,
    HeapSource,
    Night,
    position,
)
from support.commands import candidates, wait_until
from support.nights import SURVEY, UNIX, dump_s, last_metrics, receiver
from support.recording_files import MJD, UTC_START
from support.simulated_time import SimulatedTime
from tardis_host.engines.group import ChainGroup
from tardis_host.inputs.site import Site
from tardis_host.outputs.live import publisher
from tardis_host.outputs.live.archive import Archive
from tardis_host.outputs.live.publisher import OutputSettings, Publisher
from tardis_host.outputs.live.triggers import TriggerRules
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.watch import live_search
from tardis_host.pipeline.watch.settings import WatchSettings
from tardis_host.support.addresses import parse_address
from tardis_model.errors import TardisError
from tardis_model.planning.plan import make_plan
from tardis_model.survey.file import load_survey

RAS, DECS = zip(*(position(0, beam) for beam in range(BEAMS)), strict=True)
SITE = Site("ivo://a.org/b", "A", "B", "c@a.org", 30, 1, 50, beam_ra_deg=RAS, beam_dec_deg=DECS)


@pytest.fixture(scope="module")
def plan():
    return make_plan(load_survey(SURVEY))


class FullStream(io.StringIO):
    def write(self, _):
        raise OSError(errno.ENOSPC, "No space left on device")


def break_engine_in(monkeypatch, night, clock):
    def check():
        away = (one for one in night.stretches if one.fault == "engine away")
        if any(one.first < 1000 * clock.monotonic() < one.end for one in away):
            raise TardisError("no board answers")

    @contextmanager
    def opened(*choices):
        check()
        with open_chains(*choices) as chains:
            yield chains

    open_chains, push = live_search.open_chains, ChainGroup.push
    monkeypatch.setattr(live_search, "open_chains", opened)
    monkeypatch.setattr(ChainGroup, "push", lambda *given: check() or push(*given))


def break_outputs(monkeypatch, random):
    for name in ("stdout", "stderr"):
        if random.random() < 0.5:
            monkeypatch.setattr(sys, name, FullStream())
    if random.random() < 0.5:
        monkeypatch.setattr(publisher, "voevent", lambda *_: FullStream().write(""))


def watch(night, plan, folder, monkeypatch, random):
    """Returns the source, each candidate with the time at which it left, and the triggers."""
    clock, announced, announce = SimulatedTime(monkeypatch, UNIX), [], Publisher.announce

    def timed(self, burst):
        announced.append((burst, clock.monotonic()))
        announce(self, burst)
        # Sending takes no simulated time either.
        wait_until(lambda: all(one._jobs.empty() for one in self.triggers._senders.values()))

    monkeypatch.setattr(Publisher, "announce", timed)
    monkeypatch.setattr(Archive, "accepts", lambda *_: False)  # plots are slow
    monkeypatch.setattr(live_search, "warm_up", lambda *_: None)
    monkeypatch.setattr(live_search, "_FIT_FRACTION", math.inf)
    break_engine_in(monkeypatch, night, clock)
    break_outputs(monkeypatch, random)
    source = (DadaSource if night.kind == "dada" else HeapSource)(night, clock)
    with receiver() as (address, messages), socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        receivers = [parse_address(one, "tcp") for one in (str(dead.getsockname()[1]), address)]
        rules = TriggerRules(
            receivers, hold_off_s=0, utc_start=None if night.kind == "dada" else UNIX
        )
        settings = WatchSettings(OutputSettings(folder, rules, SITE), options=SearchOptions(snr=9))
        (search := live_search.LiveSearch([source], plan, settings)).run()
        assert (search.ending, search.has_failed) == ("its sources ended", False)
        wait_until(lambda: len(messages) == search.publisher.triggers.outcomes["sent"])
    return source, announced, messages


def check_bursts(night, announced, messages):
    dumps = 0
    for one in night.bursts:
        stretch, error_s = one.stretch, one.stretch.clock_errors[one.beam] / 1000
        stamp = UNIX + one.time_s + error_s
        same = [
            (burst, left)
            for burst, left in announced
            if burst.beam.number == one.beam
            and abs(burst.unix - stamp) < 0.003
            and burst.is_dated == (not error_s)
        ]
        # The search starts again from a few seconds before an engine is back.
        away = [other for other in night.stretches if other.fault == "engine away"]
        is_away = any(one.end_s - a.first / 1e3 > -1 and one.end_s < a.end / 1e3 + 2 for a in away)
        is_lost = any(one.end_s - a.first / 1e3 > -1 and one.end_s < a.end / 1e3 - 2 for a in away)
        if stretch.fault == "one clock" and error_s:
            assert not same, one
        else:
            assert len(same) == 1 or (is_lost and not same), one
        for burst, left in same:
            announced.remove((burst, left))
            values, scan = burst.values, stretch.scan * (night.kind == "dada")
            assert (values["flag"], values["dm"]) == ("", pytest.approx(one.dm, abs=25))
            assert (values["ra_deg"], values["dec_deg"]) == pytest.approx(position(scan, one.beam))
            assert values["source"] == (f"field {scan}" if night.kind == "dada" else "")
            assert is_away or left - stretch.sent_s(int(1000 * one.end_s)) < 2, one
            if error_s:
                assert values["mjd"] is None and burst.as_json(False)["utc"] is None
                continue
            assert (values["mjd"] - MJD) * 86_400 == pytest.approx(one.time_s, abs=0.003)
            utc_start = stretch.utc_start if night.kind == "dada" else UTC_START
            first_s, end_s = one.time_s - scan / 1000, one.end_s - scan / 1000
            windows = filter(None, (dump_s(message, utc_start) for message in messages))
            assert sum(0 < first_s - a < 0.13 and 0 < b - end_s < 0.13 for a, b in windows) == 1
            dumps += 1
    assert not announced and len(messages) == dumps


def check_accounts(night, source, figures):
    stretches = night.stretches
    span_s = (stretches[-1].end - stretches[0].first) / 1000
    lost_s = np.array([figures[f"lost_seconds_total {beam}"] for beam in range(BEAMS)])
    # Across a jump of every clock, the loss can be timed only by this computer's.
    jumps = sum(one.fault in ("clock back", "clock ahead") for one in stretches)
    close = 1e-6 + 0.25 * jumps
    assert figures["searched_seconds_total"] + lost_s.mean() == pytest.approx(span_s, abs=close)
    unsent_s = span_s - sum(one.end - one.first for one in stretches) / 1000 + source.lost_s
    may_lose_s = np.zeros(BEAMS)
    for one in stretches:
        length_s = (one.end - one.first) / 1000
        if one.fault == "one clock":
            unsent_s = unsent_s + length_s * np.not_equal(one.clock_errors, 0)
            may_lose_s += 0.2 * np.not_equal(one.clock_errors, 0)
        may_lose_s += length_s * (one.fault == "engine away")
    assert all(unsent_s - close <= lost_s) and all(lost_s <= unsent_s + may_lose_s + close)


def check_night(plan, folder, kind, seed, rounds):
    """Each round has every fault once. `watch` is started again, in the same folder, for each."""
    random, first, listed = np.random.default_rng(seed), 0, 0
    for _ in range(rounds):
        night = Night(random, kind, random.permutation(FAULTS + OWN_FAULTS[kind]).tolist(), first)
        with pytest.MonkeyPatch.context() as monkeypatch:
            source, announced, messages = watch(night, plan, folder, monkeypatch, random)
        assert len(candidates(folder)) == (listed := listed + len(announced))
        check_bursts(night, announced, messages)
        check_accounts(night, source, last_metrics(folder))
        first = night.stretches[-1].end + 500


@pytest.mark.parametrize("kind", OWN_FAULTS)
def test_every_burst_is_reported_once_with_its_own_time_and_place(plan, tmp_path, kind):
    check_night(plan, tmp_path, kind, seed=0, rounds=2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", OWN_FAULTS)
@pytest.mark.parametrize("seed", range(1, 21))
def test_many_nights(plan, tmp_path, kind, seed):
    check_night(plan, tmp_path, kind, seed, rounds=2)
