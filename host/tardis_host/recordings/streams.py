"""Byte sources for files and pipes. They avoid mmap, whose pages count as resident memory."""

import os
import select
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from tardis_model.errors import TardisError

_SKIP_BYTES = 1 << 22
_WAKE_S = 0.1
_endings: list[threading.Event] = []


@contextmanager
def ending_pipes() -> Iterator[Callable[[], None]]:
    """Yield a function that makes pipes report end of file, even to a thread blocked on one."""
    _endings[:] = [ending := threading.Event()]
    try:
        yield ending.set
    finally:
        ending.set()


def new_pipe() -> None:
    """Forget earlier end-of-file requests, so that they do not affect a newly opened pipe."""
    _endings[:] = [ending for ending in _endings if not ending.is_set()]


class FileSource:
    """The bytes of a file from `origin` on. It holds no handle, so it needs no closing."""

    def __init__(self, path: Path, origin: int) -> None:
        self._path = path.absolute()
        self._origin = origin
        self.size = path.stat().st_size - origin

    def read(self, offset: int, count: int) -> bytes:
        with self._path.open("rb") as stream:
            stream.seek(self._origin + offset)
            taken = stream.read(count)
        if len(taken) < count:
            raise TardisError(f"{self._path} was cut short while it was being read")
        return taken


class PeekableStream:
    """A stream with lookahead. `receive(most)` blocks for data, and returns none at the end."""

    def __init__(self, receive: Callable[[int], bytes], head: bytes = b"") -> None:
        self._receive, self._held = receive, head

    def peek(self, count: int) -> bytes:
        while len(self._held) < count and (piece := self._receive(count - len(self._held))):
            self._held += piece
        return self._held[:count]

    def take(self, count: int) -> bytes:
        taken = self.peek(count)
        self._held = self._held[len(taken) :]
        return taken

    def some(self, most: int) -> bytes:
        return self.take(min(most, len(self._held))) if self._held else self._receive(most)


class PipeSource:
    """`head`, then the rest of a stream that can be read only once and in order."""

    size = None

    def __init__(self, stream: BufferedReader, head: bytes) -> None:
        self._stream = stream
        self._held = head
        self._held_from = 0

    def read(self, offset: int, count: int) -> bytes:
        if offset < self._held_from:
            raise TardisError("a pipe can be read only once, in order: save it to a file first")
        while (ahead := offset - self._held_from - len(self._held)) > 0:
            self._held_from += len(self._held)
            self._held = self._take(min(ahead, _SKIP_BYTES))
            if not self._held:
                return b""
        held = self._held[offset - self._held_from :]
        # What was read stays held, since the next spectrum may begin within its last byte.
        self._held = held + self._take(count - len(held))
        self._held_from = offset
        return self._held[:count]

    def _take(self, count: int) -> bytes:
        # Read in pieces: during one long read of a stalled pipe, Python would not act on Ctrl-C.
        taken = bytearray()
        while len(taken) < count and (piece := receive(self._stream, count - len(taken))):
            taken += piece
        return bytes(taken)


def receive(stream: BufferedReader, most: int) -> bytes:
    """Wait for data from a pipe. Returns none at its end, or once `ending_pipes` has ended it."""
    for ending in _endings:
        # Windows cannot wait on a pipe with a time limit.
        while os.name == "posix" and not ending.is_set():
            if select.select([stream], [], [], _WAKE_S)[0]:
                break
        if ending.is_set():
            return b""
    return stream.read1(most)
