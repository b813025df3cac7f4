"""Where a recording's bytes come from. Plain reads, because mapped pages count as resident."""

from pathlib import Path
from typing import BinaryIO

from tardis_model.errors import TardisError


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


class PipeSource:
    """`head`, then the rest of a stream that can be read only once and in order."""

    size = None

    def __init__(self, stream: BinaryIO, head: bytes) -> None:
        self._stream = stream
        self._head = head
        self._offset = 0
        self._has_ended = False

    def read(self, offset: int, count: int) -> bytes:
        if self._has_ended and offset:
            return b""
        if offset != self._offset:
            raise TardisError("a pipe can be read only once, in order: save it to a file first")
        taken, self._head = self._head[:count], self._head[count:]
        taken += self._stream.read(count - len(taken))
        self._offset += len(taken)
        if len(taken) < count:
            self._has_ended = True
            self._stream.close()
        return taken
