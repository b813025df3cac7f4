"""The plots that summarise a whole search."""

import io
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, ScalarFormatter

from tardis_host.candidates.coincidence import Row
from tardis_host.candidates.result import SearchResult
from tardis_host.outputs.masked import channels_masked_by_search

BLUE, GREY, ORANGE = "#1f5fa8", "#999999", "#d9480f"
DM_LABEL, _TIME_LABEL = "DM (pc cm⁻³)", "Time from the start of the file (s)"
_LEGEND_SNRS = (10, 30, 100)  # marker size is capped at the last of these
_AREA_PER_SNR = 6


def overview_plot(rows: Sequence[Row], results: Sequence[SearchResult]) -> bytes:
    """Every candidate's DM against its time; a marker's area is proportional to its S/N."""
    figure = Figure(figsize=(10, 3.6))  # a layout engine would draw it twice, in every search
    axes, legend = figure.add_axes((0.08, 0.14, 0.9, 0.73)), {}

    def mark(colour: str, snr: float) -> Line2D:
        size = (_AREA_PER_SNR * snr) ** 0.5
        return Line2D([], [], ls="", marker="o", ms=size, mfc="none", mec=colour)

    for flagged, label, colour in ((True, "flagged", GREY), (False, "not flagged", BLUE)):
        chosen = [row.candidate for row in rows if bool(row.candidate.flag) == flagged]
        axes.scatter(
            [one.time_s for one in chosen],
            [one.dm for one in chosen],
            [_AREA_PER_SNR * min(one.snr, _LEGEND_SNRS[-1]) for one in chosen],
            facecolors="none",
            edgecolors=colour,
            clip_on=False,
        )
        legend[f"{len(chosen)} {label}"] = mark(colour, _LEGEND_SNRS[0])
    for snr in _LEGEND_SNRS:
        legend[f"S/N {snr} or more" if snr == _LEGEND_SNRS[-1] else f"S/N {snr}"] = mark("k", snr)
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.set(xlabel=_TIME_LABEL, ylabel=DM_LABEL)
    axes.set_xlim(
        min(one.offset_s for one in results),
        max(one.offset_s + one.duration_s for one in results),
    )
    dms = [one.dm_range[1] for one in results] + [row.candidate.dm for row in rows]
    axes.set_ylim(0, 1.2 * max(10, *dms))
    figure.legend(legend.values(), legend, loc="upper right", ncols=len(legend), frameon=False)
    return png(figure)


def band_plot(result: SearchResult) -> bytes:
    """The bandpass, and beside it which channels were left out, and when."""
    figure, band = Figure(figsize=(10, 3.4)), result.band
    left = figure.add_axes((0.08, 0.15, 0.23, 0.76), ylim=(band.low_mhz, band.high_mhz))
    right = figure.add_axes((0.335, 0.15, 0.565, 0.76), yticks=[], xlabel=_TIME_LABEL)
    edges_mhz = np.column_stack([band.tops_mhz, band.bottoms_mhz]).ravel()
    if result.bandpass:
        left.plot(np.repeat(result.bandpass.values[0].astype(float), 2), edges_mhz, BLUE, lw=1)
    for x, whose, channels, colour in (
        (0.08, "the user", result.user_mask, GREY),
        (0.28, "the search", channels_masked_by_search(result), ORANGE),
    ):
        if channels:
            is_masked = np.repeat(np.isin(np.arange(band.channels), channels), 2)
            across = left.get_yaxis_transform()
            left.fill_betweenx(edges_mhz, is_masked, color=colour, alpha=0.4, transform=across)
            figure.text(x, 0.935, f"■ masked by {whose}", color=colour)
    left.set(xlabel="Bandpass (mean sample value)", ylabel="Frequency (MHz)")
    left.axvline(0, lw=0)  # so that a flat bandpass looks flat
    left.locator_params(nbins=4)

    span_s = (result.offset_s, result.offset_s + result.duration_s)
    image = right.imshow(
        1 - result.searched.values,
        extent=(*span_s, band.low_mhz, band.high_mhz),
        aspect="auto",
        cmap="Greys",
        vmin=0,
        vmax=1,
    )
    bar = figure.add_axes((0.91, 0.15, 0.015, 0.76))
    figure.colorbar(image, bar, label="Fraction of spectra masked", ticks=[0, 0.5, 1])
    return png(figure)


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(stream, format="png", dpi=100)
    return stream.getvalue()
