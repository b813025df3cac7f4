"""The test vectors for `benches.bench`: its input, and the reference model's output for it.

A job is the dedispersion of one block of one beam. A round is one frame of every beam.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tardis_hw.axi_tops.input_port import blank_sample
from tardis_hw.axi_tops.registers import ADDRESSES, IDENTITY, SIZES, Status
from tardis_model.chain import ARITHMETIC, FLUSH_COLUMNS, ModelChain
from tardis_model.conditioning.conditioner import SILENT_SPECTRA
from tardis_model.detection.events import DEFAULT_SNR, EVENT_FIELDS, SNR_UNIT
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.timing import Packet, predict_packets
from tardis_model.hardware.tables.framing import job_sums, jobs, to_frames
from tardis_model.hardware.tables.shape import Shape
from tardis_sim.benches.golden import golden_packets
from tardis_sim.export.tops import ChainTop, CoreTop, Top

# A chain finds nothing until its conditioner has settled.
KIT_CYCLES = {CoreTop.module: 200_000, ChainTop.module: 1_200_000}
VERIFY_CYCLES = 5_000_000
# These repeat the test bench's constants, since it cannot be imported without cocotb.
_VERSION, _MEMORY_LATENCY, _START_CYCLES = 1, 2, 100
_MAX_VALUES = 1 << 28
_TIMEOUT_FACTOR = 30  # more than the test bench's stalls can slow the hardware
_FEW_TRIALS = 16
_CHAIN_CYCLES_PER_VALUE = 2.5  # for each sample or sum

Vectors = dict[str, Any]


class SimulationSize(NamedTuple):
    """The approximate size of a simulation with no stalls."""

    samples: int
    sums: int
    memory_beats: int
    cycles: int


def _frames(shape: Shape, spectra: int) -> int:
    """The frames to send: whole rounds that cover `spectra`, and enough to complete one block."""
    beam, column = next(jobs(shape, range(shape.block_frames)))
    min_frames = (column + shape.block - shape.frame) // shape.frame * shape.beams + beam + 1
    return max(-(-spectra // shape.frame) * shape.beams, min_frames)


def _rounds(shape: Shape, frames: int) -> int:
    return -(-frames // shape.beams)


def _jobs(shape: Shape, frames: int) -> list[tuple[int, int]]:
    """The beam and first column of each block that is complete after `frames` frames."""
    return [
        (beam, column)
        for beam, column in jobs(shape, range(_rounds(shape, frames)))
        if ((column + shape.block) // shape.frame - 1) * shape.beams + beam < frames
    ]


def _packets(top: Top, frames: int) -> list[Packet]:
    """The predicted output packets, with cycles counted from the first input beat."""
    rounds = _rounds(top.tables.shape, frames)
    packets = predict_packets(top.tables, rounds, _MEMORY_LATENCY, _START_CYCLES, frames)
    return [one._replace(first_cycle=one.first_cycle - _START_CYCLES) for one in packets]


def simulation_size(top: Top, spectra: int) -> SimulationSize:
    shape, frames, min_frames = (
        top.tables.shape,
        _frames(top.tables.shape, spectra),
        _frames(top.tables.shape, 0),
    )
    samples, first_samples = (
        count * shape.frame * shape.channels for count in (frames, min_frames)
    )
    if spectra * shape.beams * max(shape.channels, shape.trials) > _MAX_VALUES:
        raise TardisError(
            f"{spectra:,} spectra of {shape.beams} beams are over the limit of "
            f"{_MAX_VALUES:,} samples or sums for one simulation: ask for fewer"
        )
    count, job_cycles = (
        len(_jobs(shape, frames)),
        _packets(top, min_frames)[-1].first_cycle - first_samples,
    )
    sums, cycles = (
        count * job_sums(shape, top.runs),
        max(samples + job_cycles, first_samples + count * job_cycles),
    )
    if isinstance(top, ChainTop):
        cycles = max(cycles, round(_CHAIN_CYCLES_PER_VALUE * max(samples, sums)))
    beats = count * int((top.tables.fields("fetches")["last_word"] + 1).sum())
    beats += samples // shape.steps * (3 if shape.top_tier else 1)
    return SimulationSize(samples, sums, beats * (shape.history == "axi"), cycles)


def _spectra_for_full_coverage(top: Top) -> int:
    """Enough for every ring buffer to wrap, or for every trial of a chain to give events."""
    shape, runs = top.tables.shape, top.runs
    if isinstance(top, ChainTop):
        return (
            SILENT_SPECTRA + int((runs.delays + 2 * FLUSH_COLUMNS * runs.steps).max()) + shape.block
        )
    return (shape.ring << shape.top_tier) + 2 * shape.block


def spectra_within(top: Top, cycles: int) -> int:
    """Spectra for full coverage, or as many as fit in about `cycles`. 0 means just one block."""
    shape, first = top.tables.shape, simulation_size(top, 0)
    block_cycles = shape.beams * first.cycles  # a little too many, as input and sums overlap
    if shape.beams * shape.block * max(shape.channels, shape.trials) < _MAX_VALUES // 2:
        block_cycles = (
            simulation_size(top, 2 * shape.block).cycles - simulation_size(top, shape.block).cycles
        )
    affordable = cycles * shape.block // block_cycles // shape.frame * shape.frame
    if isinstance(top, ChainTop) and affordable < SILENT_SPECTRA + 2 * FLUSH_COLUMNS:
        return 0  # too few for any events, so one block tests as much
    return min(_spectra_for_full_coverage(top), affordable)


def shortcoming(top: Top, spectra: int) -> str:
    """A sentence on what `spectra` spectra are too few to test, or an empty string."""
    shape = top.tables.shape
    spectra = _rounds(shape, _frames(shape, spectra)) * shape.frame
    if spectra >= (enough := _spectra_for_full_coverage(top)):
        return ""
    unchecked = "the history to wrap"
    if isinstance(top, ChainTop):
        unchecked = f"{'any' if spectra <= SILENT_SPECTRA else 'every'} trial to give events"
    return (
        f"{spectra:,} spectra are too few for {unchecked}; `verify --spectra {enough}` has enough."
    )


def _losses(top: Top, frames: int) -> dict[str, int]:
    """Which spectrum, in the order sent, the bench damages in each way that there is room for.

    `missing` ends a round and is never sent. `unended` lacks its `tlast`, so the next is dropped.
    `short` ends after its first beat.
    """
    shape, found = top.tables.shape, dict[str, int]()
    if not top.ports.framing:
        return found
    sent, round_spectra = frames * shape.frame, shape.frame * shape.beams
    if 1 < round_spectra < sent:
        found["missing"] = round_spectra - 1
    free = [index for index in range(min(sent, 8)) if index != found.get("missing")]
    if pairs := [index for index in free if index + 1 in free]:
        found["unended"] = pairs[0]
        free = [index for index in free if index not in (pairs[0], pairs[0] + 1)]
    if free and shape.channels > top.ports.input_samples:
        found["short"] = free[0]
    return found


def noise(top: Top, spectra: int) -> NDArray[Any]:
    """Whole rounds of random input, as (spectrum, beam, channel). A chain's has a burst in it.

    It is blank wherever the bench loses beats, so the same output is due with and without them.
    """
    shape, values = top.tables.shape, _random_input(top, spectra)
    blank = blank_sample(shape, isinstance(top, ChainTop))
    for kind, index in _losses(top, _frames(shape, spectra)).items():
        frame, place = divmod(index + (kind == "unended"), shape.frame)
        round_, beam = divmod(frame, shape.beams)
        kept = top.ports.input_samples if kind == "short" else 0
        values[round_ * shape.frame + place, beam, kept:] = blank
    return values


def _random_input(top: Top, spectra: int) -> NDArray[Any]:
    shape, runs, rng = top.tables.shape, top.runs, np.random.default_rng(0)
    size = _rounds(shape, _frames(shape, spectra)) * shape.frame, shape.beams, shape.channels
    if isinstance(top, ChainTop):
        raw, own = rng.integers(19_000, 21_000, size, np.uint16), runs.of_trial(0)
        burst = SILENT_SPECTRA + FLUSH_COLUMNS // 2 + runs.start[own]
        raw[burst[burst < len(raw)], :, runs.channel[own][burst < len(raw)]] += 1500
        return raw
    if shape.top_tier:  # samples far from the baseline would only saturate the coarse tiers
        return rng.integers(1, 2 * shape.scale.baseline, size, np.uint8)
    return rng.integers(0, 1 << shape.sample_bits, size, np.uint8)


def write_vectors(
    directory: Path, top: Top, spectra: NDArray[Any], count: int | None = None
) -> Vectors:
    """Write the input and the expected output, and return the contents of vectors.json.

    `spectra` must be whole rounds. If they come from `noise`, `count` is the number given to it.
    """
    shape = top.tables.shape
    count = len(spectra) if count is None else count
    frames = _frames(shape, count)
    spare = -shape.channels % top.ports.input_samples
    rows = to_frames(spectra, shape).reshape(-1, shape.channels)[: frames * shape.frame]
    beats = np.pad(rows, ((0, 0), (0, spare)), constant_values=255)
    (directory / "input.bin").write_bytes(beats.astype(beats.dtype.newbyteorder("<")).tobytes())
    vectors = {
        "version": _VERSION,
        "registers": ADDRESSES,
        "constants": {"identity": IDENTITY} | {name: getattr(shape, name) for name in SIZES},
        "settings": {"threshold": _threshold(shape)} if isinstance(top, ChainTop) else {},
        "tables_hash": top.tables_hash,
        "hash_cycles": max(map(len, top.roms.values())),
        "memories": {
            one.port: {"base": one.base, "bytes": one.bytes} for one in top.masters.values()
        },
        "spectra": len(spectra),
        "cycles": simulation_size(top, count).cycles,  # roughly
        "spectrum_bytes": beats.shape[-1] * beats.itemsize,
        "round_spectra": shape.frame * shape.beams,
        "losses": _losses(top, frames),
        **_registers(top),
    }
    vectors["settings"] |= {"control": 0} if top.ports.start_held else {}
    vectors |= (
        _events(top, spectra, frames)
        if isinstance(top, ChainTop)
        else _sums(directory, top, spectra, frames)
    )
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in vectors.items())
    (directory / "vectors.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return vectors


def _registers(top: Top) -> Vectors:
    """What the registers read after reset, and values that each setting must keep."""
    held = int(top.ports.start_held)
    first = dict.fromkeys(("interrupts", "interrupt_enable", "framing_errors"), 0)
    first |= {"control": held, "status": Status.HELD * held}
    writes = {"interrupt_enable": [5, 2]}
    for store, master in top.masters.items():
        high, low = divmod(master.base, 1 << 32)
        first |= {f"{store}_base": low, f"{store}_base_high": high}
        writes[f"{store}_base"] = [0xAAAA_A000, 0x5555_5000]
        writes[f"{store}_base_high"] = [(1 << master.address_bits - 32) - 1, 0]
    if isinstance(top, ChainTop):
        counters = (
            "search_status",
            "packets",
            "dropped_events",
            "dropped_spectra",
            "clipped_spectra",
        )
        first |= dict.fromkeys(counters, 0)
        first |= {"threshold": round(DEFAULT_SNR * SNR_UNIT), "arithmetic": ARITHMETIC}
        for name in ("clip_spectra", "zero_dm", "slowness"):
            first[name] = int(getattr(top.settings, name))
            writes[name] = [first[name] ^ 1, first[name]]
        writes["threshold"] = [0xAAA, 0x555]
        if not top.settings.slowness:  # then it has no such register
            del writes["slowness"]
    return {"after_reset": first, "writes": writes}


def _threshold(shape: Shape) -> int:
    """A threshold low enough for noise to give events, and lower if there are few trials."""
    return round((1 if shape.trials * shape.beams < _FEW_TRIALS else 2.5) * SNR_UNIT)


def _sums(directory: Path, top: Top, spectra: NDArray[Any], frames: int) -> Vectors:
    shape, packets = top.tables.shape, _packets(top, frames)
    code = "<I" if shape.sum_bits <= 32 else "<Q"
    with (directory / "sums.bin").open("wb") as file:
        for sums in golden_packets(top.runs, spectra, packets, shape.scale):
            file.write(sums.astype(code).tobytes())
    starts = [packet.first_cycle for packet in packets]
    longest_wait = int(np.diff(starts, prepend=0).max()) + shape.block
    return {
        "sum_format": code,
        "patience": _TIMEOUT_FACTOR * (longest_wait + _START_CYCLES),
        "quiet_cycles": min(longest_wait, 10_000),
        "packets": packets,
    }


def _events(top: ChainTop, raw: NDArray[Any], frames: int) -> Vectors:
    shape, runs = top.tables.shape, top.runs
    done, summed = _jobs(shape, frames), np.zeros(shape.beams, int)
    for beam, column in done:
        summed[beam] = column + shape.block

    def final_events() -> Iterator[dict[str, int]]:
        for events in ModelChain(runs, top.settings, shape.beams).run([raw], _threshold(shape)):
            ends = summed[events["beam"]] // runs.steps[events["trial"]] - FLUSH_COLUMNS
            for event in events[events["column"] < ends]:
                yield {name: int(event[name]) for name in ("beam", "trial", *EVENT_FIELDS)}

    return {
        "patience": _TIMEOUT_FACTOR * (simulation_size(top, 0).cycles + _START_CYCLES),
        "packets_due": len(done) * shape.trials,
        "summed": summed.tolist(),
        "steps": runs.steps.tolist(),
        "flush_columns": FLUSH_COLUMNS,
        "event_fields": EVENT_FIELDS,
        "event_order": list(dict.fromkeys(["column", "beam", "trial", *EVENT_FIELDS])),
        "events": list(final_events()) if len(raw) > SILENT_SPECTRA else [],
    }
