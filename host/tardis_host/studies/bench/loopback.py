"""Benchmarks of `watch`: latency from SPEAD input to trigger, and memory use over an hour."""

import os
import re
import signal
import socket
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from tardis_host.live.spead import BEAM, FIRST_CHANNEL, PAYLOAD, TIMESTAMP
from tardis_host.recordings import Samples
from tardis_host.recordings.simulated import Burst
from tardis_host.studies.bench.length import COMMAND
from tardis_host.support.addresses import LOOPBACK
from tardis_host.support.text_table import text_table
from tardis_host.support.utc import DADA_FORM, from_dada, utc_text
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

_HEAP_BYTES, _NOISE_VALUES = 8192, 1 << 25
_LEVEL, _SIGMA, _SNR = 100, 12, 20
_SETTLING_S, _BURST_INTERVAL_S = 30.0, 5.0  # before the first burst, and between the ends of sweeps
_HOUR_S, _HOUR_BEAMS = 3600.0, 2
_LAST_HEAPS_S = 0.5


def real_time_report(path: Path, survey: Survey, seconds: float) -> Iterator[str]:
    yield _table(_in_real_time(path, survey, seconds))


def hour_report(path: Path, survey: Survey) -> Iterator[str]:
    yield _table(_for_an_hour(path, survey))


def _table(figures: dict[str, str]) -> str:
    return text_table(("watch", figures.pop("source")), list(figures.items()))


class _SimulatedBeams:
    """Noise, with a burst of one sample's width in some beam every few seconds."""

    def __init__(self, survey: Survey, beams: int, seconds: float, interval_s: float) -> None:
        self._band, self._random = survey.band, np.random.default_rng(0)
        noise = self._random.standard_normal(_NOISE_VALUES, np.float32)
        self._noise = np.rint(_LEVEL + _SIGMA * noise).astype(np.uint8)
        self.beams, self.ends_s = beams, np.arange(_SETTLING_S, seconds - 2, interval_s)
        self._cells = []
        for number, end_s in enumerate(self.ends_s):
            dm = self._random.uniform(0.05, 0.8) * survey.grid.dm_range[1]
            time_s = max(end_s - self._band.sweep_s(dm), 0)
            burst = Burst(dm, time_s, _SNR, Pulse(self._band.sample_s))
            self._cells.append((7 * number % beams, burst.cells(self._band)))

    def spectra(self, first: int, count: int) -> Samples:
        """(beam, time, channel)."""
        size = count * self._band.channels
        starts = self._random.integers(len(self._noise) - size, size=self.beams)
        data = np.stack([self._noise[at : at + size] for at in starts]).reshape(
            self.beams, count, -1
        )
        for beam, (channel, sample, energy) in self._cells:
            if sample[0] < first + count and sample[-1] >= first:
                here = slice(*np.searchsorted(sample, [first, first + count]))
                added = _SIGMA * energy[here] + self._random.random(here.stop - here.start)
                data[beam, sample[here] - first, channel[here]] += added.astype(np.uint8)
        return data


class _WatchProcess:
    def __init__(self, process: "subprocess.Popen[bytes]", out: Path, triggers: list[Any]) -> None:
        self.process, self._out, self.triggers = process, out, triggers
        self._memory_mb: list[float] = []
        self._cpu_s: list[tuple[float, float]] = []

    def sample(self, data_s: float) -> None:
        place, tick = Path(f"/proc/{self.process.pid}"), os.sysconf("SC_CLK_TCK")
        pages = int((place / "statm").read_text().split()[1])
        self._memory_mb.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
        times = (place / "stat").read_text().rpartition(")")[2].split()[11:13]
        self._cpu_s.append((data_s, sum(map(int, times)) / tick))

    def figures(self, data: _SimulatedBeams) -> dict[str, str]:
        """The benchmark's results. Call this after `watch` has exited."""
        totals: dict[str, float] = {}
        for family in text_string_to_metric_families((self._out / "metrics.prom").read_text()):
            totals[family.name] = sum(sample.value for sample in family.samples)
        data_s, cpu_s = np.subtract(self._cpu_s[-1], self._cpu_s[0])
        quarters = np.array_split(self._memory_mb, 4)
        return {
            "seconds of data searched": f"{totals['tardis_searched_seconds']:.0f}",
            "beam-seconds lost": f"{totals['tardis_lost_seconds']:.2f}",
            "CPU seconds per second of data": f"{cpu_s / data_s:.2f}",
            "resident MB, in each quarter": " ".join(f"{np.median(part):.0f}" for part in quarters),
            "triggers, of bursts injected": f"{len(self.triggers)} of {len(data.ends_s)}",
            "load average at the end": f"{os.getloadavg()[0]:.1f} on {os.cpu_count()} cores",
        }


@contextmanager
def _watching(survey: Path, source: str, *options: str) -> Iterator[_WatchProcess]:
    if not Path("/proc/self/statm").exists():
        raise TardisError("this benchmark reads memory from /proc: run it on Linux")
    triggers: list[tuple[float, str]] = []

    def listen() -> None:
        with suppress(OSError):
            while True:
                with server.accept()[0] as sender, sender.makefile() as message:
                    triggers.append((time.time(), message.read()))

    with tempfile.TemporaryDirectory(prefix="tardis-fpga-") as out:
        with socket.create_server((LOOPBACK, 0)) as server:
            threading.Thread(target=listen, daemon=True).start()
            words = ["watch", source, "--survey", survey, "-o", out, "--keep=0.1", "--hold-off=0"]
            words += ["--trigger-snr=10", f"--trigger={server.getsockname()[1]}", *options]
            pipes: Any = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
            command = [*COMMAND, *map(str, words)]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, **pipes) as process:
                try:
                    yield _WatchProcess(process, Path(out), triggers)
                finally:
                    process.kill()


def _wait_for_message(process: "subprocess.Popen[bytes]", pattern: str) -> str:
    assert process.stderr
    line = b""
    for line in process.stderr:
        if match := re.search(pattern, line.decode()):
            return match[1]
    raise TardisError(f"`watch` failed in the benchmark: {line.decode().strip()}")


def _in_real_time(path: Path, survey: Survey, seconds: float) -> dict[str, str]:
    band, data = survey.band, _SimulatedBeams(survey, survey.band.beams, seconds, _BURST_INTERVAL_S)
    step, epoch = max(_HEAP_BYTES // band.channels, 1), int(time.time())
    source = f"spead://:0?epoch={epoch}&order=falling&samples=unsigned"
    utc_start = f"--utc-start={utc_text(epoch, DADA_FORM)}"
    with (
        _watching(path, source, utc_start) as watched,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        sender.connect(
            (LOOPBACK, int(_wait_for_message(watched.process, r"listening on .*:(\d+)")))
        )
        _wait_for_message(watched.process, "(watching)")
        began = epoch + (tick := round((time.time() - epoch) / band.sample_s)) * band.sample_s
        for count, first in enumerate(range(0, round(seconds / band.sample_s), step)):
            spectra, data_s = data.spectra(first, step), (first + step) * band.sample_s
            time.sleep(max(began + data_s - time.time(), 0))
            for beam, heap in enumerate(spectra):
                sender.send(_packet(1 + count * data.beams + beam, tick + first, beam, heap))
            if data_s > _SETTLING_S and not count % 32:
                watched.sample(data_s)
        time.sleep(_LAST_HEAPS_S)  # a heap that is still unread at the signal counts as lost
        watched.process.send_signal(signal.SIGTERM)
        _wait_for_message(watched.process, "(searched)")
        row = {"source": f"{data.beams} beams, SPEAD, in real time"} | watched.figures(data)
    late_s = _latencies(watched.triggers, began + data.ends_s) or [np.nan]
    return row | {"latency (s): median, max": f"{np.median(late_s):.2f}, {max(late_s):.2f}"}


def _latencies(triggers: Sequence[tuple[float, str]], ends: Any) -> list[float]:
    """For each trigger, the delay from the true end of the nearest burst's sweep to its receipt."""
    closes = [from_dada(message.split()[5]) or 0.0 for _, message in triggers]
    nearest = (ends[np.abs(ends - close - 0.5).argmin()] for close in closes)
    return [when - end for (when, _), end in zip(triggers, nearest, strict=True)]


def _for_an_hour(path: Path, survey: Survey) -> dict[str, str]:
    band, step = survey.band, 1024
    data = _SimulatedBeams(survey, _HOUR_BEAMS, _HOUR_S, 12 * _BURST_INTERVAL_S)
    with _watching(path, "-") as watched:
        pipe = watched.process.stdin
        assert pipe
        pipe.write(_dada_header(band))
        for first in range(0, round(_HOUR_S / band.sample_s), step):
            pipe.write(data.spectra(first, step).transpose(1, 2, 0).tobytes())
            if first * band.sample_s > 4 * _SETTLING_S:
                watched.sample(first * band.sample_s)
        pipe.close()
        _wait_for_message(watched.process, "(searched)")
        return {"source": f"{data.beams} beams, a DADA pipe, at full speed"} | watched.figures(data)


def _packet(number: int, tick: int, beam: int, heap: Samples) -> bytes:
    """A whole heap, in flavour 64-48. The first four items are its number, sizes and offset."""
    values = {1: number, 2: heap.size, 3: 0, 4: heap.size, TIMESTAMP: tick, BEAM: beam}
    values[FIRST_CHANNEL] = 0
    pointers = [*(1 << 63 | key << 48 | value for key, value in values.items()), PAYLOAD << 48]
    return struct.pack(">4BI8Q", 0x53, 4, 2, 6, len(pointers), *pointers) + heap.tobytes()


def _dada_header(band: Band) -> bytes:
    values = {"HDR_SIZE": 4096, "DORDER": "TFBP", "NBIT": 8, "NCHAN": band.channels}
    lines = [f"{key} {value}" for key, value in values.items()]
    lines += [f"FREQ {band.centres_mhz[0]}", f"BW {-band.channel_mhz}", f"TSAMP {band.sample_s}"]
    return (
        "\n".join([*lines, f"NBEAM {_HOUR_BEAMS}", "MJD_START 60000"]).encode().ljust(4096, b"\0")
    )
