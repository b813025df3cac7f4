"""Opening the sources that the user names."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from tardis_host.live.source import LiveSource
from tardis_host.live.spead import SpeadListener
from tardis_host.live.streams import DadaListener, Piped, Replayed, refuse_averaging
from tardis_host.recordings import Reading, Recording
from tardis_host.recordings.grouping import observations
from tardis_host.recordings.joining import Joined
from tardis_host.recordings.opening import is_pipe, open_source
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

log = logging.getLogger(__name__)


@contextmanager
def open_sources(names: Sequence[str], band: Band, reading: Reading) -> Iterator[list[LiveSource]]:
    """In order. A file gives one for each beam, and the files of one observation are joined."""
    if names.count("-") > 1:
        raise TardisError("standard input can be given only once")
    files: dict[int, Recording] = {}
    sources: dict[int, LiveSource] = {}
    with ExitStack() as stack:
        for name in names:
            place, scheme = len(files) + len(sources), name.rpartition("://")[0].lower()
            if scheme:
                refuse_averaging(name, reading)
                sources[place] = _listener(scheme, name, band, len(names) == 1)
                stack.callback(sources[place].close)
                continue
            stored_band = reading.stored_band(band)
            beams = [] if is_pipe(name) else open_source(name, reading.polarisations, stored_band)
            if beams and beams[0].length:
                files.update(enumerate(beams, place))
            else:
                sources[place] = Piped(name, band, reading, len(names) == 1)
        for place, parts in observations(files, across_gaps=True).items():
            stored = parts[0]
            if parts[1:]:
                log.info("joined %s", (stored := Joined(parts)).description)
            sources[place] = Replayed(stored, reading)
        yield [sources[place] for place in sorted(sources)]


def _listener(scheme: str, name: str, band: Band, is_alone: bool) -> LiveSource:
    if scheme == "spead":
        return SpeadListener(name, band)
    if scheme == "dada":
        return DadaListener(name, band, is_alone)
    raise TardisError(
        f"{name} is not a source: give a file, -, dada://HOST:PORT or spead://HOST:PORT"
    )
