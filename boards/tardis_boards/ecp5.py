"""Synthesis, place and route for the ECP5."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tardis_boards.tools import run_tool

BITSTREAM = "tardis.bit"
_RESOURCES = {
    "block_rams": "DP16KD",
    "luts": "TRELLIS_COMB",
    "flip_flops": "TRELLIS_FF",
    "multipliers": "MULT18X18D",
}


@dataclass(frozen=True)
class Routed:
    fmax_mhz: float
    resources: dict[str, dict[str, int]]  # each kind's "used" and "available"


def synthesise(directory: Path, verilog: str, top: str) -> Counter[str]:
    """Write `netlist.json` and count its cells by type. Table images must be in `directory`."""
    (directory / "design.v").write_text(verilog)
    script = f"read_verilog design.v; synth_ecp5 -top {top} -json netlist.json"
    run_tool("yosys", directory, "-q", "-l", "yosys.log", "-p", script)
    cells = json.loads((directory / "netlist.json").read_text())["modules"][top]["cells"]
    return Counter(cell["type"] for cell in cells.values())


def place_and_route(directory: Path, part: tuple[str, ...], clock_mhz: float, seed: int) -> Routed:
    """Route `netlist.json` for the chip that nextpnr's flags `part` name, and pack it."""
    run_tool(
        "nextpnr_ecp5",
        directory,
        *part,
        *("--quiet", "--log", "nextpnr.log"),
        *("--json", "netlist.json", "--textcfg", "routed.config", "--report", "routed.json"),
        *("--freq", str(clock_mhz), "--seed", str(seed)),
        *("--timing-allow-fail", "--lpf-allow-unconstrained"),
    )
    run_tool("ecppack", directory, "--compress", "routed.config", BITSTREAM)
    report = json.loads((directory / "routed.json").read_text())
    return Routed(
        min(clock["achieved"] for clock in report["fmax"].values()),
        {name: report["utilization"][cell] for name, cell in _RESOURCES.items()},
    )
