"""Clean shutdown on SIGINT, SIGTERM and SIGHUP."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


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


def on_first_stop_signal(wind_up: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `wind_up` on the first stop signal, and raise `Stopped` on the second."""
    asked: list[int] = []

    def stop(number: int, _: FrameType | None) -> None:
        if asked:
            raise Stopped(number)
        asked.append(number)
        wind_up()

    return _handling(stop)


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
