"""The manual's pictures, drawn with the library or taken from the first tutorial's search."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import NDArray
from PIL import Image

import tardis_fpga as tardis
from manual import CHECKOUT, DOCS, tutorials
from tardis_host.studies.paper_figures import DM_LABEL, selected_samples
from tardis_model.planning.plan import survey_trials
from tardis_model.planning.tiers import is_wide

_BLUE, _RED, _GREY = "#1f5fa8", "#c8372d", "#555555"
_TUTORIALS_PLOTS = {"candidate": "candidate-001.png"}


def sweep() -> Figure:
    band, dms = tardis.Band(1130, 1466, 64, 0.002), (0.0, 250.0, 300.0)
    pulse = tardis.Pulse(0.004)
    spectra = tardis.simulate(band, 0.7, [tardis.Burst(dms[-1], 0.12, 40, pulse)])
    sums = tardis.dedisperse(spectra, tardis.Survey(band, tardis.TrialGrid(dms=dms), (pulse,)))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplot_mosaic([["waterfall", f"{dm:g}"] for dm in dms], width_ratios=(3, 2))
    extent = (0, len(spectra) * band.sample_s, band.low_mhz, band.high_mhz)
    axes["waterfall"].imshow(
        spectra.T, extent=extent, aspect="auto", cmap="Blues", interpolation="none"
    )
    axes["waterfall"].set(
        title=f"The sweep of a burst at DM {dms[-1]:g}",
        xlabel="Time (s)",
        ylabel="Frequency (MHz)",
    )
    for dm, series in zip(dms, sums, strict=True):
        _draw_series(axes[f"{dm:g}"], series[:130], band.sample_s, f"trial at DM {dm:g}")
    axes[f"{dms[0]:g}"].set(title="The sums of three trials", xticklabels=[])
    axes[f"{dms[1]:g}"].set(ylabel="S/N", xticklabels=[])
    axes[f"{dms[2]:g}"].set(xlabel="Time at the top of the band (s)")
    return figure


def _draw_series(axes: Axes, series: NDArray[np.integer], sample_s: float, label: str) -> None:
    before = series[:50]
    snr = (series - before.mean()) / before.std()
    axes.plot(np.arange(len(series)) * sample_s, snr, color=_BLUE, linewidth=1)
    axes.text(0.02, 0.92, label, transform=axes.transAxes, va="top")
    axes.set_ylim(-5, 45)


def tiers() -> Figure:
    survey = tardis.load_survey(CHECKOUT / "surveys" / "craft-tiers.toml")
    trials = survey_trials(survey)
    figure = Figure(figsize=(9, 3), layout="constrained")
    axes = figure.add_subplot(xlabel=DM_LABEL, ylabel="Step (spectra)")
    for wide, colour, label in ((False, _BLUE, "trials"), (True, _RED, "trials for wide bursts")):
        chosen = [trial for trial in trials if is_wide(survey, trial) == wide]
        dms, steps = [trial.dm for trial in chosen], [trial.step for trial in chosen]
        axes.plot(dms, steps, "|", color=colour, markersize=11, label=f"{len(chosen)} {label}")
    steps = sorted({trial.step for trial in trials})
    axes.set(xscale="log", title="CRAFT's trials in tiers")
    axes.set_yscale("log", base=2)
    axes.set_yticks(steps, map(str, steps))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(y=0.12)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def chain() -> Figure:
    stages = {
        "conditioner": "normalises,\nmasks RFI",
        "dedisperser": "sums each\ntrial's runs",
        "detector": "boxcars and\na threshold",
        "sifting": "groups a\nburst's events",
        "refinement": "fits each burst,\nflags RFI",
    }
    passed = ("spectra", "samples", "sums", "events", "bursts", "candidates")
    figure = Figure(figsize=(10, 2.2))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, 5.12), ylim=(-1.25, 1.15), frame_on=False)
    axes.set(xticks=[], yticks=[])
    arrow = {"arrowstyle": "-|>", "color": _GREY}
    for place, (name, job) in enumerate(stages.items()):
        colour = "#dce9f7" if place < 3 else "#f7e8d5"
        axes.add_patch(Rectangle((place - 0.04, -0.45), 0.66, 0.95, fc=colour, ec=_GREY))
        axes.text(place + 0.29, 0.22, name, ha="center", weight="bold")
        axes.text(place + 0.29, 0.08, job, ha="center", va="top", size=9)
    for place, name in enumerate(passed):
        start, end = place - 0.38, place - 0.04 + (0.12 if place == len(stages) else 0)
        axes.annotate("", (end, 0), (start, 0), arrowprops=arrow)
        axes.text((start + end) / 2, 0.1, name, ha="center", size=9, style="italic")
    for first, last, name in ((0, 2, "the chain: on an FPGA or a CPU"), (3, 4, "on the host")):
        axes.plot([first - 0.04, last + 0.62], [0.66, 0.66], color=_GREY, linewidth=1)
        axes.text((first + last) / 2 + 0.29, 0.76, name, ha="center")
    axes.plot([-0.25, -0.25, 4.29], [0, -0.9, -0.9], color=_GREY, linewidth=1)
    axes.annotate("", (4.29, -0.45), (4.29, -0.92), arrowprops=arrow)
    axes.text(2, -0.83, "the raw spectra around each burst", ha="center", size=9, style="italic")
    return figure


def write() -> None:
    for name, draw in {
        "sweep": sweep,
        "selected-samples": selected_samples,
        "tiers": tiers,
        "chain": chain,
    }.items():
        draw().savefig(drawn := io.BytesIO(), format="png", dpi=100)
        _save(drawn, name)
    with TemporaryDirectory() as folder:
        list(tutorials.follow(tutorials.SEARCH.read_text(encoding="utf-8"), Path(folder)))
        for name, plot in _TUTORIALS_PLOTS.items():
            _save(Path(folder) / "found" / plot, name)


def _save(source: Path | io.BytesIO, name: str) -> None:
    """Save with a palette, which makes a plot about a third of the size."""
    picture = Image.open(source).convert("RGB")
    small = picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(DOCS / "images" / f"{name}.png", optimize=True)
