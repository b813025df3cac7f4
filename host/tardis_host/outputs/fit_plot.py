"""The plot of `fit`: the sweep, and the dedispersed burst beside its model and residual."""

import math
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tardis_host.candidates.refinement.burst_fit import BurstFit
from tardis_host.candidates.refinement.cutout import Cells
from tardis_host.outputs.fit_values import Values, quoted_dm, quoted_scattering
from tardis_host.outputs.plots import BLUE, GREY, ORANGE, png
from tardis_host.support.printable import printable
from tardis_model.arrays import Floats

_PIXEL_SNR, _ROWS = 2.5, (8, 128)  # the S/N that a pixel should hold, and the sub-bands allowed
_MIN_SHOWN_BINS = 12  # either side of the burst


def fit_plot(fit: BurstFit, values: Values) -> bytes:
    return png(fit_figure(fit, values))


def fit_figure(fit: BurstFit, values: Values) -> Figure:
    figure = Figure(figsize=(11, 9))
    margins = {"left": 0.07, "right": 0.96, "wspace": 0.05, "hspace": 0.05}
    grid = figure.add_gridspec(2, 3, top=0.88, bottom=0.37, height_ratios=(1, 2.2), **margins)
    title = (
        f"S/N {fit.snr:.1f}     DM {quoted_dm(values)}     scattering: {quoted_scattering(values)}"
    )
    figure.text(0.02, 0.985, title, size=15, weight="bold", va="top")
    name = printable(PurePath(values["file"]).name)[-80:]
    figure.text(0.02, 0.93, f"{name}     reduced χ² {values['reduced_chi2']:.2f}", parse_math=False)
    figure.text(0.96, 0.93, values["fit_warning"], color=ORANGE, weight="bold", ha="right")

    patch, band, step = fit.patch, fit.patch.shape.band, fit.patch.cutout.step
    weights = patch.weights[fit.rows].astype(np.float64)
    data, parts = patch.values[fit.rows].astype(np.float64), fit.images * weights
    model, noise = parts.sum(axis=0), np.sqrt(weights.sum(axis=1).clip(1e-6))
    # Each channel's bins are within half of one of these times.
    bins = np.arange(fit.rows.start, fit.rows.stop + 1) - patch.cutout.bins // 2 - 0.5
    edges_ms = 1e3 * band.sample_s * (patch.shape.time - fit.strongest.shape.time + step * bins)
    profile = np.abs(model.sum(axis=1))
    lit = np.flatnonzero(profile >= profile.max() / max(fit.snr, 10))
    reach = max(len(lit), _MIN_SHOWN_BINS)
    shown_ms = edges_ms[np.clip([lit[0] - reach, lit[-1] + reach + 1], 0, len(data))]
    rows = (fit.snr / _PIXEL_SNR) ** 2 * profile.max() / max(profile.sum(), 1e-9)
    top = max(float(np.nanmax(_pixels(fit, model, weights, rows)[1])), 3.5)

    panels = {"Data": data, "Model": model, "Residual": data - model}
    for column, (label, cells) in enumerate(panels.items()):
        above = figure.add_subplot(grid[0, column], title=label, xlim=shown_ms, xticks=[])
        below = figure.add_subplot(grid[1, column], label=label, xlim=shown_ms, facecolor="#dddddd")
        above.axhline(0, color=GREY, lw=0.5)
        above.stairs(cells.sum(axis=1) / noise, edges_ms, baseline=None, color=BLUE)
        for part in parts if label == "Model" and len(parts) > 1 else ():
            above.stairs(part.sum(axis=1) / noise, edges_ms, baseline=None, color=ORANGE, lw=0.7)
        # The residual has its own scale, or a bright burst's would show nothing.
        highest = 3.5 if label == "Residual" else top
        below.pcolormesh(
            edges_ms,
            *_pixels(fit, cells, weights, rows),
            vmin=-highest if label == "Residual" else -1,
            vmax=highest,
            cmap="RdBu_r" if label == "Residual" else None,
        )
        below.set_xlabel(f"Time from {values['time_s']:.6f} s (ms)")
        if not column:
            above.set_ylabel("S/N in a bin")
            below.set_ylabel("Frequency (MHz)")
            limits = above.get_ylim()
        else:
            below.set_yticks([])
            above.tick_params(left=False, labelleft=False, labelright=label == "Residual")
            above.set_ylim(
                limits
                if label == "Model"
                else np.array([-1, 1]) * max(4, *np.abs(above.get_ylim()))
            )
    _draw_sweep(figure.add_axes((0.07, 0.06, 0.89, 0.24), label="Sweep"), fit, values)
    return figure


def _pixels(fit: BurstFit, sums: Cells, weights: Cells, rows: float) -> tuple[Floats, Floats]:
    """The edges in MHz, and (sub-band, bin) in σ. It is NaN where nothing was recorded."""
    band, bands = fit.patch.shape.band, sums.shape[1]
    count = min(2 ** math.floor(math.log2(np.clip(rows, *_ROWS))), bands)
    starts = np.arange(count) * bands // count
    sums, weights = (np.add.reduceat(one.T, starts) for one in (sums, weights))
    tops = [band.tops_mhz[fit.patch.channels(first, bands).start] for first in starts]
    return np.array([*tops, band.low_mhz]), sums / np.sqrt(np.where(weights > 0, weights, np.nan))


def _draw_sweep(axes: Axes, fit: BurstFit, values: Values) -> None:
    sweep, shape = fit.sweep, fit.strongest.shape
    band, cutout = shape.band, sweep.cutout
    spectra = cutout.first + cutout.step * np.arange(cutout.bins + 1)
    edges_s = values["time_s"] + band.sample_s * (spectra - shape.time)
    # A sub-band should be crossed in about a bin.
    rows = shape.dm * fit.patch.shape.sweep_per_dm / max(cutout.step, shape.length)
    # The patch was levelled for its middle bin only.
    level = np.median(sweep.values / sweep.weights.clip(1e-6), axis=0)
    sums = sweep.values - level * sweep.weights
    edges_mhz, pixels = _pixels(fit, sums, sweep.weights, max(rows, 32))
    brightest = float(np.quantile(np.nan_to_num(pixels), 0.998))
    axes.pcolormesh(edges_s, edges_mhz, pixels, vmin=-1, vmax=max(3.5, brightest))
    arrivals_s = values["time_s"] + band.delay_s(shape.dm, edges_mhz)
    aside_s = band.sample_s * max(fit.patch.shape.width / 2, 6 * cutout.step)
    middle_s = band.sample_s * (fit.patch.shape.time - shape.time)
    for side in -1, 1:
        axes.plot(arrivals_s + middle_s + side * aside_s, edges_mhz, "w--", lw=0.8)
    axes.set(xlim=edges_s[[0, -1]], facecolor="#dddddd", ylabel="Frequency (MHz)")
    axes.set_xlabel("Time from the start of the file (s), without dedispersion")
    axes.ticklabel_format(useOffset=False)
