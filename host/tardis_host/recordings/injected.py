"""Adding bursts to recorded data, in units of the data's own noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tardis_host.recordings.base import FLOAT_BITS, Recording, Samples
from tardis_host.recordings.quantising import LOST_SIGMAS, level_and_gain
from tardis_host.recordings.simulated import Burst
from tardis_model.planning.cells import Cells
from tardis_model.survey.band import Band

NOISE_SPECTRA = 512
_TAILS = 8  # time constants, after which a scattering tail has ended
_MAX_HELD_CELLS = 1 << 23


@dataclass(frozen=True)
class Injection(Burst):
    """A burst between two frequencies. `smear` is the fraction of its DM's smear that it has."""

    low_mhz: float
    high_mhz: float
    smear: float = 1.0

    def __post_init__(self) -> None:
        # Unlike a simulated burst, it may come at any time: a live search can run for months.
        Burst(self.dm, 0.0, self.snr, self.pulse)

    def cells(self, band: Band) -> Cells:
        channel, sample, signal = self._cells(band, self.smear)
        # Every channel that it touches is lit, so that at least one is.
        is_lit = ((band.tops_mhz > self.low_mhz) & (band.bottoms_mhz < self.high_mhz))[channel]
        signal = signal[is_lit]
        return Cells(channel[is_lit], sample[is_lit], signal * self.snr / np.linalg.norm(signal))

    def span_s(self, band: Band) -> tuple[float, float]:
        """From its rise in the highest channel to the end of its tail in the lowest."""
        half_s = self.pulse.span_s / 2 + self._smear_margin_s(band)
        tail_s = _TAILS * float(self.pulse.tail_s(band.bottoms_mhz[-1:])[0])
        return self.time_s - half_s, self.time_s + band.sweep_s(self.dm) + half_s + tail_s

    def _smear_margin_s(self, band: Band) -> float:
        """Dedispersion at a far higher DM smears it beyond its own sweep."""
        lowest_s = band.sweep_s(self.dm) - float(band.delay_s(self.dm, band.tops_mhz[-1]))
        return max(self.smear - 1, 0) * lowest_s / 2


class Signal:
    """What a burst adds to each sample. `nearby` spectra give each channel's noise."""

    def __init__(self, burst: Injection, band: Band, nearby: Samples, bits: int) -> None:
        self._channel, self._sample, sigmas = burst.cells(band)
        nearby = nearby[nearby.any(axis=1)]
        if len(nearby) < 2:
            nearby = np.zeros((2, band.channels), nearby.dtype)
        # Differences leave out a wandering baseline, which must cost S/N and not add signal.
        gain = level_and_gain(np.diff(nearby.astype(np.float64), axis=0))[1] * np.sqrt(2)
        sigma = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
        self._zero_is_lost = np.median(nearby, axis=0) > LOST_SIGMAS * sigma
        self._added, self._top = sigmas * sigma[self._channel], np.inf
        if bits < FLOAT_BITS:
            step = max(int(np.gcd.reduce(nearby, axis=None)), 1)  # of a few bits that were widened
            self._top = ((1 << bits) - 1) // step * step
            # Samples at the top cannot rise, so the others make up for them.
            free = np.maximum((nearby < self._top).mean(axis=0), 0.25)
            steps = self._added / free[self._channel] / step
            # Rounding at random keeps the mean of a signal that is far below one step.
            random = np.random.default_rng(round(1e6 * burst.time_s))
            self._added = step * np.floor(steps + random.random(len(steps)))

    def __len__(self) -> int:
        return len(self._added)

    def add_to(self, spectra: Samples, first: int) -> None:
        """Change these spectra, of which the first is number `first`. Lost samples stay lost."""
        here = slice(*np.searchsorted(self._sample, [first, first + len(spectra)]))
        cells = self._sample[here] - first, self._channel[here]
        values = spectra[cells]
        is_dropped = np.asarray(~spectra.any(axis=1))
        is_lost = is_dropped[cells[0]] | ((values == 0) & self._zero_is_lost[cells[1]])
        spectra[cells] = np.where(is_lost, 0, np.minimum(values + self._added[here], self._top))


class Injected(Recording):
    """`original` with bursts in it. Its files are only read."""

    def __init__(self, original: Recording, bursts: Sequence[Injection]) -> None:
        self._describe_like(original)
        self._original, self._bursts = original, bursts
        spans = np.reshape([one.span_s(self.band) for one in bursts], (-1, 2)) / self.band.sample_s
        self._firsts, self._ends = spans[:, 0] - 1, spans[:, 1] + 1
        self._signals: dict[int, Signal] = {}

    def _load(self, start: int, count: int) -> Samples:
        spectra = self._original.stored(start, count).copy()
        for index in np.flatnonzero((self._firsts < start + count) & (self._ends > start)).tolist():
            self._signal(index).add_to(spectra, start)
        return spectra

    def _signal(self, index: int) -> Signal:
        if index not in self._signals:
            if sum(map(len, self._signals.values())) > _MAX_HELD_CELLS:
                self._signals.clear()
            first = min(int(self._firsts[index]), (self.length or 0) - NOISE_SPECTRA)
            nearby = self._original.read(max(first, 0), NOISE_SPECTRA)
            self._signals[index] = Signal(self._bursts[index], self.band, nearby, self.bits)
        return self._signals[index]
