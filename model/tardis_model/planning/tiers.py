"""Assign each trial to a tier, which sets its step (its downsampling factor).

A trial goes to the coarsest tier that still resolves its smeared pulse. Each tier also has widely
spaced "wide" trials at the lower DMs, for bursts that are longer than the finer tiers' boxcars.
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

_SAMPLES_PER_WIDTH = 2  # the fewest downsampled samples across a trial's smeared pulse
# A wide trial is for bursts of 32 to 64 downsampled samples. These are, in the same samples, the
# width of its own pulse and the difference between neighbouring trials' sweeps.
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
    """Give `trials` their steps, add the wide trials, and sort from finest tier to coarsest."""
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
    """Keep the first of ascending `dms`, and the fewest more that leave all within `gap` / 2."""
    kept = list(dms[:1])
    while kept and (missed := bisect(dms, kept[-1] + gap / 2)) < len(dms):
        kept.append(dms[bisect(dms, dms[missed] + gap / 2) - 1])
    return kept
