"""What a search of one recording found."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tardis_host.candidates.candidate import Candidate, Image
from tardis_host.candidates.losses import lost_sensitivity
from tardis_model.survey.band import Band


@dataclass(frozen=True)
class SearchedBeam:
    """What lists and plots need to know of a beam and its search."""

    name: str
    source_name: str
    start_mjd: float | None  # of the first spectrum searched
    offset_s: float  # from the start of the file to that spectrum
    band: Band
    dm_range: tuple[float, float]  # as asked for: the last trial may lie a little beyond


@dataclass(frozen=True)
class SearchResult(SearchedBeam):
    """`candidates` are strongest first."""

    path: str  # absolute; empty for an array or a pipe
    spectra: int
    engine: str
    snr: float
    trials: int
    plots: int
    candidates: tuple[Candidate, ...]
    searched: Image  # (channel, stretch of time): the fraction of spectra in which it was searched
    user_mask: tuple[int, ...]
    counts: dict[str, int]
    dms: tuple[float, ...] = ()  # of the trials, in order and with no repeats
    bandpass: Image | None = None  # (1, channel): the mean sample

    @property
    def duration_s(self) -> float:
        return self.spectra * self.band.sample_s

    @property
    def unsearched_s(self) -> dict[str, float]:
        """The data that were not searched, by cause. A part of the band counts as its fraction.

        No sample is counted twice, so the total is at most the duration.
        """
        searched, counts = self.searched.values.mean(axis=1), Counter(self.counts)
        by_user = np.isin(np.arange(len(searched)), self.user_mask)
        recorded = self.spectra - counts["dropped_spectra"]
        active = float(searched.mean()) * self.spectra / max(recorded, 1)
        missing = counts["missing_samples"] / len(searched)
        causes = {
            "never recorded, or padded": counts["dropped_spectra"] + missing,
            "masked by the user": recorded * by_user.mean(),
            "masked by the search": recorded * (1 - active - by_user.mean()),
            "clipped as impulses": counts["clipped_spectra"] * active,
            "after sudden changes": counts["upset_spectra"] * active,
            "too crowded with events": counts["crowded_spectra"] * active,
        }
        totals = np.cumsum(np.maximum([0, *causes.values()], 0)).clip(max=self.spectra)
        return {
            cause: spectra * self.band.sample_s
            for cause, spectra in zip(causes, np.diff(totals).tolist(), strict=True)
            if spectra > 0.5
        }

    @property
    def warnings(self) -> list[str]:
        """What the user should know before trusting the candidates."""
        notes = []
        if (fraction := float(self.searched.values.mean())) < 0.5:
            notes.append(
                f"only {fraction:.0%} of the samples were searched; the rest were masked, constant "
                "or never recorded"
            )
        notes += lost_sensitivity(self.counts, self.spectra, self.band.sample_s)
        if unkept := self.counts.get("unkept_spectra"):
            notes.append(
                f"all {self.duration_s:.6g} s were searched, but there was room to keep only the "
                f"first {(self.spectra - unkept) * self.band.sample_s:.6g}: refinement and "
                "the plots stop there"
            )
        if unfitted := self.counts.get("unfitted"):
            notes.append(
                f"{unfitted:,} candidates were not refined, and are listed as the chain saw them"
            )
        if failed := self.counts.get("failed_fits"):
            notes.append(
                f"the fits of {failed:,} candidates failed: they are listed as the chain saw them"
            )
        if filled := self.counts.get("filled_samples"):
            notes.append(
                f"the link lost {filled:,} samples in {self.counts['gaps']:,} gaps, which were "
                "filled with the baseline"
            )
        if resent := self.counts.get("resent_packets"):
            notes.append(f"{resent:,} packets had to be sent again, and none was lost for good")
        if overflowed := self.counts.get("overflowed_packets"):
            notes.append(f"{overflowed:,} packets found the board's input buffer full")
        return notes
