"""What a core will need and deliver on a chip, without simulating or synthesising it."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.conditioning.conditioner import EPOCH_SPECTRA
from tardis_model.detection.detector import EPOCH_COLUMNS, GROUPS
from tardis_model.hardware.sizing.block_ram import ECP5_BLOCK_RAM, BlockRam, block_rams
from tardis_model.hardware.sizing.memory import Ddr3
from tardis_model.hardware.sizing.timing import row_cycles
from tardis_model.hardware.tables.framing import closing_beams
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import Shape

# The conditioner makes one pass over the channels per spectrum. These are its extra passes per
# epoch and per frame (to load and save its state), and the idle cycles after each pass.
_EPOCH_PASSES, _RECORD_PASSES, _PASS_PAUSE = 2, 4, 70
_EPOCH_PAUSE, _PACKET_PAUSE = 21, 77  # the detector's idle cycles after an epoch and a packet


@dataclass(frozen=True)
class Chip:
    """An FPGA and its memory, for planning. Pass one to `choose_tables`.

    - `name`: its name in messages.
    - `block_rams`: how many it has, of 18 kbit each.
    - `kept_block_rams`: how many to leave free, for the memory controller and the network.
    - `clock_mhz`: the core's clock.
    - `memory_bytes`: the size of its external memory, or 0 if it has none.

    The rest are set for the presets and the boards, and are seldom needed:

    - `ddr3`, `block_ram`: the external memory's timing, and a block RAM's widths and depths.
    - `ample_beams`: the core is grown, if it fits, until it could keep up with this many beams. The
      spare speed is for replaying files.
    - `speed_share`: a whole board's speed in simulation, as a fraction of the core's predicted
      speed.
    - `taken_block_rams`: the block RAMs of the other stages and buffers built with the core.
    - `least_beat_bytes`: the minimum bytes that one word of the history occupies in memory.
    - `streams_tables`: whether the large tables are read from external memory instead of ROMs.
    - `detects`: whether the conditioner and the detector are built too. Their pauses slow the core.
    """

    name: str
    block_rams: int
    kept_block_rams: int
    clock_mhz: float
    memory_bytes: int = 512 << 20
    ddr3: Ddr3 = field(default_factory=Ddr3)
    block_ram: BlockRam = ECP5_BLOCK_RAM
    ample_beams: int = 64
    speed_share: float = 1.0
    taken_block_rams: int = 0
    least_beat_bytes: int = 1
    streams_tables: bool = False
    detects: bool = False

    @property
    def usable_block_rams(self) -> int:
        """The block RAMs that are left for the core."""
        return self.block_rams - self.kept_block_rams - self.taken_block_rams

    def beat_bytes(self, shape: Shape) -> int:
        return max(shape.word_bytes, self.least_beat_bytes)


ECP5_85F = Chip("ecp5-85f", block_rams=208, kept_block_rams=30, clock_mhz=100.0)


@dataclass(frozen=True)
class Cost:
    block_rams: int
    history_bytes: int  # of external memory
    memory_mb_s: float  # reads and writes, for all beams in real time
    realtime_factor: float  # seconds of data from all beams, processed per second
    live_beams: float
    input_pause: float  # the fraction of real time for which the input is stalled
    latency_s: float  # the longest from a sweep's last sample to its sum; infinite if too slow
    limit: str  # what sets the speed: "memory", "lanes", "table", "input" or "output"


def predict_cost(tables: Tables, sample_s: float, chip: Chip) -> Cost:
    shape = tables.shape
    external = shape.history == "axi"
    memory = _memory_cycles(tables, chip)
    job_cycles, frame_cycles, limit = _job_cycles(tables, chip, memory)
    job_cycles /= chip.speed_share
    block_s = shape.block * sample_s
    live_beams = block_s * chip.clock_mhz * 1e6 / job_cycles
    job_bytes = (tables.fields("fetches")["last_word"] + 1).sum() * shape.steps
    job_bytes += shape.channels * shape.block
    if shape.top_tier:  # the block is read once more, and written to the other tiers
        job_bytes += shape.channels * (2 * shape.block - (shape.block >> shape.top_tier))
    job_bytes *= chip.beat_bytes(shape) / shape.steps
    latency_s = np.inf
    if live_beams >= shape.beams:
        sample_cycles = sample_s * chip.clock_mhz * 1e6
        latency_s = _latency(tables, job_cycles, frame_cycles, sample_cycles) * sample_s
    return Cost(
        block_rams=sum(block_rams(shape, chip.block_ram).values()),
        history_bytes=shape.history_words * chip.beat_bytes(shape) * external,
        memory_mb_s=float(job_bytes * shape.beams / block_s / 1e6 * external),
        realtime_factor=live_beams / shape.beams,
        live_beams=live_beams,
        input_pause=memory.decimation * shape.beams / (block_s * chip.clock_mhz * 1e6),
        latency_s=latency_s,
        limit=limit,
    )


def detector_wait_s(tables: Tables, sample_s: float) -> float:
    """What the detector adds to `Cost.latency_s`, which counts the wait for a whole block.

    A peak at the start of its cell waits for the end of the next cell, and then for its block.
    """
    shape, step = tables.shape, 1 << tables.tiles()[-1].tier
    cell = step * max(group.cell for group in GROUPS)
    common = math.gcd(cell, shape.block)
    offset = max(-shape.lead(beam) % common for beam in range(shape.beams))
    return (2 * cell - common + offset) * sample_s


class _MemoryCycles(NamedTuple):
    """The time that memory accesses take, in cycles of the core's clock."""

    reads: Floats  # to read each pass's windows
    writes: float  # to write a frame
    latency: float
    decimation: float  # to downsample a block into the coarser tiers


def _memory_cycles(tables: Tables, chip: Chip) -> _MemoryCycles:
    shape, ddr3, external = tables.shape, chip.ddr3, tables.shape.history == "axi"
    available = 1 - ddr3.refresh_cycles / ddr3.refresh_interval_cycles
    scale, beat_bytes = chip.clock_mhz / ddr3.clock_mhz / available, chip.beat_bytes(shape)

    def burst(count: Any, breaks: Any = 0) -> Any:
        size = (count - 1) * beat_bytes + max(beat_bytes, ddr3.word_bytes)
        busy = size / ddr3.word_bytes * ddr3.word_cycles
        return (busy + (1 + breaks) * ddr3.row_miss_cycles) * scale

    def read(count: Any, breaks: Any = 0) -> Any:
        return np.maximum(count, burst(count, breaks)) if external else count + 1

    def write(count: int) -> float:
        return float(max(count, external * (burst(count) + ddr3.write_recovery_cycles * scale)))

    words = tables.fields("fetches")["last_word"] + 1.0
    reads = read(words, (words - 1) / min(ddr3.row_bytes // beat_bytes, shape.burst_words))
    # The requester needs four cycles a window, however short it is.
    reads = np.maximum(reads, 4).reshape(-1, shape.lanes).sum(axis=1)
    latency, decimation = 10 + external * ddr3.latency_cycles * scale, 0.0
    for piece in range(shape.block_words // shape.piece_words if shape.top_tier else 0):
        bursts, reading = shape.tier_words(piece), float(read(shape.piece_words))
        turning = 2 * ddr3.turnaround_cycles * scale
        busy = reading + external * (sum(map(write, bursts)) + turning)
        # Two pieces are under way at a time.
        decimation += max(busy, (latency + reading + shape.top_tier + sum(bursts)) / 2)
    writes = shape.channels * write(shape.frame_words)
    return _MemoryCycles(reads, writes, latency, shape.channels * decimation)


def _job_cycles(tables: Tables, chip: Chip, memory: _MemoryCycles) -> tuple[float, float, str]:
    """Cycles per job in the steady state, cycles to ingest a frame, and what limits the first."""
    shape, tiles = tables.shape, tables.tiles()
    reads, writes, latency, decimation = memory
    frame_cycles = max(_frame_cycles(shape, chip), writes + latency)
    job_writes = writes * shape.block_frames * (shape.history == "axi")
    sweeps = {"lanes": 0.0, "table": 0.0}
    for rows, passes, tier in tiles:
        sweeps[_row_limit(shape, tier)] += rows * passes * row_cycles(shape, tier)
    alone = {
        max(sweeps, key=lambda name: sweeps[name]): sum(sweeps.values()),
        "memory": float(reads.sum() + job_writes + decimation),
        # While a block is downsampled, only a frame or two of input can be buffered.
        "input": frame_cycles * shape.block_frames + max(decimation - frame_cycles, 0),
        "output": float(sum(rows * _packet_cycles(shape, chip, tier) for rows, _, tier in tiles)),
    }
    cycles = max(alone.values())
    if shape.top_tier:
        # The input stalls during downsampling, so a block's writes then arrive back to back.
        backlog = frame_cycles * shape.block_frames
        piped = _pipeline(tables, chip, reads, latency, decimation, backlog, job_writes / backlog)
        cycles = max(cycles, piped)
    else:
        # Writes take a fraction of the memory's time that depends on the result, so iterate.
        for _ in range(3):
            cycles = max(
                _pipeline(tables, chip, reads / (1 - job_writes / cycles), latency), alone["input"]
            )
    if shape.beams == 1:
        # With one beam, the frame that completes a block is written only after the previous block
        # has been fetched.
        buffered = 0 if shape.top_tier else 2 * shape.tile * row_cycles(shape, 0)
        cycles += max(writes + latency - buffered, 0)
    return cycles, frame_cycles, max(alone, key=lambda name: alone[name])


def _frame_cycles(shape: Shape, chip: Chip) -> float:
    """The cycles to pass one frame into the core."""
    if not chip.detects:
        return shape.frame * shape.channels
    passes = shape.frame * (1 + _EPOCH_PASSES / EPOCH_SPECTRA) + _RECORD_PASSES
    return passes * (shape.channels + _PASS_PAUSE)


def _packet_cycles(shape: Shape, chip: Chip, tier: int) -> float:
    """The cycles to take one trial's packet of sums from the core."""
    columns = shape.block >> tier
    return columns + (columns / EPOCH_COLUMNS * _EPOCH_PAUSE + _PACKET_PAUSE) * chip.detects


def _row_limit(shape: Shape, tier: int) -> str:
    return "lanes" if row_cycles(shape, tier) == (shape.block_words >> tier) + 1 else "table"


def _pipeline(
    tables: Tables,
    chip: Chip,
    reads: Floats,
    latency: float,
    decimation: float = 0,
    backlog: float = 0,
    write_fraction: float = 0,
) -> float:
    """Cycles per job when fetching, summing and output overlap through their double buffers.

    For `backlog` cycles after the downsampling, writes take `write_fraction` of the memory's time.
    """
    shape, tiles = tables.shape, tables.tiles()
    halves, banks = deque([0.0, 0.0]), deque([0.0, 0.0])
    filled = swept = drained = 0.0
    ends = []
    for _ in range(2 + 2 // shape.tile_count):
        pass_reads = iter(reads.tolist())
        filled += decimation
        backlog_end = filled + backlog
        for rows, passes, tier in tiles:
            swept = max(swept, banks.popleft())
            for _ in range(passes):
                filled, reading = max(filled, halves.popleft() + latency), next(pass_reads)
                contended = min(max(backlog_end - filled, 0), reading / (1 - write_fraction))
                filled += reading + contended * write_fraction
                swept = max(swept, filled) + rows * row_cycles(shape, tier)
                halves.append(swept)
            drained = max(drained, swept) + rows * _packet_cycles(shape, chip, tier)
            banks.append(drained)
        ends.append(drained)
    return ends[-1] - ends[-2]


def _latency(tables: Tables, job_cycles: float, frame_cycles: float, sample_cycles: float) -> float:
    """The worst latency in spectra, if each round of frames is sent as soon as it is complete."""
    shape, last = tables.shape, tables.tiles()[-1]
    last_drain = last.rows * shape.block >> last.tier
    ingested = swept = worst = 0.0
    for round_ in range(3 * shape.block_frames):
        whole = (round_ + 1) * shape.frame * sample_cycles
        ingested = max(ingested, whole)
        for beam in closing_beams(shape, round_):
            # A frame is written to the history while the next one comes in.
            swept = max(swept, ingested + (beam + 1.5) * frame_cycles) + job_cycles
            worst = max(worst, swept + last_drain - whole)
        ingested += shape.beams * frame_cycles
    return shape.block - (1 << last.tier) + worst / sample_cycles
