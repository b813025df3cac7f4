"""A clock for `watch` that moves only while the search and its source are both asleep."""

import threading
from types import SimpleNamespace

from tardis_host.live import dating, ring
from tardis_host.outputs.live import triggers
from tardis_host.pipeline.watch import feeding, live_search, resumable


class SimulatedTime:
    """Stands in for the `time` module. Work takes no time, so the machine's load cannot matter."""

    def __init__(self, monkeypatch, unix):
        self._unix, self._now = unix, 0.0
        self._changed, self._wakes, self.threads = threading.Condition(), {}, 2
        clock = self

        class Condition(threading.Condition):
            def wait(self, timeout):
                self.release()
                clock.sleep(timeout)
                self.acquire()

        for module in (dating, ring, triggers, feeding, live_search, resumable):
            monkeypatch.setattr(module, "time", self)
        monkeypatch.setattr(ring, "threading", SimpleNamespace(Condition=Condition))
        monkeypatch.setattr(ring, "_POLL_S", 0.06)

    def monotonic(self):
        return self._now

    def time(self):
        return self._unix + self._now

    def sleep(self, seconds):
        with self._changed:
            self._wakes[thread := threading.get_ident()] = wake = self._now + seconds
            self._advance()
            assert self._changed.wait_for(lambda: self._now >= wake, timeout=120)
            del self._wakes[thread]

    def sleep_until(self, moment):
        if moment > self._now:
            self.sleep(moment - self._now)

    def leave(self):
        """Call this from a thread that will not sleep again."""
        with self._changed:
            self.threads -= 1
            self._advance()

    def _advance(self):
        if self._wakes and len(self._wakes) >= self.threads:
            self._now = max(self._now, min(self._wakes.values()))
            self._changed.notify_all()
