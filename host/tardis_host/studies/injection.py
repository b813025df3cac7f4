"""Drawing bursts at random, sharing them among searches of the data, and seeing which are found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.candidates.result import SearchResult
from tardis_host.pipeline.batch.jobs import Job
from tardis_host.pipeline.recovery import recovered
from tardis_host.recordings.injected import Injected, Injection
from tardis_model.errors import TardisError
from tardis_model.planning.cells import cell_count
from tardis_model.survey.limits import check_range
from tardis_model.survey.pulse import Pulse

MAX_COUNT = 100_000
# Closer than all of these, bursts would raise the search's running baseline for each other.
GAP_SPECTRA, _GAP_S, _GAP_WIDTHS = 2048, 1.0, 16
_FILL = 0.7  # of the data that bursts and their gaps may take, so that their times are random
_SNR_RATIOS = (0.6, 4.0)  # to the threshold
_WIDE_SAMPLES, _WIDE_S = 16, 0.02

Range = tuple[float, float]


@dataclass(frozen=True)
class Population:
    """The ranges that bursts are drawn from. One that is None is chosen to suit the search."""

    snr: Range | None = None
    dm: Range | None = None
    width_s: Range | None = None
    scattering_s: Range = (0.0, 0.0)  # at mid-band
    band_fraction: Range = (1.0, 1.0)

    def __post_init__(self) -> None:
        for fraction in self.band_fraction:
            check_range("the fraction of the band that a burst fills", fraction, 1e-4, 1)
        if not all(self.snr or ()) or not all(self.width_s or ()):
            raise TardisError("a burst's S/N and width must be above 0")

    def draw(self, job: Job, random: np.random.Generator) -> Injection:
        """One burst, at time 0."""

        def logarithmic(ends: Range) -> float:
            low, high = ends
            return float(low * (high / low) ** random.random() if low else high * random.random())

        band, threshold, length_s = job.recording.band, job.request.options.snr, _length_s(job)
        lowest, highest = job.survey.grid.dm_range
        highest = max(min(highest, length_s / 2 / band.sweep_s(1.0)), lowest)
        dm = random.uniform(*self.dm or (lowest, highest))
        widest_s = min(max(_WIDE_SAMPLES * band.sample_s, _WIDE_S), length_s / 16)
        pulse = Pulse(
            logarithmic(self.width_s or (band.sample_s, widest_s)),
            scattering_s=logarithmic(self.scattering_s),
            scattering_mhz=(band.low_mhz + band.high_mhz) / 2,
            profile="gaussian",
        )
        cell_count(job.stored.band, pulse, dm)  # refuses a burst that is too large to hold
        snr = logarithmic(self.snr or (_SNR_RATIOS[0] * threshold, _SNR_RATIOS[1] * threshold))
        whole_mhz = band.high_mhz - band.low_mhz
        lit_mhz = whole_mhz * random.uniform(*self.band_fraction)
        low_mhz = band.low_mhz + (whole_mhz - lit_mhz) * random.random()
        return Injection(
            dm, 0.0, snr, pulse, low_mhz, low_mhz + lit_mhz, job.survey.smear_share(dm)
        )


class Outcome(NamedTuple):
    burst: Injection
    candidate: Candidate | None
    file: str
    search: int  # the number of the search that held it

    @property
    def is_found(self) -> bool:
        return self.candidate is not None and not self.candidate.flag


def injection_jobs(jobs: Sequence[Job], population: Population, count: int, seed: int) -> list[Job]:
    """Searches that hold `count` bursts between them. Data that are short are searched again."""
    check_range("the number of bursts", count, 1, MAX_COUNT)
    random, lengths_s = np.random.default_rng(seed), np.array([_length_s(job) for job in jobs])
    counts = np.diff(np.rint(count * np.cumsum([0, *lengths_s]) / lengths_s.sum())).astype(int)
    return [
        replace(job, recording=job.request.reading.apply(Injected(job.stored, own)), injections=own)
        for job, wanted in zip(jobs, counts, strict=True)
        for own in _placed(job, [population.draw(job, random) for _ in range(wanted)], random)
    ]


def outcomes(jobs: Sequence[Job], results: Sequence[SearchResult | None]) -> list[Outcome]:
    """One for each burst of the searches that have a result."""
    return [
        Outcome(burst, recovered(burst, result.candidates, result.band), result.name, number)
        for number, (job, result) in enumerate(zip(jobs, results, strict=True))
        if result
        for burst in job.injections
    ]


def _length_s(job: Job) -> float:
    if job.recording.length is None:
        raise TardisError(f"{job.recording.name} can be read only once: save it to a file first")
    return job.recording.length * job.recording.band.sample_s


def _placed(
    job: Job, bursts: Sequence[Injection], random: np.random.Generator
) -> Iterator[tuple[Injection, ...]]:
    """The bursts of each search, at random times that keep them apart and wholly in the data."""
    band, length_s = job.recording.band, _length_s(job)

    def spread(held: list[Injection], used_s: float) -> tuple[Injection, ...]:
        shifts_s = job.recording.offset_s + np.sort(random.uniform(0, length_s - used_s, len(held)))
        return tuple(
            replace(one, time_s=one.time_s + float(shift_s))
            for one, shift_s in zip(held, shifts_s, strict=True)
        )

    held: list[Injection] = []
    used_s = next_s = 0.0
    for burst in bursts:
        first_s, end_s = burst.span_s(band)
        if (span_s := end_s - first_s) > length_s:
            raise TardisError(
                f"a burst at DM {burst.dm:.4g} lasts {span_s:.3g} s, and only {length_s:.3g} s of "
                f"{job.recording.name} are searched: inject lower DMs, widths or scattering"
            )
        if held and next_s + span_s > _FILL * length_s:
            yield spread(held, used_s)
            held, next_s = [], 0.0
        held.append(replace(burst, time_s=next_s - first_s))
        used_s, width_s = next_s + span_s, burst.pulse.broadened_width_s(band)
        next_s = used_s + max(GAP_SPECTRA * band.sample_s, _GAP_S, _GAP_WIDTHS * width_s)
    if held:
        yield spread(held, used_s)
