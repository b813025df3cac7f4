"""What a user may choose about a search."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

from tardis_host.candidates.refinement.refiner import Refiner
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import MAX_CLIP_SPECTRA, Conditioning, slowness_for
from tardis_model.detection.events import DEFAULT_SNR, MIN_FIRST_SNR
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan
from tardis_model.survey.band import Band
from tardis_model.survey.limits import check_range, coerce_int, coerce_tuple
from tardis_model.survey.survey import Survey

_SNR_RANGE = (3, 1000)
_SAFE_DM = 50.0
_MIN_NIBBLE_CHANNELS = 32  # in fewer, 4-bit samples cannot hold a burst of S/N 20
_FIRST_SHARE, _FIRST_SNRS = 0.7, (MIN_FIRST_SNR, 10.0)
_NOISE_SUMS_A_SECOND = 0.7  # that may pass by chance; boxcars make about two candidates of them


@dataclass(frozen=True)
class SearchOptions:
    """How to search. These are the options of the `search` command.

    - `snr`: the least S/N of a candidate, from 3 to 1000.
    - `mask`: channels to leave out, counted after any averaging. Channel 0 is the highest in
      frequency.
    - `zero_dm`: whether to subtract each spectrum's mean, against broadband RFI.
    - `clip`: whether to clip short impulses that light the whole band at once.
    - `plots`: how many of the best candidates the command plots. The library plots none.
    - `refine`: whether to fit each candidate to the raw samples.
    """

    snr: float = DEFAULT_SNR
    mask: tuple[int, ...] = ()
    zero_dm: bool = False
    clip: bool = True
    plots: int = 12
    refine: bool = True

    def __post_init__(self) -> None:
        check_range("snr", self.snr, *_SNR_RANGE)
        coerce_int(self, "plots", "", 0, math.inf)
        coerce_tuple(self, "mask", "")
        for channel in self.mask:
            check_range("each channel of mask", channel, -math.inf, math.inf)

    def first_snr(self, plan: Plan) -> float:
        """The chain's least S/N. Refinement may raise one, but cannot take on all of noise's."""
        if not self.refine:
            return self.snr
        sums_a_second = float((1 / plan.runs.steps).sum()) / plan.survey.band.sample_s
        of_noise = -NormalDist().inv_cdf(min(_NOISE_SUMS_A_SECOND / sums_a_second, 0.5))
        wanted = min(_FIRST_SHARE * self.snr, _FIRST_SNRS[1])
        return min(max(wanted, of_noise, _FIRST_SNRS[0]), self.snr)

    def refiner(self, plan: Plan, spectra: BeamSpectra, offset_s: float = 0.0) -> Refiner:
        settings = self.conditioning(plan.survey.band, plan.survey)
        return Refiner(plan, settings, spectra, self.snr, self.refine, offset_s)

    def conditioning(self, band: Band, survey: Survey | None = None) -> Conditioning:
        """A `survey` adds what its widest bursts and its engine need."""
        if outside := [channel for channel in self.mask if not 0 <= channel < band.channels]:
            raise TardisError(
                f"the mask lists channel {outside[0]}, but the channels are 0 to "
                f"{band.channels - 1}: use a mask made for this band"
            )
        if len(set(self.mask)) == band.channels:
            raise TardisError("the mask lists every channel: leave some to search")
        # Only a burst wider than half its sweep can be taken for an impulse. So at this DM or
        # more, clipping a quarter of the sweep takes at most a third of any burst.
        sweep = band.sweep_s(_SAFE_DM) / band.sample_s
        longest = min(max(round(sweep / 4), 1), MAX_CLIP_SPECTRA)
        settings = Conditioning(band.channels, longest * self.clip, self.zero_dm, tuple(self.mask))
        if survey is None:
            return settings
        if (bits := survey.engine.conditioned_bits) < 8 and band.channels < _MIN_NIBBLE_CHANNELS:
            raise TardisError(
                f"a burst would overflow 4-bit samples in under {_MIN_NIBBLE_CHANNELS} channels, "
                f"and there are {band.channels}: remove [engine] conditioned_bits"
            )
        return replace(settings, slowness=slowness_for(survey.widest_spectra), bits=bits)
