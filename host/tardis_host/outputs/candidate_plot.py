"""The diagnostic plot of one candidate."""

from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.waterfall import Waterfall
from tardis_host.outputs.beams import BeamHeader
from tardis_host.outputs.candidate_list import Fields
from tardis_host.outputs.plots import BLUE, DM_LABEL, GREY, ORANGE, png
from tardis_host.outputs.quoted import quoted, quoted_position
from tardis_host.support.angles import to_galactic
from tardis_host.support.digits import significant, with_error
from tardis_host.support.printable import printable
from tardis_model.survey.band import Band

_NAME_CHARS, _VALUE_CHARS, _REMARK_CHARS = 76, 32, 18
# Panel columns are (left, width), and rows are (bottom, height). They are fixed because a layout
# engine would draw everything twice.
_WIDE, _NARROW = (0.09, 0.66), (0.765, 0.215)
_TOP, _MIDDLE, _BOTTOM = (0.655, 0.145), (0.335, 0.305), (0.065, 0.255)

Facts = dict[str, str]


def candidate_plot(candidate: Candidate, beam: BeamHeader, fields: Fields) -> bytes:
    """The plot as a PNG. `fields` is the candidate's row of candidates.csv."""
    return png(candidate_figure(candidate, beam, fields))


def candidate_figure(candidate: Candidate, beam: BeamHeader, fields: Fields) -> Figure:
    figure, waterfall = Figure(figsize=(8.4, 8.4)), Waterfall(candidate, beam.result.band)
    _write_heading(figure, candidate, beam, fields)

    def panel(column: tuple[float, float], row: tuple[float, float], label: str) -> Axes:
        axes = figure.add_axes((column[0], row[0], column[1], row[1]), label=label)
        axes.locator_params(nbins=6 if column == _WIDE and row != _TOP else 4)
        return axes

    timed = [
        panel(_WIDE, row, label)
        for row, label in ((_TOP, "profile"), (_MIDDLE, "waterfall"), (_BOTTOM, "plane"))
    ]
    spectrum, curve = panel(_NARROW, _MIDDLE, "spectrum"), panel(_NARROW, _BOTTOM, "curve")
    _draw_profile(timed[0], waterfall)
    _draw_waterfall(timed[1], spectrum, waterfall, candidate, beam)
    _draw_dms(timed[2], curve, waterfall, candidate, beam)
    for axes in timed:
        axes.set_xlim(*waterfall.times_ms[[0, -1]])
        axes.yaxis.set_label_coords(-0.09, 0.5)
    for axes in timed[:2]:
        axes.set_xticks([])
    timed[2].set_xlabel("Time from the burst (ms)")
    return figure


def _write_heading(figure: Figure, one: Candidate, beam: BeamHeader, fields: Fields) -> None:
    values = quoted(one, beam)
    title = f"S/N {one.snr:.1f}     DM {values.dm} pc cm⁻³     width {values.width_ms} ms"
    figure.text(0.02, 0.985, title, size=15, weight="bold", va="top")
    for left, indent, first_line, facts in (
        (0.02, 0.085, 0, _observation(beam, fields)),
        (0.50, 0.12, 1, _burst(one, beam)),  # below the file's name, which may be long
    ):
        for line, (label, text) in enumerate(facts.items(), first_line):
            figure.text(left, y := 0.925 - 0.022 * line, label, color="#666666")
            figure.text(left + indent, y, text, parse_math=False)
    remarks = ["Flagged:", *one.flag.split("; ")] if one.flag else []
    if one.fit_warning:
        remarks += ["Doubtful values:", *one.fit_warning.split("; ")]
    if known := fields["known_source"]:
        remarks += ["Known source:", _shorten(known, _REMARK_CHARS)]
    style: dict[str, Any] = {"color": ORANGE, "weight": "bold", "va": "top", "parse_math": False}
    figure.text(_NARROW[0], sum(_TOP), "\n".join(remarks), **style)


def _observation(beam: BeamHeader, fields: Fields) -> Facts:
    seen_in = len(fields["beams"].split())
    among = f", the strongest of {seen_in} that saw it" if seen_in > 1 else ""
    facts = {
        "File": _shorten(PurePath(beam.result.name).name, _NAME_CHARS),
        "Source": _shorten(beam.result.source_name, _VALUE_CHARS) or "not named",
        "Beam": _shorten(f"{beam.label}{among}", _NAME_CHARS),
        "J2000": quoted_position(beam) or "not in the header",
    }
    if position := beam.recording.pointing.position_deg:
        facts["Galactic"] = "l = {:.2f}°, b = {:+.2f}°".format(*to_galactic(*position))
    return facts


def _burst(one: Candidate, beam: BeamHeader) -> Facts:
    values, band = quoted(one, beam), beam.result.band
    time_s = with_error(one.time_s, one.time_error_s) if one.time_error_s else values.time_s
    facts = {"Time": f"{time_s} s, at {band.high_mhz:g} MHz", "MJD": values.mjd or "not known"}
    if one.dm_error is None:
        return facts | {"Fit": "none: values as detected"}
    part = _fitted_range_mhz(one, band)
    facts["Fitted band"] = "{:g} to {:g} MHz".format(*part) if part else "the whole band"
    tail_ms = 1e3 * (one.scattering_s or 0)
    error_ms = 1e3 * (one.scattering_error_s or 0)
    tail = with_error(tail_ms, error_ms) if error_ms else significant(tail_ms, 2)
    facts["Scattering"] = f"{tail} ms at mid-band" if tail_ms else "none found"
    return facts


def _fitted_range_mhz(one: Candidate, band: Band) -> tuple[float, float] | None:
    """The fitted frequency range, or None if it is the whole band."""
    low_mhz, high_mhz = one.low_mhz or band.low_mhz, one.high_mhz or band.high_mhz
    channels = round((high_mhz - low_mhz) / band.channel_mhz)
    return (low_mhz, high_mhz) if channels < band.channels else None


def _shorten(text: str, max_chars: int) -> str:
    text = printable(text)
    return (
        text if len(text) <= max_chars else f"{text[: max_chars // 2]}…{text[1 - max_chars // 2 :]}"
    )


def _draw_profile(axes: Axes, waterfall: Waterfall) -> None:
    times_ms = waterfall.times_ms
    axes.plot(times_ms, waterfall.profile(False), GREY, lw=0.8, drawstyle="steps-mid")
    axes.plot(times_ms, waterfall.profile(True), BLUE)
    axes.text(0.99, 0.95, "smoothed", color=BLUE, ha="right", va="top", transform=axes.transAxes)
    axes.set_ylabel("S/N")


def _draw_waterfall(
    axes: Axes, side: Axes, waterfall: Waterfall, one: Candidate, beam: BeamHeader
) -> None:
    edges_ms, edges_mhz, pixels = waterfall.picture()
    brightest = float(np.quantile(np.nan_to_num(pixels), 0.999))
    axes.pcolormesh(edges_ms, edges_mhz, pixels, vmin=-1, vmax=max(3.5, brightest))
    axes.set(ylabel="Frequency (MHz)", facecolor="#dddddd")

    band, (edges_mhz, snrs) = beam.result.band, waterfall.spectrum()
    if part := _fitted_range_mhz(one, band):
        side.axhspan(*part, color=BLUE, alpha=0.08, lw=0)
    side.axvline(0, color=GREY, lw=0.8)
    side.plot(np.repeat(snrs, 2), np.repeat(edges_mhz, 2)[1:-1], BLUE)
    side.set(ylim=(band.low_mhz, band.high_mhz), yticks=[], xlabel="S/N in a sub-band")
    side.xaxis.tick_top()
    side.xaxis.set_label_position("top")


def _draw_dms(
    axes: Axes, side: Axes, waterfall: Waterfall, one: Candidate, beam: BeamHeader
) -> None:
    dms, plane, peaks = waterfall.dm_plane(beam.result.dm_range[1])
    axes.pcolormesh(waterfall.times_ms, dms, plane, vmin=-1)
    axes.plot(0, one.dm, "o", ms=16, mfc="none", mec=ORANGE, mew=1.5)
    axes.set(ylabel=DM_LABEL, ylim=dms[[0, -1]])
    axes.ticklabel_format(useOffset=False)

    error = one.dm_error or 0
    side.axhspan(one.dm - error, one.dm + error, color=ORANGE, alpha=0.2, lw=0)
    side.axhline(one.dm, color=ORANGE, lw=1)
    side.plot(peaks, dms, BLUE)
    side.set(xlim=(0, 1.1 * max(peaks.max(), 1)), ylim=dms[[0, -1]], yticks=[])
    side.set_xlabel("S/N against DM")
