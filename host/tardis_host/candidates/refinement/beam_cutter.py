"""Finding a candidate's samples in a beam's raw spectra, and a fitted pulse's candidate."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.refinement.cutout import Cutout, gather
from tardis_host.candidates.refinement.fitting import DM, TAIL, TIME, WIDTH, Fit
from tardis_host.candidates.refinement.found import FoundPulses
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.quality import quality
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.planning.plan import Plan

_BATCH_CELLS = 1 << 23  # cut out in one pass over the spectra
_ERRORS = ("time_error_s", "dm_error", "width_error_s", "scattering_error_s")


class BeamCutter:
    """For one beam, whose spectrum 0 is at `offset_s`."""

    def __init__(
        self, plan: Plan, settings: Conditioning, spectra: BeamSpectra, offset_s: float
    ) -> None:
        self._plan, self._band, self.spectra, self.offset_s = (
            plan,
            plan.survey.band,
            spectra,
            offset_s,
        )
        self.is_allowed = ~np.isin(np.arange(self._band.channels), settings.mask)
        self.found = FoundPulses(self._band)  # cutouts leave these out

    def holds(self, one: Candidate) -> bool:
        """Whether any of its sweep can be read."""
        top = (one.time_s - self.offset_s) / self._band.sample_s
        bottom = top + self._band.sweep_s(one.dm) / self._band.sample_s
        return top < self.spectra.span.stop and bottom > self.spectra.span.start

    def shape(self, one: Candidate) -> Shape:
        """The pulse that was fitted to it, or else the one that its trial and boxcar match."""
        band, trial = self._band, self._plan.trials[one.trial]
        time, width = (one.time_s - self.offset_s) / band.sample_s, one.width_s / band.sample_s
        if one.smear is None:
            channels = trial.channels or range(band.channels)
            return Shape(band, time, one.dm, 0.7 * width, channels, 0.0, trial.smear)
        edges = (
            (band.high_mhz - (mhz or 0)) / band.channel_mhz for mhz in (one.high_mhz, one.low_mhz)
        )
        tail = (one.scattering_s or 0) / band.sample_s
        return Shape(band, time, one.dm, width, range(*map(round, edges)), tail, one.smear)

    def candidate(self, one: Candidate, best: Fit, flag: str) -> Candidate:
        """`one`, with the values of the pulse that was fitted at it."""
        shape, band = best.shape, self._band
        if not np.isfinite([best.snr, shape.time, shape.dm, shape.width, *best.errors]).all():
            raise FloatingPointError("the fit is not finite")
        return replace(
            one,
            time_s=self.offset_s + shape.time * band.sample_s,
            dm=shape.dm,
            snr=best.snr,
            width_s=shape.width * band.sample_s,
            flag=flag,
            chain_snr=one.snr if one.events else None,
            time_error_s=best.errors[TIME] * band.sample_s,
            dm_error=best.errors[DM],
            width_error_s=best.errors[WIDTH] * band.sample_s,
            scattering_s=shape.tail * band.sample_s,
            scattering_error_s=best.errors[TAIL] * band.sample_s if shape.tail else None,
            smear=shape.smear,
            low_mhz=band.high_mhz - shape.channels.stop * band.channel_mhz,
            high_mhz=band.high_mhz - shape.channels.start * band.channel_mhz,
        )

    def checked(self, row: Candidate, patch: Patch, best: Fit) -> Candidate:
        """`row`, with what is known of the quality of its fit."""
        found = quality(patch, [best.shape], best.snr, self.spectra)
        errors = {
            name: (error := getattr(row, name)) and error * found.error_scale for name in _ERRORS
        }
        return replace(row, reduced_chi2=found.reduced_chi2, fit_warning=found.warning, **errors)

    def cut(
        self, candidates: Sequence[Candidate], bins: int, bins_a_burst: int = 0
    ) -> Iterator[tuple[Candidate, Cutout]]:
        """Each with its cutout. Unless `bins_a_burst` is given, the bins suit a fit."""
        size = max(_BATCH_CELLS // bins // self._band.channels, 1)
        for first in range(0, len(candidates), size):
            batch, cutouts = candidates[first : first + size], deque[Cutout]()
            for one, shape in zip(batch, map(self.shape, batch), strict=True):
                step = max(round(shape.length / bins_a_burst), 1) if bins_a_burst else 0
                cutouts.append(self._empty(shape, one.snr, bins, step))
            gather(cutouts, self.spectra)
            yield from ((one, cutouts.popleft()) for one in batch)

    def up_to_date(self, cutout: Cutout, shape: Shape, snr: float) -> Cutout:
        """The same, unless `shape` has outgrown it or more pulses in it have been found since."""
        if cutout.suits(shape) and self.has_blanks(cutout, shape, snr):
            return cutout
        return self.cut_one(shape, snr, cutout.bins)

    def cut_one(self, shape: Shape, snr: float, bins: int, step: int = 0) -> Cutout:
        gather([cutout := self._empty(shape, snr, bins, step)], self.spectra)
        return cutout

    def has_blanks(self, cutout: Cutout, shape: Shape, snr: float) -> bool:
        """Whether it leaves out just the pulses that a fit of this shape and S/N should."""
        blanks = self.found.to_blank(shape, snr, cutout.first, cutout.end)
        return list(map(id, blanks)) == list(map(id, cutout.blanks))

    def _empty(self, shape: Shape, snr: float, bins: int, step: int = 0) -> Cutout:
        cutout = Cutout(shape, bins, step)
        cutout.blanks = self.found.to_blank(shape, snr, cutout.first, cutout.end)
        return cutout
