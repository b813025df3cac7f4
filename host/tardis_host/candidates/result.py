"""What a search of one recording found."""

from dataclasses import dataclass

import numpy as np

from tardis_host.candidates.candidate import Candidate, Image
from tardis_model.survey.band import Band

_LOSSES = {
    "dropped_spectra": "never recorded, or padded",
    "clipped_spectra": "clipped as impulses",
    "upset_spectra": "after sudden changes",
}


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
    searched: Image  # (channel, stretch of time): the share of spectra in which it was searched
    user_mask: tuple[int, ...]
    counts: dict[str, int]
    dms: tuple[float, ...] = ()  # of the trials, in order and with no repeats
    bandpass: Image | None = None  # (1, channel): the mean sample

    @property
    def duration_s(self) -> float:
        return self.spectra * self.band.sample_s

    @property
    def unsearched_s(self) -> dict[str, float]:
        """The sky that was not searched, by cause. A part of the band counts as its share."""
        causes = {
            cause: self.counts.get(name, 0) * self.band.sample_s for name, cause in _LOSSES.items()
        }
        searched = self.searched.values.mean(axis=1)
        by_user = np.isin(np.arange(len(searched)), self.user_mask)
        recorded_s = self.duration_s - causes[_LOSSES["dropped_spectra"]]
        causes["masked by the user"] = recorded_s * by_user.mean()
        left_out = (recorded_s - searched * self.duration_s)[~by_user].sum() / len(searched)
        causes["masked by the search"] = float(left_out)
        return {
            cause: seconds for cause, seconds in causes.items() if seconds > self.band.sample_s / 2
        }

    @property
    def warnings(self) -> list[str]:
        """What the user should know before trusting the candidates."""
        notes = []
        if (share := float(self.searched.values.mean())) < 0.5:
            notes.append(
                f"only {share:.0%} of the samples were searched; the rest were masked, constant "
                "or never recorded"
            )
        if dropped := self.counts["dropped_events"]:
            notes.append(f"{dropped:,} of the weakest events were dropped: there were too many")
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
