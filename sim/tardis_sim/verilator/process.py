"""A simulator in a process of its own, driven through pipes."""

import struct
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from tardis_model.errors import TardisError


class PipedSimulator:
    """Runs `command` in `directory` until the context ends. `name` is for messages."""

    def __init__(self, name: str, command: Sequence[object], directory: Path | None = None) -> None:
        self._name = name
        self._process = subprocess.Popen(
            list(map(str, command)),
            cwd=directory,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            process_group=0,  # so that Ctrl-C reaches only this process, which then stops it
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.kill()
        self._process.communicate()

    def _ask(self, request: bytes, reply: struct.Struct) -> tuple[Any, ...]:
        assert self._process.stdin is not None
        # If the simulator has died, reading its reply says why.
        with suppress(BrokenPipeError):
            self._process.stdin.write(request)
            self._process.stdin.flush()
        return reply.unpack(self._read(reply.size))

    def _read(self, size: int) -> bytes:
        assert self._process.stdout is not None and self._process.stderr is not None
        if len(data := self._process.stdout.read(size)) < size:
            reason = self._process.stderr.read().decode(errors="replace").strip()
            raise TardisError(
                f"{self._name} stopped ({reason or f'status {self._process.wait()}'}): "
                "if memory did not run out, please report this with your survey"
            )
        return data
