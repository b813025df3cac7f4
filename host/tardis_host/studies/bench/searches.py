"""Speed, memory and burst recovery of whole searches, compared with TransientX."""

import csv
import shutil
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tardis_host.recordings.base import DAY_S
from tardis_host.recordings.simulated import Burst
from tardis_host.studies.bench.length import SearchCost, run_timed, time_search, write_recording
from tardis_host.support.atomic import whole_file
from tardis_host.support.text_table import text_table
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

_PEER = "transientx_fil"
_SNR = 20.0
_WIDEST_S = 0.1
# Each burst's tenth of the DM range, narrowest first. Uncorrelated with width, and the first is
# low so that smearing leaves one burst narrow enough to need the full sample rate.
_DM_TENTHS = (0, 9, 5, 7, 2, 8, 4, 1, 6, 3)
_MARGIN = 0.05  # of the recording, left clear at each end

Listed = tuple[float, float, float]  # a row's time at the top of the band, DM and S/N


@dataclass(frozen=True)
class Workload:
    """A simulated recording and TransientX's settings. TransientX drops a last partial segment."""

    band: Band
    duration_s: float
    dm_max: float
    segment_s: float
    overlap: float
    # Spectra averaged, first DM, DM step, trials and widest boxcar in seconds, by DDplan's rule.
    peer_plan: Sequence[tuple[int, float, float, int, float]]


# fmt: off
WORKLOADS = {
    "craft": Workload(Band(700, 1004, 304, 1e-3), 600, 3000, 12.0005, 0.02, [
        (1, 0, 0.45, 500, 0.13), (2, 225, 0.9, 250, 0.13), (4, 450, 1.8, 250, 0.13),
        (8, 900, 3.6, 250, 0.13), (16, 1800, 7.2, 167, 0.13),
    ]),
    "ch1024": Workload(Band(1182, 1582, 1024, 64e-6), 12.6, 2000, 1.0486, 0.1, [
        (1, 0, 0.1, 1500, 0.004), (2, 150, 0.2, 750, 0.004), (4, 300, 0.4, 750, 0.004),
        (8, 600, 0.8, 750, 0.008), (16, 1200, 1.6, 500, 0.008), (32, 0, 4, 500, 0.13),
    ]),
    "ch4096": Workload(Band(1000, 1500, 4096, 64e-6), 12.6, 3000, 0.5243, 0.2, [
        (1, 0, 0.1, 3344, 0.002), (2, 334.4, 0.2, 1255, 0.004), (4, 585.2, 0.3, 1334, 0.004),
        (8, 985.4, 0.5, 1674, 0.008), (16, 1821.9, 1.0, 1179, 0.008), (32, 0, 3, 1000, 0.13),
    ]),
}
# fmt: on


def searches_report(names: Sequence[str], keep: Path | None) -> Iterator[str]:
    rows, has_peer = [], shutil.which(_PEER)
    for name in names:
        work = WORKLOADS[name]
        with tempfile.TemporaryDirectory(prefix="tardis-fpga-") as scratch:
            recording = provide_recording(work, Path(keep or scratch, f"{name}.fil"))
            runs = {name: _run_ours(work, recording, Path(scratch))}
            if has_peer:
                runs["  TransientX"] = run_peer(work, recording, Path(scratch))
        for label, (cost, listed) in runs.items():
            snrs = found_snrs(work.band, true_bursts(work), listed)
            row = [label, str(cost.trials), f"{work.duration_s / cost.cpu_s:.3g}"]
            row += [f"{cost.peak_bytes / 1e9:.2f}", f"{len(snrs)} of {len(_DM_TENTHS)}"]
            row += [f"{statistics.mean(snrs) / _SNR:.2f}" if snrs else "-", str(len(listed))]
            if has_peer:
                row.append(f"{runs['  TransientX'][0].cpu_s / cost.cpu_s:.2f}")
            rows.append(row)
    headings = ["search", "trials", "data s per CPU s", "peak GB", "found", "S/N ÷ ideal", "rows"]
    yield text_table(headings + (["speed ÷ TransientX"] if has_peer else []), rows)
    yield "S/N is the mean over the bursts found." + (
        "" if has_peer else f" Put {_PEER} on the PATH to time TransientX too."
    )


def true_bursts(work: Workload) -> list[Burst]:
    band, count, random = work.band, len(_DM_TENTHS), np.random.default_rng(0)
    # The random parts keep bursts off any grid of trials or samples.
    dms = (_DM_TENTHS + random.uniform(0.2, 0.8, count)) / count * work.dm_max
    last_s = (1 - _MARGIN) * work.duration_s - band.sweep_s(work.dm_max)
    times_s = np.linspace(_MARGIN * work.duration_s, last_s, count)
    times_s += random.uniform(0, band.sample_s, count)
    widths_s = np.geomspace(band.sample_s, _WIDEST_S, count)
    return [
        Burst(dm, time_s, _SNR, Pulse(width_s))
        for dm, time_s, width_s in np.column_stack([dms, times_s, widths_s]).tolist()
    ]


def provide_recording(work: Workload, path: Path) -> Path:
    """Simulate the recording unless it exists. A burst list beside it identifies it as ours."""
    bursts, list_path = true_bursts(work), path.with_suffix(".csv")
    text = "time_s,dm,width_s,snr\n" + "".join(
        f"{one.time_s:.6f},{one.dm:.3f},{one.pulse.width_s:.6g},{one.snr:g}\n" for one in bursts
    )
    is_ours = list_path.is_file() and list_path.read_text(errors="replace") == text
    if not is_ours and (others := [file for file in (path, list_path) if file.exists()]):
        raise TardisError(f"{others[0]} is not this benchmark's: move it, or --keep another folder")
    if not path.exists():
        with whole_file(list_path) as scratch:
            scratch.write_text(text)
        write_recording(path, work.band, round(work.duration_s / work.band.sample_s), bursts)
    return path


def found_snrs(band: Band, bursts: Sequence[Burst], listed: Sequence[Listed]) -> list[float]:
    """The best S/N of each burst that a candidate matches in time at both ends of the band."""
    best = []
    for burst in bursts:
        smear_s = band.sweep_s(burst.dm) - float(band.delay_s(burst.dm, band.tops_mhz[-1]))
        near_s = 2 * (burst.pulse.width_s + smear_s + band.sample_s)
        if snrs := [
            snr
            for time_s, dm, snr in listed
            if abs(time_s - burst.time_s) <= near_s
            and abs(time_s - burst.time_s + band.sweep_s(dm - burst.dm)) <= near_s
        ]:
            best.append(max(snrs))
    return best


def _run_ours(work: Workload, recording: Path, scratch: Path) -> tuple[SearchCost, list[Listed]]:
    cost = time_search(recording, work.dm_max, scratch / "ours")
    with (scratch / "ours/candidates.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    return cost, [(float(row["time_s"]), float(row["dm"]), float(row["snr"])) for row in rows]


def run_peer(work: Workload, recording: Path, scratch: Path) -> tuple[SearchCost, list[Listed]]:
    plan = scratch / "ddplan.txt"
    line = "{} 1 {} {} {} 0.1 {}\n"  # no channels averaged; boxcars spaced to lose 10% of S/N
    plan.write_text("".join(line.format(*stage) for stage in work.peer_plan))
    command = [_PEER, "-t", 1, "-o", scratch / "peer", "--ddplan", plan, "-l", work.segment_s]
    command += ["--overlap", work.overlap, "--thre", 7, "--minw", "6.4e-5", "--iqr"]
    cpu_s, peak_bytes = run_timed(_PEER, [*command, "--baseline", 0, 0, "-f", recording])
    listed = []
    for path in scratch.glob("peer_*.cands"):  # there is none if it found nothing
        try:
            start_mjd = float(path.name.split("_")[1])
            for row in path.read_text().splitlines():
                mjd, dm, _, snr = map(float, row.split("\t")[2:6])
                listed.append(((mjd - start_mjd) * DAY_S, dm, snr))
        except ValueError:
            raise TardisError(f"cannot read {_PEER}'s list: try TransientX dfb2390") from None
    return SearchCost(sum(stage[3] for stage in work.peer_plan), cpu_s, peak_bytes), listed
