"""Addresses like tcp://HOST:PORT, as people type them."""

from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from tardis_model.errors import TardisError

LOOPBACK = "127.0.0.1"


class Address(NamedTuple):
    host: str
    port: int
    settings: dict[str, str]  # the query parameters, after the ?

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str, scheme: str, default_port: int | None = None) -> Address:
    """Parse an address. The host defaults to loopback, and a bare number is a port."""
    given, _, rest = text.rpartition("://")
    if rest.partition("?")[0].isdecimal():
        rest = f":{rest}"
    try:
        parts = urlsplit(f"//{rest}")
        port = default_port if parts.port is None else parts.port
        (host := parts.hostname or LOOPBACK).encode("idna")
        if given.lower() in ("", scheme) and port is not None and parts.path in ("", "/"):
            return Address(host, port, dict(parse_qsl(parts.query, keep_blank_values=True)))
    except ValueError:
        pass
    raise TardisError(f"{text[:80]!r} is not an address like {scheme}://HOST:PORT")
