"""A whole search's time and memory, and how they grow with a recording's length and channels."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE, Popen
from typing import NamedTuple

from tardis_host.outputs.result_file import result_from_json
from tardis_host.pipeline.batch.saved import FOLDER
from tardis_host.recordings.sigproc.writer import write_filterbank
from tardis_host.recordings.simulated import Burst, simulate
from tardis_host.support.atomic import check_room, whole_file
from tardis_host.support.progress import with_progress
from tardis_host.support.text_table import text_table
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.survey import Survey

_SPECTRA = 65_536
_FACTOR = 10
_BITS = 8
COMMAND = (sys.executable, "-c", "import sys, tardis_host.cli.main as c; sys.exit(c.main())")
_RSS_BYTES = 1 if sys.platform == "darwin" else 1024
# A child inherits its parent's peak memory figure, so launch it from a minimal interpreter.
_LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)  # unnamed, it may be reaped
_, status, usage = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


class SearchCost(NamedTuple):
    trials: int
    cpu_s: float
    peak_bytes: int


def length_report(survey: Survey) -> Iterator[str]:
    """Time searches of noise in the survey's band, to its highest DM, with the default trials."""
    band = survey.band
    recordings = {
        f"{_SPECTRA * band.sample_s:.3g} s of {band.channels} channels": (band, _SPECTRA),
        f"{_FACTOR} × length": (band, _FACTOR * _SPECTRA),
        f"{_FACTOR} × channels": (replace(band, channels=_FACTOR * band.channels), _SPECTRA),
    }
    rows, first = [], None
    for name, shape in recordings.items():
        with tempfile.TemporaryDirectory(prefix="tardis-fpga-") as scratch:
            recording = Path(scratch, "noise.fil")
            write_recording(recording, *shape, bursts=())
            now = time_search(recording, survey.grid.dm_range[1], Path(scratch, "out"))
        first = first or now
        time = (f"{now.cpu_s:.1f}", f"{now.cpu_s / first.cpu_s:.1f}")
        memory = (f"{now.peak_bytes / 1e6:.0f}", f"{now.peak_bytes / first.peak_bytes:.1f}")
        rows.append((name, str(now.trials), *time, *memory))
    yield text_table(("search", "trials", "CPU seconds", "ratio", "peak MB", "ratio"), rows)


def write_recording(path: Path, band: Band, spectra: int, bursts: Sequence[Burst]) -> None:
    with whole_file(path) as scratch:
        check_room(path, spectra * band.channels)
        chunks = simulate(band, spectra, bursts, seed=0, bits=_BITS)
        write_filterbank(scratch, band, _BITS, with_progress(chunks, "simulating", spectra))


def time_search(recording: Path, dm_max: float, out: Path) -> SearchCost:
    """Search twice and measure the second search, since the first fills the caches."""
    command = [*COMMAND, "search", recording, "--dm-max", dm_max, "--plots", 0, "-o"]
    run_timed("search", [*command, out / "warm-up"])
    cpu_s, peak_bytes = run_timed("search", [*command, out])
    result = result_from_json(next((out / FOLDER).glob("*.json")).read_text())
    return SearchCost(result.trials, cpu_s, peak_bytes)


def run_timed(name: str, command: Sequence[object]) -> tuple[float, int]:
    """CPU seconds, user and system, and peak resident bytes of a whole command."""
    launch = [sys.executable, "-I", "-S", "-c", _LAUNCHER, *map(str, command)]
    # subprocess.run would kill only the launcher when interrupted, and leave the command running.
    with Popen(launch, stdout=PIPE, stderr=PIPE, text=True, errors="replace") as launcher:
        report, messages = launcher.communicate()
    status, *usage = report.split() or [str(launcher.returncode)]
    if status != "0":
        last_words = messages.strip().rpartition("\n")[2] or "it gave no message"
        raise TardisError(f"`{name}` failed in the benchmark, with status {status}: {last_words}")
    return float(usage[0]), int(usage[1]) * _RSS_BYTES
