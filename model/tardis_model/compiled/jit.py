"""Compiling a function once, and keeping the result in the user's cache."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from tardis_model.fingerprint import cache_directory, source_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba notices a change to a kernel's own file, but not to the constants that it takes from these.
_SOURCES = [f"tardis_model.{name}" for name in ("compiled", "conditioning", "detection")]
_FAST = {"contract", "arcp", "nnan", "nsz"}

log = logging.getLogger(__name__)


class _Cache(FunctionCache):
    """Numba's cache, but one that is full or damaged only causes a recompilation."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = super().load_overload(*arguments)  # type: ignore[no-untyped-call]
        except Exception:
            found = None
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
        if found is None:
            _log_compiling_once()
        return found

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)  # type: ignore[no-untyped-call]


@cache
def _log_compiling_once() -> None:
    log.info("compiling the CPU engine for this machine, which is done only once")


def kernel(function: _Function) -> _Function:
    """Compile and cache a function. It releases the GIL and does not check array bounds."""
    compiled: Any = part(function)
    config: Any = numba.config
    theirs, ours = config.CACHE_DIR, cache_directory() / f"cpu-{source_digest(*_SOURCES)[:16]}"
    config.CACHE_DIR = str(ours)
    try:
        with suppress(OSError, RuntimeError):  # with nowhere to write, compile every time
            ours.mkdir(parents=True, exist_ok=True)
            compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
    finally:
        config.CACHE_DIR = theirs
    return cast(_Function, compiled)


def part(function: _Function) -> _Function:
    """Compile a function that only kernels call.

    Fast floating-point is allowed, because no bit-exact stage depends on it.
    """
    return cast(_Function, numba.njit(function, nogil=True, error_model="numpy", fastmath=_FAST))
