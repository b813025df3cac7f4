"""Gaussian noise with bursts in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tardis_host.recordings import Samples
from tardis_host.recordings.base import chunk_spectra
from tardis_host.recordings.quantising import quantise
from tardis_model.errors import TardisError
from tardis_model.planning.cells import Cells, pulse_cells
from tardis_model.survey.band import Band
from tardis_model.survey.limits import MAX_DM, check_kind, check_range
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

MAX_DURATION_S = 1e6
_MARGIN_SPECTRA = 4096


@dataclass(frozen=True)
class Burst:
    """A burst for `simulate` to put in noise.

    - `dm`: its dispersion measure, in pc cm⁻³.
    - `time_s`: when its centre is at the band's top edge.
    - `snr`: the S/N that an ideal matched filter would give it.
    - `pulse`: its shape, as a `Pulse`.
    """

    dm: float
    time_s: float
    snr: float
    pulse: Pulse

    def __post_init__(self) -> None:
        check_range("a burst's dm", self.dm, 0, MAX_DM)
        check_range("a burst's time", self.time_s, 0, MAX_DURATION_S)
        check_range("a burst's snr", self.snr, 0, 1e9)
        check_kind("a burst's pulse", self.pulse, Pulse)

    def cells(self, band: Band) -> Cells:
        """The signal in each cell, in units of the noise, ordered by sample."""
        return self._cells(band, 1.0)

    def _cells(self, band: Band, smear: float) -> Cells:
        # Whole samples are split off so that a late burst is computed as exactly as an early one.
        first, start_s = divmod(self.time_s - self.pulse.centre_s, band.sample_s)
        channel, sample, energy = pulse_cells(band, self.pulse, self.dm, start_s, smear)
        order = np.argsort(sample, kind="stable")
        signal = energy * self.snr / np.linalg.norm(energy)
        return Cells(channel[order], sample[order] + int(first), signal[order])


def default_duration_s(survey: Survey, bursts: Sequence[Burst]) -> float:
    """Time for the survey's longest sweep and for every burst's, with some to spare."""
    band = survey.band
    starts = [(0.0, survey.grid.dm_range[1]), *((burst.time_s, burst.dm) for burst in bursts)]
    end_s = max(time_s + band.sweep_s(dm) for time_s, dm in starts)
    return end_s + _MARGIN_SPECTRA * band.sample_s


def simulate(
    band: Band, spectra: int, bursts: Sequence[Burst], seed: int, bits: int = 8
) -> Iterator[Samples]:
    """Chunks of uint8 (time, channel). The same seed gives the same noise, whatever the bursts."""
    for burst in bursts:
        if burst.time_s >= spectra * band.sample_s:
            raise TardisError(
                f"the burst at {burst.time_s:g} s comes after the recording's end at "
                f"{spectra * band.sample_s:g} s: give a longer duration"
            )
    signals = [burst.cells(band) for burst in bursts]
    random = np.random.default_rng(seed)
    step = chunk_spectra(band.channels)
    for start in range(0, spectra, step):
        data = random.standard_normal((min(step, spectra - start), band.channels), np.float32)
        for channel, sample, signal in signals:
            here = slice(*np.searchsorted(sample, [start, start + len(data)]))
            data[sample[here] - start, channel[here]] += signal[here]
        yield quantise(data, bits)
