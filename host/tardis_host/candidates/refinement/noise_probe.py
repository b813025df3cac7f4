"""Measuring, now and then, how much S/N a typical burst would lose to noise that is not white."""

from collections import Counter

from tardis_host.candidates.losses import PROBE_WIDTH_S
from tardis_host.candidates.refinement.beam_cutter import BeamCutter
from tardis_host.candidates.refinement.levelling import levelled
from tardis_host.candidates.refinement.shape import Shape
from tardis_model.survey.survey import Survey

_BINS, _BINS_A_WIDTH = 384, 2
_MAX_SWEEP_WIDTHS = 32  # a longer sweep would mean reading more spectra
_INTERVALS = 4, 32  # in lengths of the cutout: at first, and after a long time
_MIN_LOSS = 0.15  # white noise seldom seems to lose this much


class NoiseProbe:
    """`counts` has the `noisy_spectra`, and those spectra weighted by the fraction of S/N lost."""

    def __init__(self, survey: Survey, cutter: BeamCutter) -> None:
        band, (least, most) = survey.band, survey.grid.dm_range
        self._band, self._cutter = band, cutter
        self._step = max(round(PROBE_WIDTH_S / band.sample_s / _BINS_A_WIDTH), 1)
        longest_s = _MAX_SWEEP_WIDTHS * _BINS_A_WIDTH * self._step * band.sample_s
        self._dm = max(min((least + most) / 2, longest_s / band.sweep_s(1.0)), 0.0)
        self._first: int | None = None
        self._done = 0
        self.counts = Counter[str]()

    def measure_next(self, end: int, is_last: bool) -> bool:
        """Measure the next stretch if all of it is before spectrum `end`, and say if it was."""
        span, length = self._cutter.spectra.span, _BINS * self._step
        if self._first is None:
            self._first = self._done = span.start
        least, most = (count * length for count in _INTERVALS)
        interval, end = min(max((self._done - self._first) // 8, least), most), min(end, span.stop)
        if end - self._done < (length if is_last else interval):
            return False
        stretch = range(self._done, min(self._done + interval, end))
        self._done = stretch.stop
        if (loss := self._loss(max(stretch[len(stretch) // 2], span.start + length))) > _MIN_LOSS:
            lost = round(loss * len(stretch))
            self.counts.update(noisy_spectra=len(stretch), noisy_lost_spectra=lost)
        return True

    def _loss(self, spectrum: int) -> float:
        width = _BINS_A_WIDTH * self._step
        shape = Shape(self._band, spectrum, self._dm, width, range(self._band.channels), smear=0.0)
        cutout = self._cutter.cut_one(shape, 0.0, _BINS, self._step)
        return 1 - 1 / levelled(cutout, shape, 1.0, self._cutter.is_allowed).noise
