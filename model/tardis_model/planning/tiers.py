"""Which trials are summed at which rate.

A trial goes to the coarsest tier that its smeared pulse can afford. Each tier also has *wide*
trials, a long way apart, at the lower DMs: they are for bursts that outlast the boxcars below.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

from tardis_model.errors import TardisError
from tardis_model.planning.response import BOXCARS
from tardis_model.planning.templates import Trial
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

_SAMPLES_PER_WIDTH = 2  # at least so many lie across a trial's smeared pulse
# A wide trial is for bursts of 32 to 64 steps. Its own pulse, and the gap between the sweeps of
# neighbours, are this many steps.
_WIDE_PULSE, WIDE_GAP = 4, 24


def smeared_widths(survey: Survey, trials: Sequence[Trial]) -> list[float]:
    """How long each trial's pulse lasts in a channel, on average, in spectra."""
    band = survey.band
    diagonal_dm = band.smearing_dm(band.sample_s)
    steady = {pulse: pulse.broadened_width_s(band) for pulse in {one.pulse for one in trials}}

    def width_s(trial: Trial) -> float:
        grows = trial.pulse.bhat_scale
        return trial.pulse.broadened_width_s(band, trial.dm) if grows else steady[trial.pulse]

    return [
        math.hypot(1, width_s(one) / band.sample_s, one.dm * one.smear / diagonal_dm)
        for one in trials
    ]


def in_tiers(survey: Survey, trials: Sequence[Trial]) -> tuple[Trial, ...]:
    """`trials` at their own steps, and the wide ones, from the finest tier to the coarsest."""
    most = survey.max_step or math.inf
    if (widest := BOXCARS[-1] * most) < survey.widest_spectra:
        raise TardisError(
            f"with [trials] max_step = {most}, no burst over {widest * survey.band.sample_s:.3g} s "
            "wide is matched: raise it, or lower --max-width, or [trials] max_width_s"
        )
    if survey.tiers:
        widths = smeared_widths(survey, trials)
        steps = (int(min(width / _SAMPLES_PER_WIDTH, most)) or 1 for width in widths)
        trials = [
            replace(trial, step=1 << step.bit_length() - 1)
            for trial, step in zip(trials, steps, strict=True)
        ]
    wide, step = list[Trial](), 2
    while BOXCARS[-1] * step / 2 < survey.widest_spectra:
        pulse = Pulse(_WIDE_PULSE * step * survey.band.sample_s)
        gap_dm = WIDE_GAP * step * survey.band.sample_s / survey.band.sweep_s(1.0)
        finer = {trial.dm for trial in trials} - {one.dm for one in trials if one.step >= step}
        dms = _thinned(sorted(finer), gap_dm)
        wide += [Trial(dm, pulse, step=step, smear=survey.smear_share(dm)) for dm in dms]
        step *= 2
    return tuple(sorted([*wide, *trials], key=lambda trial: trial.step))


def is_wide(survey: Survey, trial: Trial) -> bool:
    return trial.step > 1 and trial.pulse not in survey.pulses


def _thinned(dms: Sequence[float], gap: float) -> list[float]:
    """The first of rising `dms`, and as few more as leave none over half a gap from one kept."""
    kept = list(dms[:1])
    while kept and (missed := bisect(dms, kept[-1] + gap / 2)) < len(dms):
        kept.append(dms[bisect(dms, dms[missed] + gap / 2) - 1])
    return kept
