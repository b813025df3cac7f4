"""Run tables and engine sizes that several test files share."""

import math
from dataclasses import replace

import numpy as np

from tardis_model.conditioning.scale import BYTES
from tardis_model.hardware.tables.shape import Sizes
from tardis_model.planning.runs import RunTable


def random_runs(rng, trials, channels, reach=40, longest=6):
    """Up to three runs in each channel of each trial, or none; they may overlap."""
    counts = rng.choice([0, 1, 1, 1, 2, 3], trials * channels)
    trial, channel = np.divmod(np.repeat(np.arange(trials * channels), counts), channels)
    start = rng.integers(0, reach, len(trial))
    length = rng.integers(1, longest + 1, len(trial))
    return RunTable.from_rows(trials, channels, np.column_stack([trial, channel, start, length]))


def random_sizes(rng):
    steps = int(rng.choice([1, 2, 4, 8, 16]))
    frame = steps * int(rng.choice([1, 2, 4]))
    block = frame * int(rng.integers(1, 5))
    return Sizes(
        lanes=int(rng.integers(1, 6)),
        steps=steps,
        block=block,
        frame=frame,
        tile=int(rng.integers(1, 7)),
        window=1 << (block + steps - 1).bit_length() + int(rng.integers(0, 3)),
        history=str(rng.choice(["bram", "axi"])),
        sample_bits=int(rng.integers(1, 9)),
    )


def random_tier_case(rng, trials, channels, reach=2, longest=1):
    """Runs in some of the steps up to 32, and sizes for them. `reach` and `longest` are windows."""
    steps = np.unique([*1 << rng.integers(0, 6, min(trials - 1, 4)), 2 << rng.integers(5)])
    sizes = random_sizes(rng)
    block = math.lcm(sizes.block, sizes.steps * int(steps[-1]))
    window = max(sizes.window, 1 << (block + sizes.steps - 1).bit_length())
    runs = random_tiers(rng, trials, channels, steps, int(reach * window), int(longest * window))
    return runs, replace(sizes, block=block, window=window, sample_bits=8)


def noise(rng, spectra, beams, channels, bits=8):
    return rng.integers(0, 1 << bits, (spectra, beams, channels), dtype=np.uint8)


def tier_noise(rng, spectra, beams, channels, scale=BYTES):
    """About the baseline, so that the tiers round it, with stretches at each rail."""
    full, spread = (1 << scale.bits) - 1, 5 * scale.sigma // 2
    levels = rng.choice([*[scale.baseline] * 4, 0, full], (spectra // 37 + 1, beams, channels))
    values = levels.repeat(37, axis=0)[:spectra]
    values += rng.integers(-spread, spread + 1, values.shape)
    return values.clip(0, full).astype(np.uint8)


def joined_tiers(engine, chunks):
    return [np.concatenate(blocks, axis=2) for blocks in zip(*engine.run(chunks), strict=True)]


def joined(engine, chunks):
    (sums,) = joined_tiers(engine, chunks)
    return sums


def random_tiers(rng, trials, channels, steps, reach=40, longest=6):
    """`random_runs` in which each of `steps` has some of the trials. Sizes are in steps."""
    rows = random_runs(rng, trials, channels, reach, longest).rows
    each = np.sort(np.r_[steps, rng.choice(steps, trials - len(steps))])
    rows[:, 2:] *= each[rows[:, :1]]
    return RunTable.from_rows(trials, channels, rows, each)
