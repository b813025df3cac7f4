"""A candidate's waterfall, and the views of it that its plot shows."""

import math
from dataclasses import replace

import numpy as np

from tardis_host.candidates.candidate import Candidate, Image
from tardis_host.candidates.refinement.patch import Patch
from tardis_model.arrays import Floats, Ints
from tardis_model.survey.band import Band

WATERFALL_BINS, _SUB_BANDS = 384, 64
_SHOWN_BINS = 48  # either side of the burst, which is three to eight long
_MAX_ON_BINS, _MAX_OFFSET_BINS = 12, 3
_PIXEL_SNR = 2.4  # at which the eye follows a line of pixels through noise
_FEWEST_ROWS, _ENOUGH_ROWS = 8, 16
_DM_STEPS, _DM_REACH_WIDTHS = 65, 14


def with_waterfall(candidate: Candidate, patch: Patch) -> Candidate:
    bands = patch.values.shape[1]
    starts = np.unique(np.arange(_SUB_BANDS) * bands // _SUB_BANDS)
    sums, weights = (np.add.reduceat(one.T, starts) for one in (patch.values, patch.weights))
    sigmas = sums / np.sqrt(np.maximum(weights.max(axis=1, keepdims=True), 1))
    if candidate.smear is not None and (snr := patch.snr(patch.shape)) > 0:
        # The fit had more samples to say how far from white the noise is.
        sigmas *= np.clip(candidate.snr / snr, 1, patch.noise)
    bin_s = patch.cutout.step * patch.shape.band.sample_s
    return replace(candidate, waterfall=Image.of(sigmas), bin_s=bin_s)


class Waterfall:
    """Every view is in σ of the noise, and NaN where all its channels were masked."""

    def __init__(self, candidate: Candidate, band: Band) -> None:
        assert candidate.waterfall is not None
        self._candidate, self._band = candidate, band
        self._values = candidate.waterfall.values.astype(np.float64)
        rows, bins = self._values.shape
        self._edges_mhz = np.linspace(band.high_mhz, band.low_mhz, rows + 1)
        self._is_live = np.asarray(self._values.any(axis=1))
        self._middle = bins // 2
        self._shown = self._middle + np.arange(-_SHOWN_BINS, _SHOWN_BINS + 1)

        low_mhz, high_mhz = candidate.low_mhz or band.low_mhz, candidate.high_mhz or band.high_mhz
        slack_mhz = band.channel_mhz / 2
        self._lit = np.flatnonzero(
            (self._edges_mhz[:-1] > low_mhz + slack_mhz)
            & (self._edges_mhz[1:] < high_mhz - slack_mhz)
        )
        if not len(self._lit):
            self._lit = np.arange(rows)
        self._lit_noise = math.sqrt(max(self._is_live[self._lit].sum(), 1))
        self._profile = self._values[self._lit].sum(axis=0) / self._lit_noise
        self._on = max(
            (
                range(first, first + width)
                for width in range(1, _MAX_ON_BINS + 1)
                for offset in range(-_MAX_OFFSET_BINS, _MAX_OFFSET_BINS + 1)
                for first in [self._middle + offset - width // 2]
            ),
            key=self._snr,
        )
        lags = np.arange(-2 * len(self._on), 2 * len(self._on) + 1)
        bells = (np.exp(-((lags / (part * len(self._on))) ** 2)) for part in (0.3, 0.4, 0.55, 0.7))
        self._bell = max(
            (bell / np.linalg.norm(bell) for bell in bells),
            key=lambda bell: np.convolve(self._profile, bell, "same")[self._on].max(),
        )

    @property
    def times_ms(self) -> Floats:
        """Of each bin of a `profile`, from the candidate's time."""
        return self._ms(self._shown)

    def profile(self, is_smoothed: bool) -> Floats:
        """Over the part of the band that holds the burst; smoothed, by the best Gaussian for it."""
        profile = self._smoothed(self._profile) if is_smoothed else self._profile
        return np.asarray(profile[self._shown])

    def picture(self) -> tuple[Floats, Floats, Floats]:
        """The edges in ms and in MHz, and pixels large enough for the burst to show in each."""
        step, rows = self._pixels()
        reach = (_SHOWN_BINS + _MAX_ON_BINS) // step + 1
        edges = self._on.start + step * np.arange(-reach, reach + 2)
        columns = np.add.reduceat(self._values, edges, axis=1)[:, :-1] / math.sqrt(step)
        return self._ms(edges, -0.5), self._edges_mhz[rows], self._by_rows(columns, rows)

    def spectrum(self) -> tuple[Floats, Floats]:
        """The edges in MHz, and the burst's S/N between them."""
        rows = self._pixels()[1]
        during = self._values[:, self._on].sum(axis=1, keepdims=True) / math.sqrt(len(self._on))
        return self._edges_mhz[rows], self._by_rows(during, rows)[:, 0]

    def dm_plane(self, max_searched: float) -> tuple[Floats, Floats, Floats]:
        """Nearby DMs, the smoothed profile at each, and its peak at about the burst's time.

        Each sweep turns about the middle of the burst's band, so that its peak stays in place.
        """
        one, lit = self._candidate, self._lit
        edges = self._band.delay_s(1.0, self._edges_mhz[lit[0] : lit[-1] + 2]) / one.bin_s
        bins_per_dm, sweep = (edges[:-1] + edges[1:]) / 2, edges[-1] - edges[0]
        reach = _DM_REACH_WIDTHS * max(len(self._on), 2) / sweep
        # Where the sweep is short beside the burst, that reach would dwarf the whole search.
        highest = max(max_searched, 2 * one.dm, one.dm + 3 * (one.dm_error or 0)) or reach
        dms = np.linspace(max(one.dm - reach, 0), min(one.dm + reach, highest), _DM_STEPS)
        shifts = np.outer(bins_per_dm - bins_per_dm.mean(), dms - one.dm)
        plane, bins = np.zeros((len(dms), len(self._shown))), np.arange(self._values.shape[1])
        for series, shift in zip(self._smoothed(self._values[lit]), shifts, strict=True):
            plane += np.interp(shift[:, None] + self._shown, bins, series) / self._lit_noise
        is_near = np.abs(self._shown - np.mean(self._on)) <= len(self._on)
        return dms, plane, plane[:, is_near].max(axis=1)

    def _snr(self, bins: range) -> float:
        return float(self._profile[bins].sum()) / math.sqrt(len(bins))

    def _ms(self, bins: Ints, offset: float = 0.0) -> Floats:
        return np.asarray(1e3 * self._candidate.bin_s * (bins - self._middle + offset))

    def _smoothed(self, series: Floats) -> Floats:
        return np.apply_along_axis(np.convolve, -1, series, self._bell, "same")

    def _pixels(self) -> tuple[int, Ints]:
        """The bins in a pixel, and the sub-band at each pixel's edge."""
        rows = len(self._values)
        wanted = (self._snr(self._on) / _PIXEL_SNR) ** 2 * rows / len(self._lit)
        # Resolving the burst in time comes first, if that leaves enough sub-bands.
        step = min(math.ceil(len(self._on) * _ENOUGH_ROWS / max(wanted, 1)), len(self._on))
        wanted *= step / len(self._on)
        size = 2 ** math.ceil(math.log2(rows / min(max(wanted, _FEWEST_ROWS), rows)))
        return step, np.linspace(0, rows, -(-rows // size) + 1).round().astype(np.int64)

    def _by_rows(self, columns: Floats, edges: Ints) -> Floats:
        live = np.add.reduceat(self._is_live.astype(np.float64), edges[:-1])[:, None]
        return np.add.reduceat(columns, edges[:-1]) / np.sqrt(np.where(live, live, np.nan))
