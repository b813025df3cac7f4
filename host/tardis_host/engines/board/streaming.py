"""One session on a board: sending spectra, and receiving result words."""

import itertools
import logging
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_host.engines.board.connection import Connection
from tardis_host.engines.board.outbox import DataStream, Outbox
from tardis_model.conditioning.scale import BYTES
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import (
    POLL_BITS,
    REPLY_FIELDS,
    Kind,
    Request,
    sample_requests,
)
from tardis_model.hardware.link.registers import LINK_COUNTERS
from tardis_model.hardware.tables.framing import Framer
from tardis_model.hardware.tables.shape import Shape

_LOSS_CHECK_S = 1.0  # interval between checks for lost samples in a live session
_MAX_BLANKS = 1 << 30  # in one packet; replies count samples in 32 bits
_SAMPLES = DataStream("search", lambda reply: reply.accepted, REPLY_FIELDS["accepted"])

log = logging.getLogger(__name__)

Words = NDArray[np.uint32]


class Transfer:
    """Streams data through a session that has just been started.

    `shape` holds this session's numbers of beams and trials. Lost packets are sent again, unless
    the session is `live`: then the board fills in the missing samples.
    """

    def __init__(self, board: Connection, shape: Shape, live: bool) -> None:
        self._board, self._shape = board, shape
        self._outbox = Outbox(board, _SAMPLES)
        self._kind = Kind.LIVE if live else Kind.REPLAY
        self._blank = 0 if board.detects else BYTES.baseline
        self._framer = Framer(shape, self._blank)
        self._switches = board.ask(Kind.POLL).switches
        self._place = self._received = self._filled = 0
        self._last_loss_check = time.monotonic()
        self.blocks = 0  # blocks whose results have all been yielded

    @property
    def spectra(self) -> int:
        """The number of spectra consumed so far."""
        return self._framer.spectra

    def stream(self, chunks: Iterable[NDArray[Any]], flush: int) -> Iterator[Words]:
        """Send (time, beam, channel) chunks, then `flush` blank spectra, and yield the results.

        Yields at least one array, possibly empty, after every chunk. A chunk may be empty too.
        """
        for frames in self._framer.frames(chunks, flush):
            self._outbox.load(self._requests(frames))
            yield from self._exchange(self._framer.jobs_due)
            self._warn_of_lost_samples()

    def counts(self) -> dict[str, int]:
        names = [name for name in LINK_COUNTERS if name != "blocks"]
        counts = {name: self._board.read(name) for name in names}
        return counts | {"resent_packets": self._outbox.resent}

    def _requests(self, rounds: NDArray[Any]) -> Iterator[Request]:
        shape, run = self._shape, self._board.run
        sizes = self._outbox.max_payload_bytes, 1 if self._board.detects else 8
        frames = rounds.reshape(-1, shape.frame * shape.channels)
        are_blank = (frames == self._blank).all(axis=1)
        edges = [0, *(np.flatnonzero(np.diff(are_blank)) + 1).tolist(), len(frames)]
        for first, end in itertools.pairwise(edges if len(frames) else []):
            samples = frames[first:end].reshape(-1, shape.channels)
            if are_blank[first]:
                for at in range(0, samples.size, _MAX_BLANKS):
                    count = min(samples.size - at, _MAX_BLANKS)
                    yield Request(self._kind, run, 0, count, self._place + at)
            else:
                yield from sample_requests(self._kind, run, self._place, samples, *sizes)
            self._place += samples.size

    def _exchange(self, blocks: int) -> Iterator[Words]:
        """Yield results until all data is sent, all results are read and `blocks` are complete."""
        while True:
            for reply, asked in self._outbox.step(Kind.POLL, self._received):
                if reply.switches != self._switches:
                    raise TardisError(
                        f"another program changed the tables on {self._board.name} during the "
                        "search: search again"
                    )
                more_blocks = (reply.value - self.blocks) % (1 << POLL_BITS)
                if asked != self._received or more_blocks >> POLL_BITS - 1:
                    continue  # a newer reply already delivered these results
                self._received += len(reply.payload) // 4
                self.blocks += more_blocks
                is_done = not (self._outbox or reply.payload) and self.blocks >= blocks
                if reply.payload or more_blocks or is_done:
                    yield np.frombuffer(reply.payload, "<u4")
                    self._outbox.note_progress()
                if is_done:
                    return

    def _warn_of_lost_samples(self) -> None:
        if self._kind != Kind.LIVE or time.monotonic() - self._last_loss_check < _LOSS_CHECK_S:
            return
        self._last_loss_check = time.monotonic()
        if (filled := self._board.read("filled_samples")) != self._filled:
            lost, self._filled = (filled - self._filled) % (1 << 32), filled
            log.warning(
                "the link has just lost %s samples, which are replaced by the baseline", f"{lost:,}"
            )
