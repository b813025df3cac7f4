"""A queue of jobs run on a background thread, so that the caller is not delayed."""

import logging
import queue
import threading
import time
from collections.abc import Callable

from tardis_host.support.messages import explain

_WARNING_INTERVAL_S = 60.0  # the minimum interval between warnings
_POLL_S = 0.05

log = logging.getLogger(__name__)


class Background:
    """Runs jobs in order on a thread, with at most `depth` waiting.

    When the queue is full a new job is dropped, or the caller blocks if `blocking` is set. `failed`
    counts the jobs that were dropped or raised an error. No call waits once `is_overdue()`.
    """

    def __init__(
        self,
        task: str,
        depth: int,
        blocking: bool = False,
        is_overdue: Callable[[], bool] = lambda: False,
    ) -> None:
        self._task, self._depth, self._blocking = task, depth, blocking
        self._is_overdue, self._warned = is_overdue, -_WARNING_INTERVAL_S
        self._jobs = queue.SimpleQueue[Callable[[], object] | None]()
        self._is_abandoned, self.failed = False, 0
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def has_room(self, fraction: float = 1) -> bool:
        """Whether the queue is below this fraction of its depth. If not, a failure is counted."""
        while self._blocking and self._jobs.qsize() >= self._depth and not self._is_overdue():
            time.sleep(_POLL_S)
        if is_full := self._jobs.qsize() >= self._depth * (1 if self._blocking else fraction):
            self.fail("too many are waiting")
        return not is_full

    def add(self, job: Callable[[], object]) -> bool:
        if has_room := self.has_room():
            self._jobs.put(job)
        return has_room

    def fail(self, cause: str) -> None:
        self.failed += 1
        if time.monotonic() - self._warned >= _WARNING_INTERVAL_S or self.failed == 1:
            self._warned = time.monotonic()
            log.warning(
                "cannot %s: %s (%d so far; the search goes on)", self._task, cause, self.failed
            )

    def finish(self) -> bool:
        """Wait for the remaining jobs. Returns whether they all ran."""
        self._jobs.put(None)
        self._thread.join(_POLL_S)
        while self._thread.is_alive() and not self._is_overdue():
            self._thread.join(_POLL_S)
        if self._thread.is_alive():
            self._is_abandoned = True
            self.fail("there was no time left at the end")
        return not self._is_abandoned

    def _work(self) -> None:
        while (job := self._jobs.get()) and not self._is_abandoned:
            try:
                job()
            except Exception as error:  # a bug in one job must not stop later jobs
                self.fail(explain(error))
