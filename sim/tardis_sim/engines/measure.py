"""Measuring the RTL's throughput and latency in simulation, with the DDR3 timing model.

A job is the dedispersion of one block of one beam. A round is one frame of every beam.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tardis_hw.dedispersion.core import ACTIVITIES
from tardis_model.hardware.sizing.cost import Chip
from tardis_model.hardware.sizing.fit import runs_per_spectrum
from tardis_model.hardware.tables.framing import job_sums, jobs
from tardis_model.hardware.tables.shape import Shape
from tardis_sim.engines.dedisperser import read_counters
from tardis_sim.export.tops import Top
from tardis_sim.verilator.harness import Surroundings

_MIN_JOBS = 2


@dataclass(frozen=True)
class Throughput:
    """The steady state, with input always available. "Per second" is per second of data."""

    cycles_per_second: float  # for all beams
    memory_bytes_per_second: float
    runs_per_cycle: float
    activity: dict[str, float]  # the fraction of the cycles spent on each activity

    def realtime_factor(self, clock_mhz: float) -> float:
        return clock_mhz * 1e6 / self.cycles_per_second


def timed_jobs(shape: Shape) -> range:
    """The jobs to time: one for each beam, once the input has stopped running ahead of the sums."""
    warm_up = shape.beams // 4 + 1
    return range(warm_up, warm_up + max(shape.beams, _MIN_JOBS))


def steady_cycles_per_second(shape: Shape, sample_s: float, run_to: Callable[[int], int]) -> float:
    """`run_to(n)` must run until n jobs have ended, and return the cycle when they did."""
    timed = timed_jobs(shape)
    first, last = run_to(timed.start), run_to(timed.stop)
    return (last - first) / len(timed) * shape.beams / (shape.block * sample_s)


def measure_throughput(top: Top, sample_s: float, chip: Chip) -> Throughput:
    shape, rng = top.tables.shape, np.random.default_rng(0)
    ends: list[int] = []
    marks: list[dict[str, int]] = []

    def run_to(count: int) -> int:
        while True:
            core.feed(top.noise(rng, shape.frame * shape.channels))
            ends.extend(next(new_ends))
            if len(ends) >= count:
                marks.append(read_counters(core) | {"bytes": core.bytes_read + core.bytes_written})
                return ends[count - 1]

    with top.running(Surroundings(clock_mhz=chip.clock_mhz, ddr3=chip.ddr3)) as core:
        new_ends = top.job_ends(core)
        cycles_per_second = steady_cycles_per_second(shape, sample_s, run_to)
    # The counters are read between frames, only near the jobs' ends, so use only their ratios.
    spent = {name: marks[1][name] - marks[0][name] for name in marks[0]}
    return Throughput(
        cycles_per_second=cycles_per_second,
        memory_bytes_per_second=cycles_per_second * spent["bytes"] / spent["cycles"],
        runs_per_cycle=runs_per_spectrum(top.runs) * shape.beams / (cycles_per_second * sample_s),
        activity={name: spent[name] / spent["cycles"] for name in ACTIVITIES},
    )


def measure_latency_s(top: Top, sample_s: float, chip: Chip) -> float:
    """The longest time from the end of a sweep's last sample to its sum, with live input."""
    shape = top.tables.shape
    sample_cycles = sample_s * chip.clock_mhz * 1e6
    rounds = shape.block_frames + _MIN_JOBS
    surroundings = Surroundings(
        clock_mhz=chip.clock_mhz,
        ddr3=chip.ddr3,
        round_words=shape.frame * shape.beams * shape.channels,
        round_cycles=shape.frame * sample_cycles,
    )
    columns = np.array([column for _, column in jobs(shape, range(rounds))])
    words = len(columns) * job_sums(shape, top.runs)
    cycles = []
    with top.running(surroundings) as core:
        rng, taken = np.random.default_rng(0), 0
        while taken < words:
            core.feed(top.noise(rng, shape.frame * shape.channels))
            cycles.append(core.take_outputs()["cycle"].copy())
            taken += len(cycles[-1])
    # A packet starts with its oldest column, which has waited longest.
    lengths = shape.block // top.runs.steps
    sent = np.concatenate(cycles)[:words].reshape(len(columns), -1)[:, lengths.cumsum() - lengths]
    return float((sent / sample_cycles - columns[:, None] - top.runs.steps).max() * sample_s)
