"""A queue of jobs run on a background thread, so that the caller is not delayed."""

import logging
import queue
import threading
import time
from collections.abc import Callable

from tardis_host.support.messages import EXPECTED_ERRORS, explain

_WARNING_INTERVAL_S = 60.0  # the minimum interval between warnings

log = logging.getLogger(__name__)


class Background:
    """Runs jobs in order on a thread, with at most `depth` waiting.

    When the queue is full a new job is dropped, or the caller blocks if `blocking` is set. `failed`
    counts the jobs that were dropped or raised an error.
    """

    def __init__(self, task: str, depth: int, blocking: bool = False) -> None:
        self._task, self._blocking, self._warned = task, blocking, -_WARNING_INTERVAL_S
        self._jobs = queue.Queue[Callable[[], object] | None](depth)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()
        self.failed = 0

    def has_room(self, share: float = 1) -> bool:
        """Whether the queue is below this fraction of its depth. If not, a failure is counted."""
        if is_full := not self._blocking and self._jobs.qsize() >= share * self._jobs.maxsize:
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

    def finish(self) -> None:
        self._jobs.put(None)
        self._thread.join()

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                job()
            except EXPECTED_ERRORS as error:
                self.fail(explain(error))
            except Exception as error:  # a bug in one job must not stop later jobs
                self.fail(repr(error))
