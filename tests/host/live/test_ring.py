"""The ring, on a clock that the tests move."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from support.recording_files import BAND, noise
from tardis_host.live import ring as module
from tardis_host.live.ring import DeliveryPolicy, Ring
from tardis_host.live.source import expected_header

SKY = noise(2 * 4000).reshape(2, 4000, 32).astype(np.uint8) // 8 + 100
HEADER = expected_header("a beam", BAND)
HEAPS = DeliveryPolicy(1.0, False, 16)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    def sleep(seconds):
        clock.now += seconds

    clock = SimpleNamespace(now=0.0, sleep=sleep, monotonic=lambda: clock.now, time=lambda: 0.0)
    monkeypatch.setattr(module, "time", clock)
    return clock


def ring_of(policy):
    ring = Ring(BAND, [policy] * 2, 8, capacity=1000, ahead=400)
    ring.place(0.0)
    for beam in (0, 1):
        ring.begin_observation(beam, 0, HEADER)
    return ring


def put(ring, first, end, beams=(0, 1), halves=(0, 16), at=None):
    for beam in beams:
        for half in halves:
            ring.put(
                beam, first if at is None else at, SKY[beam, first:end, half : half + 16], half
            )


def taken(ring, calls=15):
    """In up to 1.5 s."""
    takes = [blocks for _ in range(calls) if (blocks := ring.take(100, 4))]
    return np.concatenate([SKY[:, :0], *([one.samples for one in each] for each in takes)], axis=1)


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
    assert not taken(ring).size
    put(ring, 50, 200)
    assert np.array_equal(taken(ring), SKY[:, :200]) and not ring.missing.any()


@pytest.mark.parametrize("back_at", [10**9, -5000])
def test_it_follows_sources_that_come_back_far_away(clock, back_at):
    ring = ring_of(HEAPS)
    put(ring, 0, 150)
    for at in (back_at - 600, back_at):
        put(ring, 0, 20, at=at)
        clock.sleep(0.6)
    assert np.array_equal(taken(ring), SKY[:, :150]) and ring.take(100) is None and ring.follow()
    put(ring, 0, 100, at=back_at)
    assert np.array_equal(taken(ring), SKY[:, :100]) and ring.span == range(back_at, back_at + 100)
    assert ring.missing[0] == max(back_at - 150, 0)


def test_an_ordered_source_waits_for_room_and_loses_nothing():
    ring, got = ring_of(DeliveryPolicy(np.inf)), []

    def feed(beam):
        ring.put(beam, 0, SKY[beam, :3950])
        ring.end([beam])

    for beam in (0, 1):
        threading.Thread(target=feed, args=[beam], daemon=True).start()
    while (blocks := ring.take(100)) is not None:
        got += [[one.samples for one in blocks]] if blocks else []
    assert np.array_equal(np.concatenate(got, axis=1), SKY[:, :3950]) and not ring.follow()
