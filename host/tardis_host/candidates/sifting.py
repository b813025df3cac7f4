"""From the detector's events to one candidate a burst.

A burst raises events at many DMs and times. Strongest first, each burst claims the weaker events
that its own signal could have raised. What it cannot explain is another burst, however close.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.events import Detections
from tardis_host.candidates.flags import LOWEST_DM, is_at_lowest_dm
from tardis_model.arrays import Bools, Floats, Ints
from tardis_model.detection.detector import WIDTHS
from tardis_model.planning.plan import Plan
from tardis_model.survey.band import Band

MAX_CANDIDATES, _MORE_A_SECOND = 5000, 2
_SUB_BANDS = 16
_NOISE_ALLOWANCE = 5.0  # what noise may add to the signal that leaks into another trial
_PATCHINESS = 4.0  # a burst may have all of its signal in a quarter of the band
_SHAPE_ALLOWANCE = 1.3
# A bright burst also disturbs the running levels, by this share of its S/N for this many samples.
_HALO_SHARE, _HALO_SAMPLES = 0.01, 512
_FAR_WIDTHS = 6  # sweeps that differ by so many of their widths have room for a valley between
_RIDGE = (0.3, 0.7)  # of the way from one DM to another


class _Sweeps:
    """Where each event lies in each sub-band, in samples. `summed` is (event, sub-band)."""

    def __init__(
        self, band: Band, dm: Floats, centre: Floats, width: Floats, summed: Bools
    ) -> None:
        self._summed = summed
        edges_mhz = np.linspace(band.high_mhz, band.low_mhz, _SUB_BANDS + 1)
        self._delay = band.delay_s(1.0, edges_mhz) / band.sample_s
        self._smear = np.diff(self._delay) * _SUB_BANDS / band.channels
        self._dm, self._centre, self._width = dm, centre, width
        self._end = centre + dm * self._delay[-1]

    def near(self, burst: int, others: Ints) -> Ints:
        """Those whose sweeps cross the burst's or pass close by."""
        top, bottom = (edge[others] - edge[burst] for edge in (self._centre, self._end))
        apart = np.where(top * bottom < 0, 0, np.minimum(np.abs(top), np.abs(bottom)))
        smear = self._smear[-1] * (self._dm[burst] + self._dm[others])
        widths = np.maximum(8 * self._width[burst], self._width[others])
        return np.asarray(others[apart < _HALO_SAMPLES + widths + smear])

    def is_far(self, burst: int, others: Ints) -> NDArray[np.bool_]:
        smear = self._smear[-1] * (self._dm[burst] + self._dm[others])
        widths = self._width[burst] + self._width[others] + smear
        apart = np.abs(self._dm[others] - self._dm[burst]) * self._delay[-1]
        return np.asarray(apart > _FAR_WIDTHS * widths)

    def leak(self, burst: int, others: Ints, tail: float) -> Floats:
        """The most of the burst's S/N that each other event could hold, as a share.

        The burst is taken as flat across its width, with wings that fall by e every `tail`.
        """
        gap = (self._dm[others, None] - self._dm[burst]) * self._delay
        gap += self._centre[others, None] - self._centre[burst]
        middle, slide = np.abs(gap[:, 1:] + gap[:, :-1]) / 2, np.abs(np.diff(gap))
        core = np.hypot(self._width[burst], self._dm[burst] * self._smear)
        window = np.hypot(self._width[others, None], self._dm[others, None] * self._smear)
        fall = tail + core / 8

        def up_to(edge: Floats) -> Floats:
            beyond = np.maximum(np.abs(edge) - core / 2, 0)
            area = np.minimum(np.abs(edge), core / 2) - fall * np.expm1(-beyond / fall)
            return np.asarray(np.sign(edge) * area)

        reach = (window + slide) / 2
        caught = (up_to(middle + reach) - up_to(middle - reach)) / core * window / (2 * reach)
        own, theirs = self._summed[burst], self._summed[others]
        caught, parts = caught * theirs, np.sqrt(own.sum() * theirs.sum(axis=1))
        patchy = _PATCHINESS * caught.sum(axis=1) / parts
        share = np.minimum(_SHAPE_ALLOWANCE * caught.max(axis=1), patchy)
        return np.asarray(share * np.sqrt(core[own].mean() / window.mean(axis=1, where=theirs)))


def _ridge(dm: float, far_dms: Floats, dms: Floats, snrs: Floats, tried: Floats) -> Floats:
    """The highest of `snrs` on the way from `dm` to each of `far_dms`; infinite if none was tried.

    A burst's S/N only falls with the error in DM, so an event far above that is another's.
    """
    order = np.argsort(dms)
    edges = np.sort(dm + np.outer(far_dms - dm, _RIDGE))
    spans = np.searchsorted(dms[order], edges)
    peaks = np.maximum.reduceat(np.append(snrs[order], 0), spans.ravel())[::2]
    heights = np.where(np.diff(spans)[:, 0], peaks, snrs.min())
    return np.where(np.diff(np.searchsorted(tried, edges))[:, 0], heights, np.inf)


@lru_cache(maxsize=1)
def _summed(plan: Plan) -> Bools:
    """Whether each trial has channels in each sub-band."""
    channels = plan.runs.channels
    parts = [trial.channels or range(channels) for trial in plan.trials]
    ends = np.array([(part.start, part.stop) for part in parts]) * _SUB_BANDS / channels
    return np.asarray(
        (ends[:, :1] < np.arange(_SUB_BANDS) + 1) & (ends[:, 1:] > np.arange(_SUB_BANDS))
    )


def sift(found: Detections, plan: Plan, offset_s: float) -> tuple[dict[int, Candidate], int]:
    """Each burst by its best event, strongest first, and the events left past the most."""
    band = plan.survey.band
    dms = np.array([trial.dm for trial in plan.trials])
    template = np.array([trial.pulse.width_s for trial in plan.trials]) / band.sample_s
    order = np.lexsort((found.boxcar, found.trial, found.centre))
    centre, snr = found.centre[order], found.snr[order]
    trial, boxcar = found.trial[order], found.boxcar[order]
    width = template[trial] + boxcar - plan.runs.steps[trial]
    coarsest = plan.runs.tiers[-1].step
    dm, tried, weakest = dms[trial], np.unique(dms), snr.min(initial=np.inf)
    sweeps = _Sweeps(band, dm, centre, np.maximum(width, 1), _summed(plan)[trial])
    most = MAX_CANDIDATES + _MORE_A_SECOND * centre.max(initial=0) * band.sample_s
    sweep_per_dm = band.sweep_s(1.0) / band.sample_s
    reach = 2 * sweep_per_dm * dms.max() + 2 * _HALO_SAMPLES + 8 * width.max(initial=0)

    def seconds(samples: float) -> float:
        return offset_s + float(samples) * band.sample_s

    candidates: dict[int, Candidate] = {}
    free: NDArray[np.bool_] = np.ones(len(snr), np.bool_)
    for burst in np.argsort(-snr, kind="stable").tolist():
        if not free[burst]:
            continue
        if len(candidates) >= most:
            break
        first, end = np.searchsorted(centre, [centre[burst] - reach, centre[burst] + reach])
        others = sweeps.near(burst, first + np.flatnonzero(free[first:end]))
        # A burst that fills the widest boxcars may be far wider than they are.
        tail = width[burst] * (4 if boxcar[burst] >= WIDTHS[-2] * coarsest else 1)
        # The running levels take more from a wide boxcar's S/N than from a narrow one's.
        taken = boxcar[burst] / (WIDTHS[-1] * coarsest)
        share = sweeps.leak(burst, others, tail) * (1 + taken) + _HALO_SHARE
        allowance = min(_NOISE_ALLOWANCE, 0.7 * snr[burst])
        is_claimed = snr[others] <= share * snr[burst] + allowance
        above_halo = snr[others] - _HALO_SHARE * snr[burst] - allowance
        if (is_odd := is_claimed & (above_halo > weakest) & sweeps.is_far(burst, others)).any():
            around = sweeps.near(burst, np.arange(first, end))
            far_dms, place = np.unique(dm[others[is_odd]], return_inverse=True)
            ridge = _ridge(dm[burst], far_dms, dm[around], snr[around], tried)
            is_claimed[is_odd] = above_halo[is_odd] <= ridge[place]
        claimed = others[is_claimed]
        members = np.union1d(claimed, [burst])
        free[members] = False
        own_sweep = sweep_per_dm * _summed(plan)[trial[burst]].mean()
        is_lowest = is_at_lowest_dm(dm[burst], width[burst], dms, own_sweep)
        candidates[int(order[burst])] = Candidate(
            time_s=seconds(centre[burst]),
            dm=float(dm[burst]),
            snr=float(snr[burst]),
            width_s=float(width[burst]) * band.sample_s,
            trial=int(trial[burst]),
            boxcar=int(boxcar[burst]),
            events=len(members),
            first_s=seconds((centre - width / 2)[members].min()),
            last_s=seconds((centre + width / 2)[members].max()),
            flag=LOWEST_DM if is_lowest else "",
            claimed=found.some(order[members]),
        )
    return candidates, int(free.sum())
