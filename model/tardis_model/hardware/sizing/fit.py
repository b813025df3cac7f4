"""Choosing the core sizes that suit a survey and a chip."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from tardis_model.conditioning.scale import NIBBLES
from tardis_model.hardware.sizing.block_ram import block_rams
from tardis_model.hardware.sizing.chips import described_chip, ports_on, with_hashed_tables
from tardis_model.hardware.sizing.cost import ECP5_85F, Chip, Cost, predict_cost
from tardis_model.hardware.tables.packing import Tables, pack
from tardis_model.hardware.tables.schedule import top_tier
from tardis_model.hardware.tables.shape import FEWER_TIERS, Sizes, bits_for
from tardis_model.planning.plan import Plan
from tardis_model.planning.runs import RunTable

MARGIN = 1.25  # the real-time factor to aim for, which leaves some headroom
_LONGEST_BLOCK_S = 0.55  # keeps the latency under 0.6 s
_ON_CHIP_HISTORY_FRACTION = 0.25
_SET_BY_THE_SURVEY = ("tables", "last sums")  # block RAM that a smaller core needs too


class _CoreSize(NamedTuple):
    lanes: int
    steps: int
    block: int
    frame: int
    accumulators: int  # in each bank: tile * block
    window: int


# From small to large. Block RAM buys lanes, which set the peak rate, and accumulators, which set
# how often the history is fetched again.
_CORE_SIZES = (
    _CoreSize(1, 2, 64, 4, 512, 512),
    _CoreSize(2, 4, 128, 8, 1024, 1024),
    _CoreSize(2, 8, 256, 16, 4096, 2048),
    _CoreSize(2, 16, 512, 32, 8192, 4096),
    _CoreSize(3, 16, 512, 32, 8192, 4096),
    _CoreSize(4, 16, 512, 32, 16_384, 4096),
    _CoreSize(6, 16, 512, 32, 16_384, 4096),
    _CoreSize(6, 16, 512, 32, 24_576, 4096),
    _CoreSize(7, 16, 512, 32, 24_576, 4096),
    _CoreSize(8, 16, 512, 32, 24_576, 4096),
)
# For chips with more block RAM than any ECP5.
_LARGE_CORE_SIZES = (
    _CoreSize(12, 16, 512, 32, 32_768, 4096),
    _CoreSize(16, 16, 512, 32, 32_768, 4096),
    _CoreSize(16, 32, 1024, 64, 65_536, 8192),
    _CoreSize(24, 32, 1024, 64, 65_536, 8192),
    _CoreSize(24, 64, 2048, 128, 131_072, 16_384),
)
# A sentinel for "use the survey's [chip]", compared with `is`.
_CHIP_FROM_SURVEY = replace(ECP5_85F)


def choose_tables(plan: Plan, beams: int, device: Chip = _CHIP_FROM_SURVEY) -> Tables:
    """Choose a core for `plan` and `beams`, and pack the plan into its `Tables`.

    It takes the smallest core that keeps up with both 1.25 times `beams` and the chip's
    `ample_beams`, or else the largest that fits. Sizes set in the survey's [engine] table are kept.
    Without a `device`, the survey's [chip] is used. If no core fits, the tables can still be
    simulated, and `tardis-fpga plan` says what does not fit.
    """
    chip = described_chip(plan.survey.chip) if device is _CHIP_FROM_SURVEY else device
    sample_s, (ports, _) = plan.survey.band.sample_s, ports_on(chip, plan.survey.ports, False)
    choices = list(dict.fromkeys(_sizes(size, plan) for size in _core_sizes(chip, sample_s)))

    @cache
    def attempt(sizes: Sizes) -> Tables:
        tables = pack(plan.runs, replace(sizes, streamed=int(chip.streams_tables)), beams)
        tables, on_chip = replace(tables, ports=ports), replace(tables.shape, history="bram")
        small = not chip.memory_bytes or (
            block_rams(on_chip, chip.block_ram)["history"]
            <= _ON_CHIP_HISTORY_FRACTION * chip.usable_block_rams
        )
        return (
            replace(tables, shape=on_chip) if small and not plan.survey.engine.history else tables
        )

    def fits(tables: Tables) -> bool:
        return sum(block_rams(tables.shape, chip.block_ram).values()) <= chip.usable_block_rams

    wanted = max(MARGIN * beams, chip.ample_beams)
    runs_per_cycle = wanted * runs_per_spectrum(plan.runs) / sample_s / (chip.clock_mhz * 1e6)
    bare = replace(chip, detects=False)  # a larger core would not speed up the other stages
    for sizes in choices:
        if sizes.lanes * sizes.steps < runs_per_cycle:
            continue
        tables = attempt(sizes)
        if fits(tables) and predict_cost(tables, sample_s, bare).live_beams >= wanted:
            return tables
    for sizes in reversed(choices):
        if fits(tables := attempt(sizes)):
            return tables
        if _no_core_fits(block_rams(tables.shape, chip.block_ram), chip):
            break
    return tables


def fit_core(plan: Plan, chip: Chip) -> tuple[Tables, Chip]:
    """The tables of the core that is exported alone, and the chip with its block RAM counted."""
    _, chip = ports_on(chip, plan.survey.ports, detects=False)
    tables = choose_tables(plan, plan.survey.band.beams, chip)
    return tables, with_hashed_tables(chip, tables.shape, detects=False)


def runs_per_spectrum(runs: RunTable) -> float:
    return sum(len(tier.runs) / tier.step for tier in runs.tiers)


def behind_conditioner(plan: Plan, **sizes: Any) -> Plan:
    """The plan for a core that takes conditioned samples, with any other [engine] `sizes` fixed."""
    options = replace(plan.survey.engine, sample_bits=plan.survey.engine.conditioned_bits, **sizes)
    return replace(plan, survey=replace(plan.survey, engine=options))


def shortfalls(tables: Tables, cost: Cost, chip: Chip) -> list[str]:
    """Why this core cannot run its survey live on the chip, each with what to relax."""
    shape, found = tables.shape, []
    if cost.block_rams > chip.usable_block_rams:
        needs = block_rams(shape, chip.block_ram)
        no_core_fits = _no_core_fits(needs, chip)
        if no_core_fits:
            needs = {name: needs[name] for name in _SET_BY_THE_SURVEY}
        largest = max(needs, key=lambda name: needs[name])
        relax = {
            "windows": "lower [engine] lanes or window",
            "accumulators": "lower [engine] tile or block",
            "tables": "use fewer trials (raise epsilon, lower dm_max) or fewer channels",
            "last sums": "use fewer beams or trials",
            "frames": "lower [engine] frame, or use fewer channels",
            "history": 'set [engine] history = "axi", or lower dm_max',
        }
        if shape.top_tier and shape.block == shape.steps << shape.top_tier:
            relax["windows"] = relax["accumulators"] = f"lower [engine] lanes, or {FEWER_TIERS}"
        found.append(
            f"it needs {'over ' if no_core_fits else ''}{sum(needs.values())} block RAMs and "
            f"{chip.usable_block_rams} are free, with {needs[largest]} for the {largest}: "
            f"{relax[largest]}"
        )
    if cost.history_bytes > chip.memory_bytes:
        unit, size = ("MiB", 1 << 20) if chip.memory_bytes >> 20 else ("KiB", 1 << 10)
        found.append(
            f"its history takes {math.ceil(cost.history_bytes / size)} {unit} and the memory holds "
            f"{chip.memory_bytes // size}: use fewer beams, a lower dm_max or a longer sample_s"
        )
    if cost.realtime_factor < 1:
        relax = {
            "memory": "raise [engine] block or tile, lower dm_max",
            "lanes": "raise [engine] lanes, use fewer trials or channels",
            "table": "raise [engine] block, use fewer trials or channels",
            "input": "use fewer channels",
            "output": "use fewer trials",
        }
        found.append(
            f"it keeps up with {cost.live_beams:.3g} of {shape.beams} beams, limited by the "
            f"{cost.limit}: {relax[cost.limit]}, or lengthen sample_s"
        )
    return found


def _no_core_fits(needs: dict[str, int], chip: Chip) -> bool:
    return sum(needs[name] for name in _SET_BY_THE_SURVEY) > chip.usable_block_rams


def _core_sizes(chip: Chip, sample_s: float) -> list[_CoreSize]:
    """The core sizes to try.

    A large one is left out if its word is wider than the memory's, or so wide that a row would be
    summed faster than it is decoded.
    """
    longest = _power_of_two(_LONGEST_BLOCK_S / sample_s)
    widest = max(min(chip.ddr3.word_bytes, longest // 16), _CORE_SIZES[-1].steps)
    large = _LARGE_CORE_SIZES if chip.block_rams > ECP5_85F.block_rams else ()
    return [*_CORE_SIZES, *(size for size in large if size.steps <= widest)]


def _sizes(size: _CoreSize, plan: Plan) -> Sizes:
    """Adapt one of the standard core sizes to the plan and to the sizes that the user fixed."""
    given, band = plan.survey.engine, plan.survey.band
    block, coarsest = given.block, int(plan.runs.steps[-1])
    # Tiers are made of conditioned samples, so a core that has them takes those.
    bits = given.conditioned_bits if coarsest > 1 and given.sample_bits == 8 else given.sample_bits
    if packed := bits == given.conditioned_bits == NIBBLES.bits:
        size = size._replace(steps=2 * size.steps, frame=2 * size.frame, window=2 * size.window)
    if block is None:
        longest = _LONGEST_BLOCK_S / band.sample_s
        if given.window:
            longest = min(longest, given.window / 2)
        block = min(size.block, _power_of_two(longest))
        # A block must hold a word of the coarsest tier. Narrow the word to keep the block short.
        min_steps = given.steps or min(size.steps, _power_of_two(longest / coarsest))
        block = max(block, given.frame or 1, min_steps * coarsest)
    frame = given.frame or max(math.gcd(size.frame, block), given.steps or 1)
    steps = given.steps or math.gcd(size.steps, frame, max(block // coarsest, 1))
    return Sizes(
        lanes=given.lanes or min(size.lanes, band.channels),
        steps=steps,
        block=block,
        frame=frame,
        tile=given.tile or min(max(size.accumulators // block, 1), 128),
        window=given.window or max(size.window, 1 << bits_for(2 * block)),
        history=given.history or "axi",
        sample_bits=bits,
        top_tier=top_tier(plan.runs),
        packed=int(packed),
    )


def _power_of_two(most: float) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)
