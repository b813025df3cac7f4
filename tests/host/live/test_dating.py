"""Which jumps in a beam's timestamps leave its time unknown."""

from types import SimpleNamespace

import pytest

from tardis_host.live import dating


@pytest.mark.parametrize(
    ("stretches", "known"),
    [
        # Each is the true start, the clock's error and the length, in seconds.
        ([(0, 0, 5), (9, 0, 5)], [True, True]),  # a gap
        ([(0, 0, 9), (9, -9, 20), (31, -9, 5), (36, 0, 5)], [True, False, False, True]),
        ([(0, 0, 5), (5, 3600, 5), (10, 0, 5)], [True, False, True]),
        ([(0, 0, 5), (5, 1, 5), (10, 0, 5)], [True, False, True]),
        ([(0, 0, 5), (5, -30, 0.1), (5, 0, 5)], [True, False, True]),  # one stray heap
        ([(0, 3600, 0.1), (0.1, 0, 5)], [True, True]),  # the first heap is a stray
        ([(0, 20, 5), (9, 20, 5)], [True, True]),  # this computer's clock is slow
        ([(0, -3, 5), (5, -1, 5), (10, -3, 5)], [True, True, True]),  # a sender's delay hides it
    ],
)
def test_time_cannot_run_backwards_or_into_the_future(monkeypatch, stretches, known):
    monkeypatch.setattr(dating, "time", clock := SimpleNamespace(time=lambda: clock.now))
    beam, found = dating.Dating(), []
    for first_s, error_s, length_s in stretches:
        answers = set()
        for piece in range(round(10 * length_s)):
            clock.now = first_s + (piece + 1) / 10
            answers.add(beam.follow(0.0, first_s + error_s + piece / 10, 0.1))
        found += answers
    assert found == known
