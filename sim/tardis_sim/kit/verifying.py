"""Running a kit's test bench, one test at a time."""

import shutil
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from tardis_model.errors import TardisError
from tardis_sim.export.tops import ChainTop, Top
from tardis_sim.kit.files import TESTBENCH, images_in
from tardis_sim.kit.vectors import Vectors, simulation_size

SIMULATORS = ("verilator", "icarus")
LOGS = "logs"
# The time that the two long tests take together, in seconds, fitted on one core. The terms are for
# start-up, for each cycle, and for each cycle times the samples that the lanes add in parallel.
_COSTS = {"verilator": (20, 1e-4, 2e-7), "icarus": (3, 4e-4, 2e-5)}
_ICARUS_STAGES_S = 1e-2  # added for each cycle of a chain
_BEAT_S = 2e-4  # cocotb's time for one beat on any bus


def require_tools(simulator: str) -> None:
    if not (find_spec("cocotb") and find_spec("cocotbext") and find_spec("cocotbext.axi")):
        raise TardisError(
            "verifying needs cocotb: in a clone of tardis-fpga, run `pip install '.[cocotb]'`"
        )
    tools = ("iverilog", "vvp") if simulator == "icarus" else ("make",)
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        package = "iverilog" if simulator == "icarus" else "g++ make"
        raise TardisError(
            f"{simulator} needs {missing[0]!r} on PATH: install it (Debian: apt install "
            f"{package}), or choose another --simulator"
        )


def expected_seconds(top: Top, spectra: int, simulator: str) -> float:
    shape, (start, cycle, lane), needed = (
        top.tables.shape,
        _COSTS[simulator],
        simulation_size(top, spectra),
    )
    if simulator == "icarus" and isinstance(top, ChainTop):
        cycle += _ICARUS_STAGES_S
    beats = needed.samples + needed.sums + needed.memory_beats
    both = needed.cycles * (cycle + lane * shape.lanes * shape.steps) + beats * _BEAT_S
    return start + both * (1.3 if top.ports.framing else 1)  # lost beats take a third run


def take_export(source: Path, kit: Path, top: Top) -> None:
    """Replace the kit's Verilog and images with those in `source`."""
    for path in (kit / f"{top.top_module}.v", *images_in(kit, top)):
        if not (source / path.name).is_file():
            raise TardisError(
                f"{source} has no {path.name}: give the folder that `verilog` wrote, with the "
                "same --name and --detect, or export it again"
            )
        shutil.copyfile(source / path.name, path)


def verify(
    kit: Path, top: Top, vectors: Vectors, simulator: str, waves: bool
) -> Iterator[tuple[str, str | None]]:
    """Yield each test's summary line and its first mismatch, if any. Stop at a failure."""
    from tardis_sim.benches.runner import simulate  # imports cocotb, which is optional

    if "events" in vectors:
        exact = f"{len(vectors['events']):,} events equal the model's, in every field"
    else:
        sums = sum(packet[3] for packet in vectors["packets"])
        exact = f"{sums:,} sums equal the model's, each on its predicted cycle"
    claims = {
        "exact": exact,
        "stalls": "the same again, with random stalls on the streams and any memory",
        "lost_beats": f"the same again, with {len(vectors['losses'])} framing errors counted",
        "registers": "reset values, writes, the soft reset, bus errors and irq are right",
        "tables": f"the ROMs hash to {vectors['tables_hash']:#010x}",
    }
    if not top.ports.framing:
        del claims["lost_beats"]
    verilog = (kit / f"{top.top_module}.v").read_text(errors="replace")
    (kit / LOGS).mkdir()
    with tempfile.TemporaryDirectory(prefix="tardis-fpga-") as name:
        for path in (*(kit / TESTBENCH).iterdir(), *images_in(kit, top)):
            shutil.copy(path, name)
        for test, claim in claims.items():
            log = (kit / LOGS / f"{test}.log").absolute()
            failure = simulate(
                simulator, top.top_module, verilog, "bench", test, Path(name), log, waves
            )
            yield f"{top.top_module} {test:<10} {'FAILED' if failure else claim}", failure
            if failure:
                return
