"""The cache directory, and digests of the source code that key what is kept in it."""

import hashlib
import os
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from platformdirs import user_cache_path


def cache_directory() -> Path:
    return Path(os.environ.get("TARDIS_CACHE") or user_cache_path("tardis-fpga")).absolute()


def package_directory(name: str) -> Path:
    spec = find_spec(name)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


@cache
def source_digest(*packages: str) -> str:
    """A digest of these packages' source, which changes even when the version number does not."""
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(package_directory(package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
