"""One burst that the user points to, fitted at the recording's own resolution."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.refinement.components import Components, JointFit
from tardis_host.candidates.refinement.cutout import Cutout, gather
from tardis_host.candidates.refinement.fitting import FULL, Fit, fit, in_best_band
from tardis_host.candidates.refinement.levelling import BLOCK_BINS, levelled
from tardis_host.candidates.refinement.patch import Patch
from tardis_host.candidates.refinement.quality import Quality, quality
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.arrays import Bools, Floats
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

REACH_S = 0.05  # from the time that is given, within which the burst is sought
MIN_SNR = 6.0
_WIDEST_S = 0.13  # of the boxcars that seek it; the fit may grow from there
_SEEK_BINS, _FIT_BINS, _SWEEP_BINS, _MAX_PASSES = 256, 1024, 256, 7
_WINDOW_S, _MAX_WINDOW_BINS = 0.05, 4096
_CHOOSING_BINS, _CHOOSING_BANDS = 1024, 64
_WINDOWS, _MAX_CELLS = 8, 1 << 23  # in a cutout, whose other samples give the level


class Request(NamedTuple):
    """`time` and `window` are in spectra."""

    time: float
    dm: float
    is_dm_fixed: bool = False
    components: int | None = None
    window: float | None = None
    channel_dm: float | None = None  # at which each channel was dedispersed within itself


@dataclass(frozen=True)
class BurstFit:
    """Components are in order of time. Values are in σ of `patch`, unless they say otherwise."""

    patch: Patch  # dedispersed at the fitted DM
    rows: slice  # those of the patch that were fitted
    components: list[Fit]  # each in the part of the band that holds it
    images: Floats  # (component, row, band) of the model
    snr: float
    quality: Quality
    sample_sigma: float  # σ of the patch, over the white noise of one sample in one channel
    fluences: Floats  # each component's, in σ × bins, averaged over the usable band
    fluence_covariance: Floats
    sweep: Patch  # not dedispersed

    @property
    def strongest(self) -> Fit:
        return max(self.components, key=lambda one: one.snr)

    @property
    def peak(self) -> float:
        """Of the model as it was recorded, averaged over the usable band."""
        usable = self.patch.weights[self.rows].max(axis=0)
        return float((self.images.sum(axis=0) @ usable).max() / usable.sum())


class BurstFitter:
    def __init__(self, spectra: BeamSpectra, band: Band, is_allowed: Bools) -> None:
        self._spectra, self._band, self._is_allowed = spectra, band, is_allowed

    def fit(self, request: Request) -> BurstFit:
        left = abs(request.dm - (request.channel_dm or request.dm)) / max(request.dm, 1e-9)
        smears = [1.0, 0.0] if request.channel_dm is None else [min(left, 1), 1.0]
        noise, single = self._single(request, smears[0])
        window, is_dm_free = self._window(single, request), not request.is_dm_fixed
        # The components are chosen on fewer cells, which is far quicker.
        patch, rows = self._window_patch(window, noise, _CHOOSING_BINS)
        start = replace(single.shape, smear=smears[0], is_square=False)
        best = JointFit(patch.in_bands(_CHOOSING_BANDS), rows, single.snr).best(
            start, request.dm, smears[1], request.components, is_dm_free
        )
        window = replace(window, channels=start.channels).tilted(best.shapes[0].dm).in_whole_band()
        most = min(_MAX_WINDOW_BINS, _MAX_CELLS // 2 // self._band.channels)
        patch, rows = self._window_patch(window, noise, most)
        return self._result(patch, rows, best, single.snr, is_dm_free)

    def _patch(self, shape: Shape, snr: float, bins: int, step: int = 0) -> Patch:
        gather([cutout := Cutout(shape, bins, step)], self._spectra)
        return levelled(cutout, shape, snr, self._is_allowed)

    def _single(self, request: Request, smear: float) -> tuple[float, Fit]:
        """The search's fit of one pulse to the highest peak nearby, and the noise that it met."""
        band, peaks = self._band, []
        widest = min(_WIDEST_S / band.sample_s, len(self._spectra.span) / (2 * BLOCK_BINS))
        for step in (2**n for n in range(max(round(math.log2(widest)), 1))):
            shape = Shape(band, request.time, request.dm, step, range(band.channels), smear=smear)
            profile = self._patch(shape, MIN_SNR, _SEEK_BINS, step).profile(shape)
            offsets = step * (np.arange(_SEEK_BINS) - _SEEK_BINS // 2)
            is_near = np.abs(offsets) <= max(REACH_S / band.sample_s, step)
            for width in 1, 2:
                sigmas = profile.smoothed(width).sigmas * is_near
                time = shape.time + float(offsets[sigmas.argmax()])
                peaks.append(Fit(replace(shape, time=time, width=width * step), sigmas.max()))
        best = max(peaks, key=lambda one: one.snr)
        for left in reversed(range(_MAX_PASSES)):
            patch = self._patch(best.shape, best.snr, _FIT_BINS)
            best = fit(patch, best.shape, smear, not left, FULL)
            if not best.snr >= MIN_SNR:
                raise TardisError(
                    f"there is no burst of S/N {MIN_SNR:g} or more within {REACH_S:g} s of that "
                    "time, near that DM: give the time at the band's top edge, as `search` lists it"
                )
            if patch.suits(best.shape):
                break
        return patch.noise, best

    def _window(self, single: Fit, request: Request) -> Shape:
        """A square pulse at the given DM that covers the samples to fit."""
        shape = single.shape
        centred = shape.tilted(request.dm)
        early, late = (edge - centred.arrivals for edge in shape.extent(single.snr))
        first, last = early[shape.channels].min(), late[shape.channels].max()
        usual = min(_WINDOW_S / self._band.sample_s, _CHOOSING_BINS, len(self._spectra.span) / 4)
        width = max(request.window or max(usual, last - first + 4 * shape.length), 2 * BLOCK_BINS)
        time = centred.time + min((first + last) / 2, width / 4)
        return Shape(
            self._band, time, request.dm, width, range(self._band.channels), is_square=True
        )

    def _window_patch(self, window: Shape, noise: float, most: int) -> tuple[Patch, slice]:
        """In units of the noise that the burst meets. The levelling's is that of the window."""
        step = math.ceil(window.width / most)
        count = math.ceil(window.width / step)
        bins = max(min(max(_WINDOWS * count, 1024), _MAX_CELLS // self._band.channels), 3 * count)
        patch = self._patch(
            window, MIN_SNR, bins := bins // (2 * BLOCK_BINS) * 2 * BLOCK_BINS, step
        )
        sigmas = patch.values / np.sqrt(patch.weights.clip(1e-6))
        changes = np.diff(sigmas, axis=0)[(patch.off[1:] > 0) & (patch.off[:-1] > 0)]
        if not changes.any():
            raise TardisError("no noise was recorded beside the burst: give a shorter --window")
        white = math.sqrt(np.mean(np.square(changes), dtype=np.float64) / 2)
        patch = replace(patch, values=patch.values / np.float32(white * noise), noise=noise)
        return patch, slice(first := (bins - count) // 2, first + count)

    def _result(
        self, patch: Patch, rows: slice, best: Components, snr: float, is_dm_free: bool
    ) -> BurstFit:
        joint = JointFit(patch, rows, snr)
        best = joint.solved(best.shapes, is_dm_free, best.is_scattered)
        best = replace(best, shapes=tuple(sorted(best.shapes, key=lambda one: one.time)))
        images, own = joint.images(best.shapes), []
        for shape, others in zip(best.shapes, images.sum(axis=0) - images, strict=True):
            (values := patch.values.copy())[rows] -= others * patch.weights[rows]
            own.append(in_best_band(replace(patch, values=values), shape))
        strongest_first = [one.shape for one in sorted(own, key=lambda one: -one.snr)]
        # Free amplitudes gain a little from noise alone.
        snr = math.sqrt(max(best.score - len(own) * (len(joint.edges) - 2), 0))
        found = quality(patch, strongest_first, snr, self._spectra)
        errors = found.error_scale * joint.errors(best, is_dm_free)
        fluences, covariance = joint.fluences(best.shapes)
        return BurstFit(
            patch,
            rows,
            [
                replace(one, errors=tuple(row))
                for one, row in zip(own, errors.tolist(), strict=True)
            ],
            images,
            snr,
            found,
            patch.noise / math.sqrt(patch.cutout.step),
            fluences,
            found.error_scale**2 * covariance,
            self._sweep(patch.shape),
        )

    def _sweep(self, window: Shape) -> Patch:
        sweep = window.dm * window.sweep_per_dm
        step = math.ceil((1.2 * sweep + 2 * window.width) / _SWEEP_BINS)
        flat = replace(window, time=window.time + sweep / 2, dm=0.0, width=0.0)
        return self._patch(flat, MIN_SNR, _SWEEP_BINS, step)
