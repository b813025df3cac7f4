"""A chain's events, in the recording's terms."""

import math

import numpy as np

from tardis_model.arrays import Floats
from tardis_model.detection.calibration import recorded_fraction
from tardis_model.detection.events import SNR_UNIT, Events
from tardis_model.planning.plan import Plan

# A sweep that runs off the end has less noise than the detector expects, so its S/N is too low
# until the host corrects it. The detector's threshold leaves room for that.
_THRESHOLD_SHARE = 2 / 3
_MIN_RECORDED_SHARE = 0.05


def centres(events: Events, plan: Plan, lead_in: int) -> Floats:
    """The spectrum on which each is centred at the band's top edge, counted after `lead_in`."""
    trial, width, step = events["trial"], events["width"], plan.runs.steps[events["trial"]]
    last = (events["column"] - plan.runs.delays[trial] // step) * step - lead_in
    return np.asarray(last - (width - 1) * step / 2 + plan.pulse_centres[trial])


def event_threshold(min_snr: float, first_snr: float) -> int:
    return math.floor(min(min_snr * _THRESHOLD_SHARE, first_snr) * SNR_UNIT)


def recorded_events(
    events: Events, plan: Plan, lead_in: int, spectra: int, min_snr: float, begun: bool
) -> Events:
    """Those inside the recording that are strong enough, allowing for sweeps that it cuts short.

    With `begun`, a sweep may be up to half over at its start.
    """
    runs, times = plan.runs, centres(events, plan, lead_in)
    events = events[(times >= -runs.delays[events["trial"]] / 2 * begun) & (times < spectra)]
    whole_steps = (lead_in + spectra) // runs.steps
    for index in np.flatnonzero(events["column"] >= whole_steps[events["trial"]]):
        _, trial, column, width, snr = events[index].tolist()
        first = column - int(runs.delays[trial] // runs.steps[trial]) - width + 1
        share = recorded_fraction(runs, trial, width, int(whole_steps[trial]) - first)
        events["snr"][index] = round(snr / math.sqrt(max(share, _MIN_RECORDED_SHARE)))
    return np.asarray(events[events["snr"] >= min_snr * SNR_UNIT])
