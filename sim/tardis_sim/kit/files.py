"""Writing a kit: the Verilog, its images, and the files needed to use them in another project."""

import json
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from tardis_hw.axi_tops.memories import overlap_advice
from tardis_hw.axi_tops.registers import CORE_MAP, IDENTITY, SEARCH_MAP, SIZES
from tardis_model.detection.events import EVENT_FIELDS
from tardis_sim.export.portable import ports_of
from tardis_sim.export.tops import ChainTop, Top
from tardis_sim.kit.vectors import Vectors, noise, shortcoming, write_vectors

TESTBENCH = "testbench"


def images_in(directory: Path, top: Top) -> list[Path]:
    return sorted(directory.glob(f"{top.image_prefix}table_*.hex"))


def write_kit(directory: Path, top: Top, survey: str, clock_mhz: float, spectra: int) -> Vectors:
    """Write the kit into `directory`, and return its test vectors.

    `survey` is the name shown in the files' headers. The test bench gets `spectra` spectra, and at
    least one block.
    """
    name, verilog, bench = top.top_module, top.verilog(), directory / TESTBENCH
    top.write_images(directory)
    bench.mkdir()
    (bench / "bench.py").write_bytes((files("tardis_sim.benches") / "bench.py").read_bytes())
    vectors = write_vectors(bench, top, noise(top, spectra), spectra)
    detects = isinstance(top, ChainTop)
    templates = Environment(
        loader=PackageLoader("tardis_sim.kit"),
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals |= {
        "name": name,
        "survey": json.dumps(survey),  # quoted, so that no name can end a comment
        "release": version("tardis-fpga"),
        "detects": detects,
        "identity": IDENTITY,
        "tables_hash": top.tables_hash,
        "sizes": {size: getattr(top.tables.shape, size) for size in SIZES},
        "registers": CORE_MAP | (SEARCH_MAP if detects else {}),
        "event_fields": EVENT_FIELDS if detects else {},
        "masters": top.masters,
        "overlap": overlap_advice(top.masters, top.ports),
        "ports": ports_of(verilog, name),
        "clock_mhz": clock_mhz,
        "images": [path.name for path in images_in(directory, top)],
        "bench_files": ["Makefile", *sorted(path.name for path in bench.iterdir())],
        "spectra": vectors["spectra"],
        "shortcoming": shortcoming(top, spectra),
        "verilog": verilog,
    }
    for template, targets in {
        "top.v": [f"{name}.v"],
        "instance.veo": [f"{name}.veo"],
        "registers.h": [f"{name}.h"],
        "clock.sdc": [f"{name}.sdc", f"{name}.xdc"],
        "fusesoc.core": [f"{name}.core"],
        "Makefile": [f"{TESTBENCH}/Makefile"],
        "verilator.mk": [f"{TESTBENCH}/verilator.mk"],
        "waivers.vlt": [f"{name}.vlt"],
        "guide.md": [f"{name}.md"],
    }.items():
        for target in targets:
            (directory / target).write_text(templates.get_template(f"{template}.jinja").render())
    return vectors
