"""What `plan`, `verilog` and `build` all write: the trials, the runs and a summary."""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING

from tardis_host.outputs.runs_file import write_runs
from tardis_host.support.digits import counted, significant
from tardis_model.hardware.sizing.cost import Chip, detector_wait_s, predict_cost
from tardis_model.hardware.sizing.fit import runs_per_spectrum, shortfalls
from tardis_model.hardware.sizing.splitting import bare_chip_split
from tardis_model.hardware.tables.packing import Tables
from tardis_model.planning.plan import Plan

if TYPE_CHECKING:
    from tardis_boards.sizing.fit import FittedBoard

_TRIAL_COLUMNS = (
    "trial",
    "dm",
    "width_s",
    "samples",
    "spectral_index",
    "scattering_s",
    "step",
    "first_channel",
    "channels",
)
_LIMITS = {
    "memory": "memory bandwidth",
    "lanes": "the number of lanes",
    "table": "the table read rate",
    "input": "the input rate",
    "output": "the output rate",
}


def write_plan(
    directory: Path, plan: Plan, tables: Tables, chip: Chip, fitted: "FittedBoard | None" = None
) -> str:
    """Write trials.csv, runs.csv and the summary, and return the summary."""
    with (directory / "trials.csv").open("w", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(_TRIAL_COLUMNS)
        for index, (trial, samples) in enumerate(zip(plan.trials, plan.runs.samples, strict=True)):
            pulse, part = trial.pulse, trial.channels or range(plan.runs.channels)
            shaping = pulse.spectral_index, pulse.scattering_s
            rows.writerow(
                (index, trial.dm, pulse.width_s, samples, *shaping, trial.step, part[0], len(part))
            )
    write_runs(directory / "runs.csv", plan.runs)
    summary = _summary(plan, tables, chip, fitted)
    (directory / "summary.txt").write_text(summary + "\n")
    return summary


def _tier_lines(plan: Plan) -> dict[str, str]:
    if plan.runs.steps[-1] == 1:
        return {}
    lines = {}
    for step, trials, runs in plan.runs.tiers:
        dms = [trial.dm for trial in plan.trials[trials]]
        lines[f"Step {step}"] = (
            f"{runs.trials:,} trials, from DM {min(dms):g} to {max(dms):g}, "
            f"summed every {step * plan.survey.band.sample_s * 1000:.4g} ms"
        )
    return lines | {"Work": f"{runs_per_spectrum(plan.runs):,.0f} runs summed per input spectrum"}


def _summary(plan: Plan, tables: Tables, chip: Chip, fitted: "FittedBoard | None") -> str:
    cost = predict_cost(tables, plan.survey.band.sample_s, chip)
    shape, runs = tables.shape, plan.runs
    dms = [trial.dm for trial in plan.trials]
    delay = int(runs.delays.max())
    table_bits = sum(shape.table_bits(name) * words for name, words in shape.table_depths.items())
    memory = "none: the delay buffer is in block RAM"
    if shape.history == "axi":
        memory = (
            f"{cost.history_bytes / 2**20:,.2f} MiB, and {cost.memory_mb_s:,.1f} MB/s of its "
            f"peak {chip.ddr3.peak_mb_s:.0f}"
        )
    used = cost.block_rams + chip.taken_block_rams
    remark = f"with {chip.kept_block_rams} kept free for a memory controller and a network"
    if fitted:
        used, remark = fitted.block_rams, "for the whole board"
    latency = f"{cost.latency_s:.3g} s" if math.isfinite(cost.latency_s) else "unbounded"
    if chip.detects and math.isfinite(cost.latency_s):
        event_s = cost.latency_s + detector_wait_s(tables, plan.survey.band.sample_s)
        latency = f"{event_s:.3g} s from a burst's end to its event; {latency} to its sums"
    lines = {
        "Trials": f"{len(dms):,}, from DM {min(dms):g} to {max(dms):g}",
        "Sums": f"{runs.samples.sum():,} samples over all trials, in {len(runs):,} runs of "
        "adjacent samples",
        **_tier_lines(plan),
        "Longest sweep": f"{delay:,} samples, {delay * plan.survey.band.sample_s:.4g} s",
        "Engine": f"{counted(shape.lanes, 'lane')}, {counted(shape.steps, 'sample')} per clock "
        "per lane",
        "[engine] sizes": f"lanes {shape.lanes}, steps {shape.steps}, block {shape.block}, "
        f"frame {shape.frame}, tile {shape.tile}, window {shape.window}, history {shape.history}",
        "Tables": f"{table_bits / 1000:,.1f} kbit"
        + (", streamed from the memory" if shape.streamed else ""),
        "Predicted for": f"{chip.name} at {chip.clock_mhz:g} MHz",
        "Block RAM": f"{used} of {chip.block_rams}{chip.block_ram.unit}, {remark}",
        "External memory": memory,
        "Speed": f"enough for {significant(cost.live_beams)} beams in real time; limited by "
        f"{_LIMITS[cost.limit]}",
        "Latency": latency,
    }
    factor = cost.realtime_factor
    if fitted:
        factor = min(factor, link_factor := fitted.link_factor)
        lines["Link"] = f"{link_factor:.3g} times real time; the speed above is the core's alone"
    problems = shortfalls(tables, cost, chip)
    conclusion = [f"Does not fit {chip.name}: {problem}." for problem in problems] or [
        f"Fits. One {chip.name} is predicted to keep up with this survey's "
        f"{counted(shape.beams, 'beam')}, at {significant(factor)} times real time."
    ]
    if problems and (split := bare_chip_split(plan, chip)):
        conclusion += [
            *split,
            "These counts are for bare chips; `plan --board NAME` gives them for a real board.",
        ]
    if not (fitted or chip.detects):
        conclusion.append("That is for the dedisperser alone; --detect sizes the whole chain.")
    return "\n".join([*conclusion, "", *(f"{name:<16} {text}" for name, text in lines.items())])
