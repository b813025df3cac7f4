"""The plots of `design`."""

import numpy as np
from matplotlib.figure import Figure

from tardis_host.studies.paper_figures import DM_LABEL, SNR_LABEL, gridded_axes
from tardis_model.arrays import Floats
from tardis_model.design.tradeoffs import Assessment
from tardis_model.paper.detectors import selection_snr
from tardis_model.survey.survey import Survey


def sensitivity_plot(survey: Survey, assessment: Assessment) -> Figure:
    band, pulse, recovery = survey.band, survey.narrowest_pulse, assessment.recovery
    figure = Figure(figsize=(8, 7), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    dms = np.unique(recovery.dm[np.linspace(0, len(recovery.dm) - 1, 60).astype(int)])
    top.plot(recovery.dm, recovery.matched_filter_snr, "k.", ms=3, label="ideal matched filter")
    own = [selection_snr(band, pulse, dm) for dm in dms]
    top.plot(dms, own, "C1", label="selection at the pulse's own DM and phase")
    top.plot(recovery.dm, recovery.snr, "C0.", label="this survey")
    top.set(
        title=f"{pulse.width_s * 1e3:.3g} ms pulses through {assessment.load.trials} trials",
        ylabel=SNR_LABEL,
        xscale="log" if dms[0] > 0 else "linear",
    )
    top.set_ylim(bottom=0)
    top.legend()
    bottom.plot(recovery.dm, recovery.completeness, "C0.")
    bottom.axhline(recovery.completeness.mean(), color="k", linewidth=1, label="mean")
    bottom.set(xlabel=DM_LABEL, ylabel="fraction of an ideal filter's S/N")
    bottom.legend()
    for axes in (top, bottom):
        axes.grid(alpha=0.25)
    return figure


def injection_plot(dms: Floats, agreements: dict[str, Floats]) -> Figure:
    figure, axes = gridded_axes(
        f"{len(dms)} injected bursts through the search",
        xlabel=DM_LABEL,
        ylabel="recovered S/N over predicted",
        xscale="log" if dms[0] > 0 else "linear",
    )
    axes.axhline(1, color="k", linewidth=1)
    for name, agreement in agreements.items():
        axes.plot(dms, agreement, ".", label=f"{name}: mean {agreement.mean():.3f}")
    axes.legend()
    return figure
