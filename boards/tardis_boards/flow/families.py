"""Synthesis, place and route for each family of FPGA."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tardis_boards.flow.tools import run_tool


@dataclass(frozen=True)
class RouteResult:
    clocks: dict[str, dict[str, float]]  # each clock's "clock_mhz" and "fmax_mhz"
    resources: dict[str, dict[str, int]]  # each kind's "used" and "available"


@dataclass(frozen=True)
class Family:
    name: str  # as Yosys and nextpnr spell it
    pins_format: str
    routed_flag: str
    packer: tuple[str, ...]
    bitstream: str
    cells: dict[str, str]
    before_synthesis: str = ""
    synthesis_flags: str = ""

    def synthesise(self, directory: Path, sources: dict[str, str], top: str) -> Counter[str]:
        """Write `netlist.json` from Verilog and RTLIL files, and count its cells by type."""
        readers = {".v": "read_verilog", ".il": "read_rtlil"}
        script = ""
        for name, text in sources.items():
            (directory / name).write_text(text)
            if reader := readers.get(Path(name).suffix):
                script += f"{reader} {name}; "
        script += f"{self.before_synthesis}synth_{self.name} {self.synthesis_flags}"
        script += f" -top {top} -json netlist.json"
        run_tool("yosys", directory, "-q", "-l", "yosys.log", "-p", script)
        cells = json.loads((directory / "netlist.json").read_text())["modules"][top]["cells"]
        return Counter(cell["type"] for cell in cells.values())

    def place_and_route(
        self, directory: Path, flags: Sequence[str], clock_mhz: float, seed: int
    ) -> RouteResult:
        """Route `netlist.json` and pack it. `clock_mhz` constrains any unconstrained clock."""
        run_tool(
            f"nextpnr_{self.name}",
            directory,
            *flags,
            *("--quiet", "--log", "nextpnr.log", "--timing-allow-fail"),
            *("--json", "netlist.json", self.routed_flag, "routed.txt", "--report", "routed.json"),
            *("--freq", str(clock_mhz), "--seed", str(seed)),
        )
        run_tool(self.packer[0], directory, *self.packer[1:], "routed.txt", self.bitstream)
        report = json.loads((directory / "routed.json").read_text())
        clocks = {
            name.removeprefix("$glbnet$"): {
                "clock_mhz": round(clock["constraint"], 2),
                "fmax_mhz": round(clock["achieved"], 2),
            }
            for name, clock in report["fmax"].items()
        }
        return RouteResult(
            clocks, {name: report["utilization"][cell] for name, cell in self.cells.items()}
        )


ECP5 = Family(
    "ecp5",
    "lpf",
    "--textcfg",
    ("ecppack", "--compress"),
    "tardis.bit",
    {
        "block_rams": "DP16KD",
        "luts": "TRELLIS_COMB",
        "flip_flops": "TRELLIS_FF",
        "multipliers": "MULT18X18D",
    },
)
ICE40 = Family(
    "ice40",
    "pcf",
    "--asc",
    ("icepack",),
    "tardis.bin",
    {"block_rams": "ICESTORM_RAM", "luts": "ICESTORM_LC", "single_port_rams": "ICESTORM_SPRAM"},
    # Logic is scarcer than block RAM, and Yosys would build a short table from flip-flops.
    'setattr -set ram_style "block" m:table_*; ',
    # The 8 cells of a tile share one enable, so an enable that few flip-flops use wastes cells,
    # and placement fails.
    "-dffe_min_ce_use 8",
)


def family_and_flags(platform: Any) -> tuple[Family, list[str]]:
    """An Amaranth platform's family, and nextpnr's flags for its chip."""
    chip = platform._nextpnr_device_options[platform.device]
    if platform.device.startswith("iCE40"):
        return ICE40, [chip, "--package", platform.package.lower()]
    package = platform._nextpnr_package_options[platform.package].upper()
    return ECP5, [chip, "--package", package, "--speed", platform.speed]
