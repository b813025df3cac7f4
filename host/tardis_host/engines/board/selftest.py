"""The self-test: a board and the CPU engine must find the same events in a test pattern."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tardis_host.engines.board.chain import BoardChain
from tardis_host.engines.board.connection import Connection
from tardis_host.support.progress import with_progress
from tardis_model.arrays import Ints, Raw
from tardis_model.chain import ARITHMETIC, Chain
from tardis_model.conditioning.conditioner import SETTLING_SPECTRA, SILENT_SPECTRA, Conditioning
from tardis_model.detection.events import EVENT, SNR_UNIT
from tardis_model.errors import TardisError
from tardis_model.hardware.tables.packing import pack_into
from tardis_model.hardware.tables.shape import Shape
from tardis_model.planning.runs import RunTable

_NOISE_SPECTRA, _NOISE_STEPS = 256, 64
_MAX_SUMS_AT_LOW_THRESHOLD = 100_000
_QUICK_TEST_BEAMS = 2
_CHUNK_SAMPLES = 1 << 22
_PATTERN_TRIALS, _PATTERN_SWEEPS = 8, (128, 32, 8, 2)


@dataclass(frozen=True)
class SelftestResult:
    expected: int  # events
    missing: int
    extra: int
    beams: int
    spectra: int
    counts: dict[str, int]

    @property
    def passed(self) -> bool:
        return self.expected > 0 and not (self.missing or self.extra)


def pattern_runs(shape: Shape) -> RunTable:
    """Test trials with linear sweeps, the steepest that fit the board, spread over its tiers."""
    trials = min(shape.trials, max(_PATTERN_TRIALS, shape.top_tier + 1))
    steps = 1 << np.arange(trials) * (shape.top_tier + 1) // trials
    for sweep in _PATTERN_SWEEPS:
        with suppress(TardisError):
            pack_into(runs := _sweeps(steps, shape.channels, sweep), shape)
            return runs
    return _sweeps(steps[-1:], shape.channels, 0)


def _sweeps(steps: Ints, channels: int, longest: int) -> RunTable:
    trial, channel = np.indices((len(steps), channels)).reshape(2, -1)
    start = longest * trial * channel // (len(steps) * channels)
    rows = np.column_stack([trial, channel, start * steps[trial], steps[trial]])
    return RunTable.from_rows(len(steps), channels, rows, steps)


def run_selftest(
    board: Connection, runs: RunTable, settings: Conditioning, whole: bool
) -> SelftestResult:
    """Compare the board's events with the CPU engine's, field by field.

    A `whole` test uses every beam, and lasts until noise has filled all the delay buffers in use.
    """
    from tardis_model.compiled.engine import CompiledChain  # Numba is slow to load

    _check_arithmetic(board)
    beams = board.shape.beams if whole else min(board.shape.beams, _QUICK_TEST_BEAMS)
    quiet = max(SILENT_SPECTRA, settings.settling_spectra - SETTLING_SPECTRA)
    step = int(runs.steps[-1])
    filling = max(_NOISE_SPECTRA, _NOISE_STEPS * step, whole * board.shape.ring * step)
    # Long enough for the last of the noise to be dedispersed.
    length = quiet + filling + int(runs.delays.max())
    # A low threshold gives many noise events to compare. Raise it if they would saturate the link.
    threshold = SNR_UNIT * (1 if runs.trials * (length - quiet) < _MAX_SUMS_AT_LOW_THRESHOLD else 3)

    def events(chain: Chain, label: str) -> NDArray[np.void]:
        chunks = with_progress(_pattern(runs, beams, quiet, length), label, length)
        found = np.concatenate([np.zeros(0, EVENT), *filter(len, chain.run(chunks, threshold))])
        return np.unique(found.view(f"V{EVENT.itemsize}"))

    found = events(chain := BoardChain(board, runs, settings, beams), "on the board")
    expected = events(CompiledChain(runs, settings, beams), "on the CPU")
    shared = len(np.intersect1d(expected, found, assume_unique=True))
    return SelftestResult(
        len(expected), len(expected) - shared, len(found) - shared, beams, length, chain.stats()
    )


def _check_arithmetic(board: Connection) -> None:
    """Reject a bitstream with another arithmetic version, which would fail even on a good board.

    A board that only dedisperses has no such version.
    """
    if board.detects and (built := board.read("arithmetic")) != ARITHMETIC:
        age, fix = (
            ("an older", "rebuild it with `tardis-fpga build`, and flash it")
            if built < ARITHMETIC
            else ("a newer", "upgrade tardis-fpga")
        )
        raise TardisError(
            f"{board.name} was not tested: it holds {age} bitstream, whose `arithmetic` is {built} "
            f"where this release's is {ARITHMETIC}. It can still search; to test it, {fix}"
        )


def _pattern(runs: RunTable, beams: int, quiet: int, length: int) -> Iterator[Raw]:
    """Seeded noise, and after `quiet` spectra a burst in each beam that follows the last trial."""
    random, own = np.random.default_rng(0), runs.of_trial(runs.trials - 1)
    levels = random.binomial(255, 0.4, 256).astype(np.uint8)  # far faster to draw from
    step = max(_CHUNK_SAMPLES // (beams * runs.channels), 1)
    for first in range(0, length, step):
        shape = min(step, length - first), beams, runs.channels
        raw = levels[random.integers(256, size=shape, dtype=np.uint8)]
        for beam in range(beams):
            times = quiet + 64 * (1 + beam % _QUICK_TEST_BEAMS) + runs.start[own] - first
            is_here = (times >= 0) & (times < len(raw))
            raw[times[is_here], beam, runs.channel[own][is_here]] += 16
        yield raw
