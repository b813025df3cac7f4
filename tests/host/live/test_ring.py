"""The ring, on a clock that the tests move."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from support.commands import wait_until
from support.recording_files import BAND, MJD, noise
from tardis_host.live import ring as module
from tardis_host.live.ring import DeliveryPolicy, Ring
from tardis_host.live.source import expected_header

SKY = noise(2 * 4000).reshape(2, 4000, 32).astype(np.uint8) // 8 + 100
HEADER = expected_header("a beam", BAND, 8)
HEADER.start_mjd = MJD
HEAPS = DeliveryPolicy(1.0, False, 16)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    def sleep(seconds):
        clock.now += seconds

    clock = SimpleNamespace(now=0.0, sleep=sleep, monotonic=lambda: clock.now, time=lambda: 0.0)
    monkeypatch.setattr(module, "time", clock)
    return clock


def ring_of(policy, beams=2, capacity=1000):
    ring = Ring(
        BAND, [policy] * beams, [HEADER] * beams, capacity=capacity, ahead=capacity * 2 // 5
    )
    ring.place(0.0)
    return ring


def put(ring, first, end, beams=(0, 1), halves=(0, 16), at=None):
    for beam in beams:
        for half in halves:
            spectra = SKY[beam % 2, first:end, half : half + 16]
            ring.put(beam, first if at is None else at, spectra, HEADER, half)


def taken(ring, calls=15):
    """In up to 1.5 s."""
    takes = [blocks for _ in range(calls) if (blocks := ring.take(100, 4))]
    return np.concatenate(
        [
            np.zeros((ring.beams, 0, 32), np.uint8),
            *([one.samples for one in each] for each in takes),
        ],
        axis=1,
    )


@pytest.mark.parametrize("seed", range(5))
def test_heaps_lost_repeated_and_out_of_order_shift_nothing(seed):
    random, ring = np.random.default_rng(seed), ring_of(HEAPS)
    wanted, got, lost, repeated = SKY.copy(), [], 0, 0
    for start in range(0, 4000, 400):
        heaps = [(at, beam) for at in range(start, start + 380, 20) for beam in (0, 1)]
        for at, beam in random.permutation(heaps):
            copies = random.choice(3, p=(0.1, 0.8, 0.1))
            lost, repeated = lost + (copies == 0), repeated + (copies == 2)
            wanted[beam, at : at + 20] *= np.uint8(copies > 0)
            for _ in range(copies):
                put(ring, at, at + 20, [beam])
        put(ring, start + 380, start + 400)
        got.append(taken(ring))
    assert np.array_equal(np.concatenate(got, axis=1), wanted)
    assert (ring.missing.sum(), ring.repeated.sum()) == (20 * lost, 2 * repeated)
    assert (
        ring.gaps.sum()
        == (np.diff(wanted[..., 0] == 0, prepend=False) & (wanted[..., 0] == 0)).sum()
    )
    assert np.array_equal(ring.read(1, 3300, 4100), np.pad(wanted[1, 3400:], [(100, 100), (0, 0)]))


def test_a_lost_sub_band_is_level_and_a_late_one_is_counted():
    ring = ring_of(HEAPS)
    put(ring, 0, 60)
    put(ring, 60, 100, halves=[16])
    assert not taken(ring, 5).size
    assert np.abs(taken(ring)[0, 60:, :16] - SKY[0, :60, :16].mean(axis=0)).max() <= 0.5
    put(ring, 60, 100, halves=[0])
    assert (list(ring.missing), list(ring.late)) == ([20, 20], [1, 1])


def test_a_stalled_beam_is_waited_for_once_and_again_when_it_is_back():
    ring = ring_of(HEAPS)
    put(ring, 0, 100, [0])
    assert not taken(ring, 5).size and taken(ring).size
    put(ring, 100, 200, [0])
    assert taken(ring, 1).size
    put(ring, 100, 200, [1])  # too late, but only just
    put(ring, 200, 300, [0])
    assert not taken(ring, 5).size
    put(ring, 200, 300, [1])
    assert np.array_equal(taken(ring, 1), SKY[:, 200:300])
    assert (list(ring.gaps), list(ring.missing)) == ([0, 1], [0, 200])


@pytest.mark.parametrize("wrong", [300, 10**12, -(10**12)])
def test_one_wrong_time_costs_no_other_spectra(wrong):
    ring = ring_of(HEAPS)
    put(ring, 0, 20, [0], at=wrong)
    put(ring, 0, 50)
    assert not taken(ring, 3).size
    put(ring, 50, 200)
    assert np.array_equal(taken(ring), SKY[:, :200]) and not ring.missing.any()


def test_an_unfinished_block_is_given_once_the_sender_has_paused():
    ring = ring_of(HEAPS)
    put(ring, 0, 130)
    assert taken(ring, 3).shape[1] == 100 and ring.silent_s == 0
    assert np.array_equal(taken(ring), SKY[:, 100:130]) and ring.silent_s > 1


@pytest.mark.parametrize(("back_at", "lost"), [(10**9, 10**9 - 600), (-5000, 7000 - 100)])
def test_it_follows_sources_that_come_back_far_away_and_keeps_their_first_heaps(
    clock, back_at, lost
):
    ring = ring_of(HEAPS, capacity=2000)
    put(ring, 0, 600)
    clock.sleep(7)
    for first in (0, 100):
        put(ring, first, first + 100, at=back_at + first)
        clock.sleep(0.6)
    assert np.array_equal(taken(ring), SKY[:, :600]) and ring.take(100) is None and ring.follow()
    assert np.array_equal(taken(ring), SKY[:, :200]) and ring.span == range(back_at, back_at + 200)
    assert ring.missing[0] == lost and not ring.late.any() and not ring.early.any()


def test_a_stale_first_heap_uses_up_none_of_the_duration_and_loses_nothing(clock):
    ring, hour = ring_of(HEAPS), 3_600_000
    ring.max_spectra = 320
    put(ring, 0, 20)
    for first in (0, 50):
        put(ring, first, first + 50, at=hour + first)
        clock.sleep(0.6)
    assert taken(ring).shape[1] == 20 and ring.follow()
    put(ring, 100, 400, at=hour + 100)
    assert np.array_equal(taken(ring), SKY[:, :300]) and not ring.missing.any()
    assert ring.has_had_enough and not ring.follow()


@pytest.mark.parametrize("error", [1000, -1000, 3_600_000])
@pytest.mark.parametrize(("beams", "wrong_from"), [(3, 0), (3, 1000), (2, 1000)])
def test_one_beams_wrong_clock_costs_only_that_beam(clock, error, beams, wrong_from):
    ring, got = ring_of(DeliveryPolicy(0.2, False, 16), beams, capacity=10_000), []
    for first in range(0, 4000, 50):
        put(ring, first, first + 50, [0], at=first + error * (wrong_from <= first < 3000))
        put(ring, first, first + 50, range(1, beams))
        got.append(taken(ring, 1))
        clock.now = (first + 50) / 1000
    got = np.concatenate([*got, taken(ring)], axis=1)
    assert np.array_equal(got[1], SKY[1]) and not ring.missing[1:].any()
    came = got[0].any(axis=1)
    assert np.array_equal(got[0][came], SKY[0][came]) and not came[wrong_from:3000].any()
    assert came[:wrong_from].all() and came[3100:].all() and not ring.clocks.is_wrong.any()


def test_beams_that_are_only_delayed_do_not_outvote_the_one_in_time(clock):
    ring, got = ring_of(DeliveryPolicy(0.2, False, 16), 3, capacity=10_000), []
    for first in range(0, 4000, 50):
        put(ring, first, first + 50, [0])
        if not 1000 <= first < 2000:
            late = first - 1000 * (first >= 2000)
            put(ring, late, late + 50, [1, 2])
        got.append(taken(ring, 1))
        clock.now = (first + 50) / 1000
    assert np.array_equal(np.concatenate([*got, taken(ring)], axis=1)[0], SKY[0])


def test_an_ordered_source_waits_for_room_and_loses_nothing():
    ring, got = ring_of(DeliveryPolicy(np.inf)), []

    def feed(beam):
        ring.put(beam, 0, SKY[beam, :3950], HEADER)
        ring.end([beam])

    for beam in (0, 1):
        threading.Thread(target=feed, args=[beam], daemon=True).start()
    while (blocks := ring.take(100)) is not None:
        got += [[one.samples for one in blocks]] if blocks else []
    assert np.array_equal(np.concatenate(got, axis=1), SKY[:, :3950]) and not ring.follow()


def test_a_stream_that_jumps_back_onto_unsearched_spectra_is_not_taken_for_a_repeat():
    ring, got = ring_of(DeliveryPolicy(0.01), beams=1), []
    for first in range(0, 300, 50):
        ring.put(0, first, SKY[0, first : first + 50], HEADER)
    (sender := threading.Thread(target=ring.put, args=[0, 0, SKY[1, :50], HEADER])).start()
    wait_until(lambda: ring._outside or not sender.is_alive())
    while sender.is_alive():
        got.append(taken(ring, 1))
        if ring.take(100) is None:
            ring.follow()
            sender.join()
    got = np.concatenate([*got, taken(ring)], axis=1)[0]
    assert np.array_equal(got, np.r_[SKY[0, :300], SKY[1, :50]]) and not ring.repeated.any()
