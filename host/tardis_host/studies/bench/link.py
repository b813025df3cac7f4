"""How fast one process feeds a board on Ethernet, with a stand-in for the board."""

import multiprocessing
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from tardis_host.engines.board.connection import connect
from tardis_host.engines.board.streaming import Transfer
from tardis_host.studies.bench.stand_in import StandIn, serve
from tardis_host.support.addresses import LOOPBACK
from tardis_host.support.text_table import text_table
from tardis_model.arrays import Raw
from tardis_model.hardware.link.udp import ROUND_TRIP_S, payload_rate
from tardis_model.survey.band import Band

_CASES = ((1, 16), (3, 16), (3, 32), (3, 64))  # (multiple of the survey's beams, buffer KiB)
_CHUNK_S = 0.25  # the chunk length that `watch` uses
_TIMED_S = 2.0


def link_report(band: Band) -> Iterator[str]:
    rows = [
        _measure_feed_rate(replace(band, beams=times * band.beams), kib << 10)
        for times, kib in _CASES
    ]
    yield text_table(list(rows[0]), [list(row.values()) for row in rows])
    yield (
        f"8-bit samples, from one process on loopback to a stand-in that answers after "
        f"{1e3 * ROUND_TRIP_S:g} ms. The load average was {os.getloadavg()[0]:.1f} on "
        f"{os.cpu_count()} cores."
    )


def _measure_feed_rate(band: Band, buffer_bytes: int) -> dict[str, str]:
    spectra = max(round(_CHUNK_S / band.sample_s), 1)
    chunk = np.random.default_rng(0).integers(
        256, size=(spectra, band.beams, band.channels), dtype=np.uint8
    )
    with _stand_in_board(band, buffer_bytes) as device, connect(device) as board:
        board.start_session(band.beams)
        transfer = Transfer(board, board.shape, live=True)
        began, began_cpu = time.monotonic(), time.process_time()
        deque(transfer.stream(_repeated(chunk, began + _TIMED_S), flush=0), maxlen=0)
        wall_s, cpu_s = time.monotonic() - began, time.process_time() - began_cpu
        counts = transfer.counts()
    data_s, needed = transfer.spectra * band.sample_s, band.beams * band.channels / band.sample_s
    return {
        "beams": f"{band.beams}",
        "buffer, KiB": f"{buffer_bytes >> 10}",
        "times real time": f"{data_s / wall_s:.2f}",
        "predicted": f"{payload_rate(buffer_bytes) / needed:.2f}",
        "CPU s per s of data": f"{cpu_s / data_s:.2f}",
        "overruns": f"{counts['overflowed_packets']:,}",
        "samples lost": f"{counts['filled_samples']:,}",
    }


def _repeated(chunk: Raw, until: float) -> Iterator[Raw]:
    yield chunk
    while time.monotonic() < until:
        yield chunk


@contextmanager
def _stand_in_board(band: Band, buffer_bytes: int) -> Iterator[str]:
    """Run a stand-in board in another process, and yield its address."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    stand_in = StandIn(band.channels, band.beams, buffer_bytes)
    process = context.Process(target=serve, args=(stand_in, ROUND_TRIP_S, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield f"udp://{LOOPBACK}:{ours.recv()}"
    finally:
        ours.close()
        process.join()
