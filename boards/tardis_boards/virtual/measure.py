"""Measuring a whole board's speed and latency in simulation.

A board that detects is sent noise, with the low threshold that a search with refinement uses. One
that only dedisperses is sent blank samples, which take it as long as real ones. The simulated link
is faster than a real one.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import count, islice

import numpy as np

from tardis_boards.sizing.fit import FittedBoard
from tardis_boards.virtual.bench import BoardBench, open_bench
from tardis_model.detection.events import MIN_FIRST_SNR, SNR_UNIT
from tardis_model.hardware.link.packets import (
    MAX_PAYLOAD_BYTES,
    STREAM_BITS,
    Kind,
    Request,
    image_requests,
    sample_requests,
)
from tardis_model.hardware.link.table_image import image_hash
from tardis_model.hardware.tables.framing import jobs
from tardis_sim.engines.measure import steady_cycles_per_second, timed_jobs

_NOISE_SPECTRA = 1009  # sent over and over; a prime, so that every beam gets all of them


def measure_cycles_per_second(fitted: FittedBoard) -> float:
    """The cycles that it takes for a second of data on all beams, in the steady state."""
    with _bench_with_tables(fitted) as bench:
        run_to = _Sender(bench, _samples(fitted)).run_to
        return steady_cycles_per_second(
            fitted.tables.shape, fitted.plan.survey.band.sample_s, run_to
        )


def measure_latency_s(fitted: FittedBoard) -> float:
    """The longest from a block's first spectrum until the host hears that it has been searched.

    Each round of frames is sent when a telescope would have filled it. The board must detect.
    """
    shape, clock_hz = fitted.tables.shape, fitted.board.clock_hz
    spectrum_cycles = fitted.plan.survey.band.sample_s * clock_hz
    with _bench_with_tables(fitted) as bench:
        start = bench.simulator.cycle

        def is_due(request: Request) -> bool:
            rounds = request.place // (shape.frame * shape.beams * shape.channels) + 1
            return bench.simulator.cycle >= start + rounds * shape.frame * spectrum_cycles

        sender = _Sender(bench, _samples(fitted), is_due)
        blocks = islice(jobs(shape, count()), shape.beams + 1)
        waits = [
            sender.run_to(done) - start - column * spectrum_cycles
            for done, (_, column) in enumerate(blocks, 1)
        ]
    return max(waits) / clock_hz


@contextmanager
def _bench_with_tables(fitted: FittedBoard) -> Iterator[BoardBench]:
    with open_bench(fitted) as bench:
        if fitted.board.detects:
            bench.write("threshold", round(MIN_FIRST_SNR * SNR_UNIT))
        if fitted.tables.shape.streamed:
            sender = _Sender(bench, image_requests(fitted.image, 0, 0, MAX_PAYLOAD_BYTES))
            while bench.read("tables_hash") != image_hash(fitted.image):
                sender.step()
        yield bench


class _Sender:
    """Sends each of `requests` once it `is_due`, and there is room for it."""

    def __init__(
        self,
        bench: BoardBench,
        requests: Iterable[Request],
        is_due: Callable[[Request], bool] = lambda _: True,
    ) -> None:
        self._bench, self._is_due = bench, is_due
        self._packets = ((request, request.encode()) for request in requests)
        self._next, self._received = next(self._packets, None), 0

    def step(self) -> None:
        """Fetch any results, and send the requests that are due and fit the input buffer."""
        reply = self._bench.ask(Request(Kind.POLL, value=self._received % (1 << STREAM_BITS)))
        self._received, room = self._received + len(reply.payload) // 4, reply.room
        while self._next:
            request, packet = self._next
            if not self._is_due(request) or (room := room - len(packet)) < 0:
                return
            self._bench.send(packet)
            self._next = next(self._packets, None)

    def run_to(self, jobs: int) -> int:
        """Run until the board has finished `jobs` blocks, and return the cycle."""
        while self._bench.read("blocks") < jobs:
            self.step()
        return self._bench.simulator.cycle


def _samples(fitted: FittedBoard) -> Iterator[Request]:
    shape, bits = fitted.tables.shape, fitted.plan.survey.engine.sample_bits
    spectra = (timed_jobs(shape).stop + 4 * shape.beams) * shape.block
    if not fitted.board.detects:
        yield Request(Kind.REPLAY, value=spectra * shape.channels)
        return
    size = (_NOISE_SPECTRA, shape.channels)
    noise = np.random.default_rng(0).binomial((1 << bits) - 1, 0.5, size)
    max_bytes = min(MAX_PAYLOAD_BYTES, fitted.board.buffers.input_words)  # 1/4 of the buffer
    for first in range(0, spectra, len(noise)):
        yield from sample_requests(Kind.REPLAY, 0, first * shape.channels, noise, max_bytes)
