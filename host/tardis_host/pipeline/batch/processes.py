"""Running jobs in worker processes on this machine.

The standard library's pools lose every job, or hang, when the system kills one worker (when memory
runs out, say). Here only that worker's current job fails.
"""

import multiprocessing
import os
import signal
from collections.abc import Iterator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from tardis_host.pipeline.batch.jobs import Failure, Job, JobOutcome
from tardis_host.support.messages import printing_log
from tardis_host.support.signals import Stopped, end_with_parent, stops_as_exceptions, uninterrupted

_GRACE_S = 5  # time for a worker to clean up before it is killed


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # a batch system may have given us only some
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_in_processes(jobs: Mapping[int, Job], processes: int) -> Iterator[tuple[int, JobOutcome]]:
    """Yield each job's key and outcome as it finishes. Closing the iterator stops the workers."""
    waiting = list(jobs)[::-1]
    workers: list[_Worker] = []
    try:
        while True:
            idle = [worker for worker in workers if worker.key is None]
            while waiting and (idle or len(workers) < processes):
                if not idle:
                    workers.append(_Worker())
                key = waiting.pop()
                (idle.pop() if idle else workers[-1]).give(key, jobs[key])
            busy = {worker.pipe: worker for worker in workers if worker.key is not None}
            if not busy:
                return
            ready = wait(list(busy))
            for worker in [worker for pipe, worker in busy.items() if pipe in ready]:
                assert worker.key is not None
                key, worker.key = worker.key, None
                try:
                    outcome = worker.pipe.recv()
                except (EOFError, OSError):
                    workers.remove(worker)
                    outcome = Failure(
                        f"{jobs[key].recording.name}: its search was ended, with status "
                        f"{worker.stop()}; if memory ran out, give fewer --jobs"
                    )
                yield key, outcome
    finally:
        with uninterrupted():
            for worker in workers:
                worker.stop()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # forking is unsafe once threads run
        self.key: int | None = None
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,))
        self._process.start()
        far_end.close()

    def give(self, key: int, job: Job) -> None:
        self.key = key
        with suppress(OSError):  # a dead worker is noticed when its result is read
            self.pipe.send(job)

    def stop(self) -> int | None:
        self.pipe.close()
        if self.key is not None:
            self._process.terminate()
        self._process.join(_GRACE_S)
        self._process.kill()
        self._process.join()
        return self._process.exitcode


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    end_with_parent()
    with suppress(EOFError, ConnectionError, Stopped), stops_as_exceptions(), printing_log():
        while True:
            pipe.send(pipe.recv().run())
