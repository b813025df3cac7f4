"""From tables to a routed design and its report."""

import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tardis_boards.ecp5 import BITSTREAM, place_and_route, synthesise
from tardis_boards.keep_alive import KeepAlive
from tardis_boards.targets import TARGETS
from tardis_sim.designs import Core
from tardis_sim.measure import measure_throughput
from tardis_sim.verilog import to_verilog

REPORT = "report.json"
REPORT_VERSION = 1
_TOP = "tardis_top"
_KEPT = (BITSTREAM, "yosys.log", "nextpnr.log")


def build(
    design: Core,
    sample_s: float,
    board: str,
    directory: Path,
    seed: int,
    say: Callable[[str], None],
) -> dict[str, Any]:
    """Write the bitstream, the tools' logs and the report into `directory`; give the report."""
    target, shape = TARGETS[board], design.tables.shape
    device = target.device
    say("counting cycles in the simulated RTL")
    throughput = measure_throughput(design, sample_s, device)

    # Beside the results: the netlists are large, and the system's temporary space may be small.
    with tempfile.TemporaryDirectory(dir=directory) as name:
        scratch = Path(name)
        design.write_images(scratch)
        say("synthesising")
        synthesise(scratch, to_verilog(KeepAlive(design.component()), _TOP), _TOP)
        say("placing and routing")
        routed = place_and_route(scratch, target.part, device.clock_mhz, seed)
        for kept in _KEPT:
            shutil.move(scratch / kept, directory)

    report = {
        "version": REPORT_VERSION,
        "board": board,
        "design": design.module,
        "beams": shape.beams,
        "clock_mhz": device.clock_mhz,
        "fmax_mhz": round(routed.fmax_mhz, 2),
        "realtime_factor": round(throughput.realtime_factor(device.clock_mhz), 4),
        "cycles_per_second": round(throughput.cycles_per_second),
        "memory_mb_s": round(throughput.memory_bytes_per_second / 1e6, 1),
        "resources": routed.resources,
        "seed": seed,
        "shape": asdict(shape),
    }
    (directory / REPORT).write_text(json.dumps(report, indent=2) + "\n")
    return report
