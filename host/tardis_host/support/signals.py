"""Clean shutdown on SIGINT, SIGTERM and SIGHUP."""

import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
SIGNALLED = 128  # shells report a signal as this plus its number
_POLL_S = 0.1


class Stopped(KeyboardInterrupt):
    """Like Ctrl-C, for any signal that asks a process to stop."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def stops_as_exceptions() -> AbstractContextManager[None]:
    """Raise `Stopped` on a stop signal, so that scratch files and children are cleaned up."""

    def stop(number: int, _: FrameType | None) -> None:
        raise Stopped(number)

    return _handling(stop)


class Shutdown:
    """Bounds the time from the first stop signal to the end of the process.

    After `interrupt_s` the signal is repeated, if `may_interrupt` is still set, which raises
    `Stopped`. After `exit_s` the process exits, whatever it is doing.
    """

    def __init__(self, interrupt_s: float = math.inf, exit_s: float = math.inf) -> None:
        self._interrupt_s, self._exit_s = interrupt_s, exit_s
        self.signal: signal.Signals | None = None
        self._asked_at, self.may_interrupt = 0.0, True

    @property
    def elapsed_s(self) -> float:
        """Since the signal, or 0 if none has come."""
        return time.monotonic() - self._asked_at if self.signal else 0.0

    @contextmanager
    def listening(self, wind_up: Callable[[], None]) -> Iterator[None]:
        """Call `wind_up` on the first stop signal, and raise `Stopped` on the second."""

        def stop(number: int, _: FrameType | None) -> None:
            if self.signal:
                raise Stopped(number)
            self._asked_at, self.signal = time.monotonic(), signal.Signals(number)
            wind_up()

        threading.Thread(
            target=self._enforce, args=[done := threading.Event()], daemon=True
        ).start()
        try:
            with _handling(stop):
                yield
        finally:
            done.set()

    def _enforce(self, done: threading.Event) -> None:
        while not done.wait(_POLL_S):
            if self.signal and self.elapsed_s > self._exit_s:
                os._exit(SIGNALLED + self.signal)
            if self.signal and self.elapsed_s > self._interrupt_s and self.may_interrupt:
                self.may_interrupt = False
                os.kill(os.getpid(), self.signal)


def end_with_parent() -> None:
    """Terminate this worker process when its parent dies, so that it is not orphaned."""

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Defer stop signals until the end of a short block."""
    held: list[int] = []
    try:
        with _handling(lambda number, _: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


@contextmanager
def _handling(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    # Only the main thread sees signals; one that is ignored, as under nohup, stays so.
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in _STOPS if is_main and signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = [signal.signal(number, handler) for number in numbers]
    try:
        yield
    finally:
        for number, earlier in zip(numbers, before, strict=True):
            signal.signal(number, earlier)
