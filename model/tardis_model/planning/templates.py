"""Which samples a trial sums, for each of a survey's ways to select them.

- "paper": the best set for a pulse at the trial's DM that starts on a sample's edge.
- "averaged": the best set for the mean pulse over arrival phase and the DMs the trial covers.
- "single": one sample a channel, the one that holds the pulse's centre, as DART takes.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from tardis_model.arrays import Ints
from tardis_model.planning.cells import Cells, pulse_cells
from tardis_model.planning.response import TrialResponse
from tardis_model.planning.runs import RunTable
from tardis_model.planning.selection import select_samples
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

_GAUSS_NODES = (-(12**-0.5), 12**-0.5)  # two points with the variance of a unit interval
# A pulse at the edge of a trial's interval has two trials to choose from, so it counts for less.
# On CRAFT the whole interval lowers the mean S/N, and half of it the worst.
_COVERED_FRACTION = 0.75
# The covered DM range is limited to the gap at this ε, as a wider selection would not help.
_WIDEST_EPSILON = 2.0
AVERAGED_PULSES = len(_GAUSS_NODES) ** 2


@dataclass(frozen=True)
class Trial:
    """One sum that a plan makes: a DM, and the pulse for which its samples were selected.

    - `dm`: in pc cm⁻³.
    - `pulse`: the `Pulse` that it matches.
    - `gap_dm`: the distance to the neighbouring DMs. Only `"averaged"` selection sets it.
    - `step`: its downsampling factor. One sum is made for this many spectra.
    - `smear`: the fraction of its DM's intra-channel smearing that is left in the data.
    - `channels`: the only channels that it sums, or None for all.
    """

    dm: float
    pulse: Pulse
    gap_dm: float = 0.0
    step: int = 1
    smear: float = 1.0
    channels: range | None = None

    def steps_to_part(self, band: Band) -> int:
        """The delay from the band's top edge to its own top channel, in downsampled samples."""
        top_mhz = band.tops_mhz[self.channels[0] if self.channels else 0]
        return round(float(band.delay_s(self.dm, top_mhz)) / band.sample_s / self.step)

    def stepped(self, band: Band) -> Band:
        """The band with this trial's downsampled sample time."""
        return replace(band, sample_s=band.sample_s * self.step)


def trial_samples(
    band: Band, trial: Trial, selection: str, phase: float = 0.0
) -> tuple[Ints, Ints]:
    """The (channel, downsampled sample) cells that the trial sums, in order. None is negative.

    They are chosen for a pulse that arrives `phase` of a downsampled sample late.
    """
    if part := trial.channels:
        whole = replace(trial, channels=None)
        channel, step = trial_samples(band.part(part), whole, selection, phase)
        return channel + part[0], step + trial.steps_to_part(band)
    band = trial.stepped(band)
    late_s = phase * band.sample_s
    if selection == "single":
        centres_s = band.delay_s(trial.dm, band.centres_mhz) + trial.pulse.centre_s + late_s
        return np.arange(band.channels), np.floor(centres_s / band.sample_s).astype(np.int64)
    if selection == "averaged":
        cells = _mean_cells(band, trial, late_s)
    else:
        cells = pulse_cells(band, trial.pulse, trial.dm, late_s, trial.smear)
    chosen = select_samples(cells.energy) & (cells.sample >= 0)
    return cells.channel[chosen], cells.sample[chosen]


def trial_response(band: Band, trial: Trial, selection: str) -> TrialResponse:
    """The trial as a filter, made without the rest of its plan."""
    samples = trial_samples(band, trial, selection)
    return TrialResponse(RunTable.from_samples(band.channels, [samples], trial.step))


def _mean_cells(band: Band, trial: Trial, late_s: float) -> Cells:
    widths_s = np.hypot(band.sample_s, trial.pulse.broadened_width_s(band, trial.dm))
    widest_dm = 2 * _WIDEST_EPSILON / band.channels * np.hypot(trial.dm, band.smearing_dm(widths_s))
    covered_dm = _COVERED_FRACTION * min(trial.gap_dm, widest_dm)
    # A pulse at the wrong DM scores highest when its sweep crosses the trial's near mid-band.
    middle_mhz = (band.low_mhz + band.high_mhz) / 2
    parts = []
    for phase, offset in itertools.product(_GAUSS_NODES, repeat=2):
        dm = max(trial.dm + offset * covered_dm, 0.0)
        start_s = phase * band.sample_s - float(band.delay_s(dm - trial.dm, middle_mhz))
        parts.append(pulse_cells(band, trial.pulse, dm, start_s + late_s, trial.smear))
    channel, sample, energy = map(np.concatenate, zip(*parts, strict=True))
    # Tables start at sample 0. That trims only the top few channels of the early pulses.
    kept = sample >= 0
    stride = int(sample.max()) + 1
    cell, index = np.unique(channel[kept] * stride + sample[kept], return_inverse=True)
    return Cells(cell // stride, cell % stride, np.bincount(index, energy[kept]) / len(parts))
