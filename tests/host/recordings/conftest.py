import pytest

from tardis_host.recordings import base


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    """So that small files still cross many chunk boundaries."""
    monkeypatch.setattr(base, "CHUNK_VALUES", 1024)
