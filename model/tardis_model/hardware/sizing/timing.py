"""The exact cycle of every output word, when nothing stalls and the memory has a fixed latency.

Each stage starts a piece of work as soon as everything that it waits for is there, so its times
follow from taking maxima. The constants count the registers between stages.
"""

from collections import deque
from itertools import islice, product
from typing import NamedTuple

from tardis_model.hardware.tables.framing import closing_beams
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import Shape, bits_for


class Packet(NamedTuple):
    """`columns` sums, output in consecutive cycles. Columns count the trial's own samples."""

    beam: int
    trial: int
    first_column: int
    columns: int
    first_cycle: int


def row_cycles(shape: Shape, tier: int) -> int:
    """Cycles from one row's start to the next: the longer of its summing and its decoding."""
    return max((shape.block_words >> tier) + 1, shape.min_row_cycles)


def predict_packets(
    tables: Tables, rounds: int, latency: int, start: int = 0, frames: int | None = None
) -> list[Packet]:
    """The packets that `rounds` rounds of frames give, if input is available from cycle `start`.

    Cycle 0 is the first after reset. An AXI memory accepts every request at once, and gives its
    first word or its write response `latency` cycles later; block RAM ignores `latency`. If
    `frames` is given, only that many frames are sent.
    """
    shape = tables.shape
    core = _Jobs(tables, latency if shape.history == "axi" else 0)
    buffers_free, next_input = deque([0, 0]), start
    for round_, beam in islice(product(range(rounds), range(shape.beams)), frames):
        closes = beam in closing_beams(shape, round_)
        next_input = max(next_input, buffers_free.popleft()) + shape.frame * shape.channels
        stored = core.write_frame(next_input, closes)
        buffers_free.append(stored + 1)
        if closes:
            core.waiting.append(_Job(stored + 2, beam, (round_ + 1) * shape.frame))
    while core.waiting:
        core.run_next()
    return core.packets


class _Job(NamedTuple):
    offered: int
    beam: int
    end: int  # the spectrum after its block


class _Jobs:
    """Times each job in turn through downsampling, fetching, summing and output."""

    def __init__(self, tables: Tables, latency: int) -> None:
        self._shape = shape = tables.shape
        self._latency, self._tiles, fetches = latency, tables.tiles(), tables.fields("fetches")
        self._fetches = list(
            zip(fetches["offset"].tolist(), (fetches["last_word"] + 1).tolist(), strict=True)
        )
        self.waiting, self.packets = deque[_Job](), list[Packet]()
        # The cycle from which each of these is free.
        self._writer = self._decimator = self._requester = self._memory = self._drain = 0
        self._sequencer = shape.lanes + 9 + (shape.top_tier > 0)
        self._halves, self._banks = deque([0, 0]), deque([0, 0])
        self._credits = deque([0] * shape.beams)

    def write_frame(self, whole: int, closes_block: bool) -> int:
        """Return the cycle when a frame is stored. The decimator goes first if it asked first."""
        if closes_block:
            if not self._credits:
                self.run_next()
            whole = max(whole, self._credits.popleft())
        while self.waiting and self._claim(self.waiting[0]) <= max(whole, self._writer):
            self.run_next()
        words = self._shape.channels * self._shape.frame_words
        self._writer = max(whole, self._writer) + words + self._latency + 8
        return self._writer - 1

    def run_next(self) -> None:
        shape, job = self._shape, self.waiting.popleft()
        offered = self._decimate(job) if shape.top_tier else job.offered
        self._requester = max(self._requester, offered) + 2
        self._drain += 1
        fetches = iter(self._fetches)
        filled = trial = 0
        for rows, passes, tier in self._tiles:
            columns, words = shape.block >> tier, shape.block_words >> tier
            self._sequencer = max(self._sequencer, self._banks.popleft())
            for _ in range(passes):
                self._requester = max(self._requester, self._halves.popleft())
                for offset, count in islice(fetches, shape.lanes):
                    filled = self._fetch((job.end // shape.steps >> tier) + offset, count) + 2
                last_row = max(self._sequencer, filled + 1) + (rows - 1) * row_cycles(shape, tier)
                self._sequencer = last_row + row_cycles(shape, tier)
                self._halves.append(last_row + words + 3)

            accumulated = last_row + words + bits_for(shape.lanes) + 9
            first_read = max(self._drain, accumulated) + 1
            column = (job.end >> tier) - columns
            self.packets += [
                Packet(job.beam, trial + row, column, columns, first_read + 8 + row * columns)
                for row in range(rows)
            ]
            trial += rows
            self._banks.append(first_read + rows * columns + 1)
            self._drain = first_read + rows * columns + 6
        self._credits.append(filled + 1)
        self._decimator = filled + 1

    def _claim(self, job: _Job) -> int:
        """The cycle in which the decimator requests the history."""
        return max(job.offered, self._decimator) + 1

    def _decimate(self, job: _Job) -> int:
        """The cycle by which the job's block is in the history of every tier."""
        shape, pieces = self._shape, self._shape.block_words // self._shape.piece_words
        asker, sender, places = max(self._claim(job), self._writer) + 1, 0, deque([0, 0])
        for words in [sum(shape.tier_words(piece)) for piece in range(pieces)] * shape.channels:
            asker, delivered = self._read(max(asker, places.popleft()) + 1, shape.piece_words)
            sender = max(sender, delivered + shape.top_tier + 6) + 1 + words
            places.append(sender)
        self._writer = sender + self._latency + 5
        return self._writer

    def _fetch(self, word: int, words: int) -> int:
        """Request one window. Return the cycle in which the memory delivers its last word."""
        self._requester += 2
        while words:
            burst = min(words, self._shape.burst_words - word % self._shape.burst_words)
            self._requester, delivered = self._read(self._requester + 1, burst)
            word, words = word + burst, words - burst
        return delivered

    def _read(self, asked: int, words: int) -> tuple[int, int]:
        """Read one burst. Return the cycle after it is accepted, and that of its last word."""
        if self._shape.history == "axi":
            self._memory = max(self._memory, asked + 1 + self._latency) + words
            return asked + 1, self._memory
        asked = max(asked, self._memory)
        self._memory = asked + words + 1
        return asked + 1, asked + words + 2
