"""What `inject` writes: a row for each burst, and the fraction found."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from tardis_host.outputs.csv_files import escape_formula, write_csv
from tardis_host.outputs.plots import BLUE, DM_LABEL, GREY
from tardis_host.studies.injection import Outcome
from tardis_model.arrays import Bools, Floats, Ints

_COLUMNS = (
    *("time_s", "dm", "snr", "width_s", "scattering_s", "low_mhz", "high_mhz", "file", "search"),
    *("found", "found_time_s", "found_dm", "found_snr", "found_width_s", "flag"),
)
_MAX_BINS, _BURSTS_PER_BIN = 10, 8
_BRIGHT = 1.5  # times the threshold, where noise alone seldom hides a burst


class Bins(NamedTuple):
    low: Floats
    high: Floats
    injected: Ints
    found: Ints


def binned(values: Floats, is_found: Bools, logarithmic: bool) -> Bins:
    """Equal bins across the values, less those that are empty."""
    low, high = values.min(), values.max()
    count = min(max(len(values) // _BURSTS_PER_BIN, 1), _MAX_BINS) if high > low else 1
    edges = (np.geomspace if logarithmic else np.linspace)(low, high, count + 1)
    places = np.searchsorted(edges[1:-1], values)
    injected = np.bincount(places, minlength=count)
    found = np.bincount(places[is_found], minlength=count)
    used = injected > 0
    return Bins(edges[:-1][used], edges[1:][used], injected[used], found[used])


def write_injections(path: Path, outcomes: Sequence[Outcome]) -> None:
    def cells(outcome: Outcome) -> list[object]:
        burst, one, pulse = outcome.burst, outcome.candidate, outcome.burst.pulse
        shape = pulse.width_s, pulse.scattering_s, burst.low_mhz, burst.high_mhz
        found = ["", "", "", "", ""]
        if one:
            found = [*_place(one.time_s, one.dm, one.snr), f"{one.width_s:.6g}", one.flag]
        return [
            *_place(burst.time_s, burst.dm, burst.snr),
            *(f"{value:.7g}" for value in shape),
            *(escape_formula(outcome.file), outcome.search, int(outcome.is_found), *found),
        ]

    write_csv(path, _COLUMNS, map(cells, outcomes))


def _place(time_s: float, dm: float, snr: float) -> tuple[str, str, str]:
    return f"{time_s:.7f}", f"{dm:.8g}", f"{snr:.2f}"


def completeness_plot(outcomes: Sequence[Outcome], threshold: float) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    by_snr, by_dm, by_width = figure.subplots(1, 3, sharey=True)
    values = np.array([(b.snr, b.dm, 1e3 * b.pulse.width_s) for b, *_ in outcomes])
    is_found = np.array([one.is_found for one in outcomes])
    is_bright = values[:, 0] >= _BRIGHT * threshold
    series = [
        (np.ones_like(is_bright), GREY, "all bursts"),
        (is_bright, BLUE, f"S/N {_BRIGHT * threshold:g} or more"),
    ]
    for column, axes in enumerate((by_snr, by_dm, by_width)):
        is_log = axes is not by_dm
        for chosen, colour, label in series[: 1 if axes is by_snr else 2]:
            if not chosen.any():
                continue
            low, high, n, k = binned(values[chosen, column], is_found[chosen], is_log)
            middle = np.sqrt(low * high) if is_log else (low + high) / 2
            # Wilson's interval of 1 σ, which does not vanish where all or none are found.
            centre, half = (k + 0.5) / (n + 1), np.sqrt(k * (n - k) / n + 0.25) / (n + 1)
            axes.vlines(middle, centre - half, centre + half, colour)
            axes.plot(middle, k / n, "o-", color=colour, label=label, markersize=4)
        if is_log:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
    by_snr.axvline(threshold, color="k", linestyle=":", label="threshold")
    by_snr.set(xlabel="Injected S/N", ylabel="Fraction found", ylim=(-0.03, 1.03))
    by_dm.set(xlabel=DM_LABEL)
    by_width.set(xlabel="Width (ms)")
    for axes in (by_snr, by_dm):
        axes.legend()
    figure.suptitle(f"{is_found.sum()} of {len(outcomes)} injected bursts were found, unflagged")
    return figure
