"""Keeping generated Verilog and built simulators in the user's cache."""

import hashlib
import shutil
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from tardis_model.errors import TardisError
from tardis_model.fingerprint import cache_directory, source_digest

_SOURCE_PACKAGES = ("tardis_hw", "tardis_model", "tardis_sim")


def cached_verilog(description: str, generate: Callable[[], str]) -> str:
    """The text that `generate` returns, cached under `description`.

    Two designs with different Verilog must have different descriptions.
    """

    def write(scratch: Path) -> Path:
        (scratch / "top.v").write_text(generate())
        return scratch / "top.v"

    key = f"verilog {description} {source_digest(*_SOURCE_PACKAGES)} {version('amaranth')}"
    return cached_build(key, write).read_text()


def cached_build(key: str, build: Callable[[Path], Path]) -> Path:
    """The file that `build` makes in the scratch directory that it is given, cached under `key`.

    Processes that want the same file at once wait for one build. A failed build leaves nothing,
    and the scratch directory of a killed one is removed by the next.
    """
    digest = hashlib.sha256(key.encode())
    cache = cache_directory()
    product = cache / digest.hexdigest()[:32]
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(product.with_suffix(".lock")):
            if not product.exists():
                _build_into(product, build)
    except OSError as error:
        raise TardisError(
            f"cannot build in the cache {cache} ({error.strerror}): "
            "set TARDIS_CACHE to a writable directory with free space"
        ) from None
    return product


def _build_into(product: Path, build: Callable[[Path], Path]) -> None:
    """Call with the product's lock held, so that any earlier scratch directory is abandoned."""
    prefix = f"tardis-fpga-{hashlib.sha256(bytes(product)).hexdigest()[:16]}-"
    for abandoned in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    partial = product.with_suffix(".partial")
    try:
        # Not in the cache itself: make cannot build under a path with a space in it.
        with tempfile.TemporaryDirectory(prefix=prefix) as scratch:
            shutil.copy(_run_build(build, Path(scratch)), partial)
        partial.replace(product)
    finally:
        partial.unlink(missing_ok=True)


def _run_build(build: Callable[[Path], Path], scratch: Path) -> Path:
    try:
        return build(scratch)
    except OSError as error:
        raise TardisError(
            f"cannot build the simulator in {scratch.parent} ({error}): check that its tools can "
            "run, or set TMPDIR to a directory with free space"
        ) from None
