"""Dedispersion speed of the FPGA, the CPU engine, the RTL simulation and other CPU software."""

import statistics
import time
from collections.abc import Iterator

import numpy as np

from tardis_host.engines.choice import Engine
from tardis_host.studies.bench.peers import NUMPY_LOOP, Benchmark, available_peers
from tardis_host.support.text_table import text_table
from tardis_model.dedispersion.dedisperser import Dedisperser, Spectra
from tardis_model.hardware.sizing.cost import Chip, predict_cost
from tardis_model.hardware.sizing.fit import choose_tables
from tardis_model.planning.plan import Plan, make_plan
from tardis_model.survey.survey import Survey
from tardis_sim.engines.dedisperser import open_rtl_dedisperser
from tardis_sim.engines.measure import measure_latency_s, measure_throughput
from tardis_sim.export.tops import CoreTop

_SPECTRA = 32_768
_RTL_BLOCKS = 16
_REPEATS = 3


def speed_report(survey: Survey, chip: Chip) -> Iterator[str]:
    began = time.perf_counter()
    plan, band = make_plan(survey), survey.band
    tables = choose_tables(plan, band.beams, chip)
    cost = predict_cost(tables, band.sample_s, chip)
    yield f"Planning took {time.perf_counter() - began:.2f} s."

    fpga = measure_throughput(CoreTop(plan.runs, tables), band.sample_s, chip)
    factor = fpga.realtime_factor(chip.clock_mhz)
    beams = {f"{chip.name} at {chip.clock_mhz:g} MHz, simulated": factor * band.beams}
    beams |= _cpu_beams(plan)
    yield text_table(
        ("engine", "real-time beams", "speed ÷ NumPy loop", "time ÷ NumPy loop"),
        [
            (
                name,
                f"{rate:.3g}",
                f"{rate / beams[NUMPY_LOOP]:.3g}",
                f"{beams[NUMPY_LOOP] / rate:.3g}",
            )
            for name, rate in beams.items()
        ],
    )
    yield (
        "CPU rows use one core. The other dedispersers sum one sample per channel; ours sums "
        f"{plan.runs.samples.mean() / band.channels:.1f} on average."
    )

    rows = [
        ("real-time factor", f"{factor:.3f}", f"{cost.realtime_factor:.3f}"),
        ("memory, MB/s", f"{fpga.memory_bytes_per_second / 1e6:.0f}", f"{cost.memory_mb_s:.0f}"),
    ]
    if factor >= 1:
        latency_s = measure_latency_s(CoreTop(plan.runs, tables), band.sample_s, chip)
        rows.append(("latency, s", f"{latency_s:.4f}", f"{cost.latency_s:.4f}"))
    rows.append(("runs per cycle", f"{fpga.runs_per_cycle:.1f}", ""))
    rows += [
        (name.replace("_", " "), f"{fraction:.1%}", "") for name, fraction in fpga.activity.items()
    ]
    yield text_table((f"{band.beams} beams, DDR3 model", "RTL simulation", "predicted"), rows)


def _cpu_beams(plan: Plan) -> dict[str, float]:
    """Seconds of data dedispersed per second, as the median of interleaved repeats."""
    band = plan.survey.band
    count = max(_SPECTRA, 2 * int(plan.runs.delays.max()))
    spectra = np.random.default_rng(0).integers(0, 256, (count, 1, band.channels), np.uint8)
    rtl = open_rtl_dedisperser(plan)
    spectra >>= 8 - rtl.tables.shape.sample_bits

    def through(dedisperser: Dedisperser, chunk: Spectra) -> Benchmark:
        return lambda: sum(block[0].shape[2] for block in dedisperser.run([chunk]))

    work = {
        "NumPy model": through(Engine().dedisperser(plan), spectra),
        "RTL under Verilator": through(rtl, spectra[: _RTL_BLOCKS * rtl.tables.shape.block]),
    } | available_peers(plan, spectra[:, 0])
    rates: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(_REPEATS):
        for name, run in work.items():
            began = time.perf_counter()
            columns = run()
            rates[name].append(columns * band.sample_s / (time.perf_counter() - began))
    return {name: statistics.median(values) for name, values in rates.items()}
