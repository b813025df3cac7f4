"""What `build` records beside a bitstream."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tardis_boards.flow.families import RouteResult
from tardis_model.hardware.tables.shape import Shape

REPORT = "report.json"
REPORT_VERSION = 1

Report = dict[str, Any]


def write_report(
    directory: Path, figures: Report, shape: Shape, clock_mhz: float, routed: RouteResult, seed: int
) -> Report:
    search_clock = min(routed.clocks.values(), key=lambda one: abs(one["clock_mhz"] - clock_mhz))
    report = {
        "version": REPORT_VERSION,
        **figures,
        "beams": shape.beams,
        "clock_mhz": clock_mhz,
        "fmax_mhz": search_clock["fmax_mhz"],
        "clocks": routed.clocks,
        "resources": routed.resources,
        "seed": seed,
        "shape": asdict(shape),
    }
    (directory / REPORT).write_text(json.dumps(report, indent=2) + "\n")
    return report


def missed_clocks(report: Report) -> list[str]:
    return [name for name, one in report["clocks"].items() if one["fmax_mhz"] < one["clock_mhz"]]
