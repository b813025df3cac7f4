"""The paper's computed figures, drawn from the model."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from tardis_model.paper.cases import (
    CRAFT,
    CRAFT_EXPONENTIAL,
    EXAMPLE_DM,
    GALACTIC_CENTRE,
    MILLISECOND_PULSE,
    NOMINAL_CHANNEL_MHZ,
    case_ripple,
    dedisperser_recoveries,
    example_band,
)
from tardis_model.paper.detectors import compare_detectors, selection_snr
from tardis_model.paper.dm_error import attenuation_law, error_profile, exact_attenuation
from tardis_model.planning.cells import pulse_cells
from tardis_model.planning.response import BOXCARS
from tardis_model.planning.selection import select_samples
from tardis_model.survey.survey import Survey

DM_LABEL = "DM (pc cm$^{-3}$)"
SNR_LABEL = "S/N over SNR$_0$"
_FREQUENCY_LABEL = r"channel width, $\Delta\nu / \Delta\nu_0$"
_EXAMPLE = f"1 ms pulse, DM {EXAMPLE_DM:g}, 700–1000 MHz"


def gridded_axes(title: str, **settings: object) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.add_subplot(title=title, **settings)
    axes.grid(alpha=0.25)
    return figure, axes


def resolution_surface() -> Figure:
    ratios = np.geomspace(0.01, 100, 21)
    bands = [[example_band(time, frequency) for time in ratios] for frequency in ratios]
    snr = np.array(
        [[selection_snr(b, MILLISECOND_PULSE, EXAMPLE_DM) for b in row] for row in bands]
    )
    widths, place = np.unique([row[0].channel_mhz for row in bands], return_index=True)
    figure, axes = gridded_axes(
        f"Sample selection against resolution\n{_EXAMPLE}",
        xlabel=r"sample time, $\Delta t / \tau$",
        ylabel=_FREQUENCY_LABEL,
        xscale="log",
        yscale="log",
    )
    surface = (ratios, widths / NOMINAL_CHANNEL_MHZ, snr[place])
    filled = axes.contourf(*surface, levels=np.linspace(0, 1, 21))
    axes.clabel(axes.contour(*surface, levels=[0.1, 0.2, 0.3, 0.5, 0.7, 0.9], colors="white"))
    figure.colorbar(filled, label=SNR_LABEL, ticks=np.linspace(0, 1, 6))
    least = 1 / (NOMINAL_CHANNEL_MHZ * 1e6 * MILLISECOND_PULSE.width_s)
    edge = np.array([ratios[0], least / ratios[0]])
    invalid = r"$\Delta\nu\,\Delta t < 1$"
    axes.fill_between(edge, ratios[0], least / edge, hatch="///", fc="none", ec="k", label=invalid)
    axes.plot(2, 1, "o", color="red", mec="white", label="nominal point")
    axes.set(xlim=(0.01, 100), ylim=(0.01, 100))
    axes.legend(loc="upper right")
    return figure


def detector_comparison() -> Figure:
    bands = [example_band(0.125, ratio) for ratio in np.geomspace(0.01, 32, 40)]
    ratios = [band.channel_mhz / NOMINAL_CHANNEL_MHZ for band in bands]
    snrs = [compare_detectors(band, MILLISECOND_PULSE, EXAMPLE_DM) for band in bands]
    figure = Figure(figsize=(7.5, 7), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for name, label, style in (
        ("dynamic_matched_filter", "dynamic-spectrum matched filter", "k-"),
        ("series_matched_filter", "time-series matched filter", "C0--"),
        ("selection", "sample selection", "C3-"),
        ("boxcar", "boxcar of the best width", "C2-."),
        ("power_of_two_boxcar", "boxcar of $2^k$ samples", "C1:"),
    ):
        snr = np.array([getattr(each, name) for each in snrs])
        top.semilogx(ratios, snr, style, label=label)
        bottom.semilogx(ratios, snr / [each.dynamic_matched_filter for each in snrs], style)
    top.set(title=f"Detectors\n{_EXAMPLE}, 0.125 ms samples", ylabel=SNR_LABEL, ylim=(0, 1.02))
    bottom.set(xlabel=_FREQUENCY_LABEL, ylabel="fraction of the best")
    top.legend()
    for axes in (top, bottom):
        axes.grid(alpha=0.25)
    return figure


def dm_error_profiles() -> Figure:
    figure, axes = gridded_axes(
        f"Pulses in CRAFT's trial at DM {EXAMPLE_DM:g}",
        xlabel="time (ms)",
        ylabel="S/N relative to the matched pulse's peak",
    )
    for error, colour in ((0, "k"), (0.5, "C0"), (1, "C1"), (2, "C2"), (4, "C3")):
        for dm in sorted({EXAMPLE_DM - error, EXAMPLE_DM + error}):
            time_s, snr = error_profile(CRAFT.band, MILLISECOND_PULSE, EXAMPLE_DM, dm)
            style = "--" if dm < EXAMPLE_DM else "-"
            axes.plot(time_s * 1e3, snr, style, color=colour, label=f"DM {dm:g}")
    axes.legend()
    return figure


def attenuation() -> Figure:
    figure, axes = gridded_axes(
        "S/N lost to a DM error, on CRAFT's band",
        xlabel=r"$\epsilon$: DM error over $\sqrt{DM^2 + DM_{diag}^2 + DM_\tau^2}\,/\,C$",
        ylabel="S/N relative to no error",
        xscale="log",
        ylim=(0, 1.02),
    )
    errors = np.geomspace(0.03, 30, 60)
    law = [attenuation_law(error) for error in errors]
    axes.plot(errors, law, "k", label=r"the paper's law, $(1 + \epsilon^2)^{-1/4}$")
    for dm, colour in ((30.0, "C0"), (3000.0, "C1")):
        for boxcars, style, then in (((1,), "-", ""), (BOXCARS, "--", ", then boxcars")):
            exact = [
                exact_attenuation(CRAFT.band, MILLISECOND_PULSE, dm, error, boxcars)
                for error in errors
            ]
            axes.plot(errors, exact, style, color=colour, label=f"selection at DM {dm:g}{then}")
    axes.legend()
    return figure


def _ripple_figure(title: str, survey: Survey) -> Callable[[], Figure]:
    def draw() -> Figure:
        ripple = case_ripple(survey)
        figure, axes = gridded_axes(
            f"{title}: {len(ripple.dropouts) + 1} trials, mean S/N {ripple.mean_snr:.3f}",
            xlabel=DM_LABEL,
            ylabel=SNR_LABEL,
            xscale="log",
            ylim=(0, 1.02),
        )
        axes.plot(ripple.dm, ripple.snr, linewidth=0.6)
        return figure

    return draw


def selected_samples() -> Figure:
    band, dm, shown = CRAFT.band, 300.0, 12
    channel, sample, energy = cells = pulse_cells(band, MILLISECOND_PULSE, dm)
    chosen = select_samples(cells.energy)
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    figure.suptitle(f"CRAFT's trial at DM {dm:g}: selected samples (red) at each end of the band")
    for axes, first in zip(figure.subplots(1, 2), (0, band.channels - shown), strict=True):
        here = (channel >= first) & (channel < first + shown)
        edges_ms = np.arange(sample[here].min(), sample[here].max() + 2) * band.sample_s * 1e3
        edges_mhz = band.high_mhz - band.channel_mhz * np.arange(first, first + shown + 1)
        row, column = channel[here] - first, sample[here] - sample[here].min()
        image = np.zeros((shown, len(edges_ms) - 1))
        image[row, column] = energy[here] * band.channels
        mesh = axes.pcolormesh(edges_ms, edges_mhz, image, cmap="Blues")
        figure.colorbar(mesh, label="fraction of a channel's energy")
        for index in range(shown):
            taken = column[chosen[here] & (row == index)]
            corner = (edges_ms[taken[0]], edges_mhz[index])
            length_ms = edges_ms[taken[-1] + 1] - corner[0]
            axes.add_patch(Rectangle(corner, length_ms, -band.channel_mhz, fill=False, ec="red"))
        axes.set(xlabel="time (ms)", ylabel="frequency (MHz)")
    return figure


def earlier_dedispersers() -> Figure:
    figure, axes = gridded_axes(
        "Dedispersers on CRAFT's band, each followed by boxcars\n1 ms pulses at random phase",
        xlabel=DM_LABEL,
        ylabel="fraction of the matched filter's S/N",
        ylim=(0, 1.02),
    )
    for name, recovery in dedisperser_recoveries().items():
        label = f"{name}: mean {recovery.completeness.mean():.2f}"
        axes.plot(recovery.dm, recovery.completeness, ".", label=label)
    axes.legend(loc="lower left", ncols=2)
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "resolution": resolution_surface,
    "detectors": detector_comparison,
    "dm-error-profiles": dm_error_profiles,
    "attenuation": attenuation,
    "craft-a": _ripple_figure("CRAFT, the paper's grid", CRAFT),
    "craft-b": _ripple_figure("CRAFT, exponential grid", CRAFT_EXPONENTIAL),
    "galactic-centre-a": _ripple_figure("Galactic Centre, 256 channels", GALACTIC_CENTRE[256]),
    "galactic-centre-b": _ripple_figure("Galactic Centre, 32 channels", GALACTIC_CENTRE[32]),
    "selected-samples": selected_samples,
    "earlier-dedispersers": earlier_dedispersers,
}
