"""Turning a list of files and the user's choices into one job for each observation."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from tardis_host.candidates.result import SearchResult
from tardis_host.engines.choice import Abilities, Engine
from tardis_host.inputs.known_sources import KnownSources
from tardis_host.inputs.masks import Mask
from tardis_host.live.kept import KeptPipe
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import Live, search_recording
from tardis_host.pipeline.survey_choice import TrialChoice, survey_for
from tardis_host.recordings import Reading, Recording
from tardis_host.recordings.grouping import observations
from tardis_host.recordings.injected import Injection
from tardis_host.recordings.joining import Joined
from tardis_host.recordings.opening import open_beams
from tardis_host.support.messages import EXPECTED_ERRORS, explain
from tardis_host.support.progress import planning_progress
from tardis_model.planning.plan import Plan, make_plan
from tardis_model.survey.survey import Survey


@dataclass(frozen=True)
class SearchRequest:
    """The settings for searching each file. With no survey, each file's own band is used."""

    survey: Survey | None = None
    trials: TrialChoice = field(default_factory=TrialChoice)
    reading: Reading = field(default_factory=Reading)
    engine: Engine = field(default_factory=Engine)
    options: SearchOptions = field(default_factory=SearchOptions)
    mask: Mask | None = None
    live: Live | None = None
    abilities: Abilities | None = None  # what the engine supports; used only with no survey
    keep_pipes: bool = False  # save piped input, so it can be read again after the search
    known: KnownSources = field(default_factory=KnownSources)  # these are plotted after new ones
    join: bool = True  # files that are pieces of one observation are searched as one


@dataclass(frozen=True)
class Failure:
    message: str


JobOutcome = SearchResult | Failure


@dataclass(frozen=True)
class Job:
    """The search of one observation. Unless it reads a pipe, it can go to another process."""

    recording: Recording
    stored: Recording  # before averaging
    survey: Survey
    request: SearchRequest
    injections: tuple[Injection, ...] = ()  # the bursts that were added to `recording`

    @property
    def files(self) -> tuple[Path, ...]:
        """The job's input files, or none for a pipe."""
        return self.stored.paths

    def run(self, progress: bool = False) -> JobOutcome:
        try:
            plan, request = _plan(self.survey, progress), self.request
            choices = request.engine, request.options, progress, request.live, request.known
            return search_recording(self.recording, plan, *choices)
        except EXPECTED_ERRORS as error:
            return failure(self.recording.name, error)


@functools.lru_cache(maxsize=1)  # consecutive files nearly always share a survey
def _plan(survey: Survey, progress: bool) -> Plan:
    return make_plan(survey, planning_progress) if progress else make_plan(survey)


def failure(name: str, error: BaseException) -> Failure:
    message = explain(error)
    return Failure(message if name in message else f"{name}: {message}")


def make_jobs(paths: Sequence[str], request: SearchRequest) -> list[Job | Failure]:
    """One job per observation, in the order of `paths`. Split files are joined into one job."""
    band = request.reading.stored_band(request.survey.band) if request.survey else None
    opened: dict[int, Recording] = {}
    jobs: dict[int, Job | Failure] = {}
    for path in paths:
        place = len(opened) + len(jobs)
        try:
            opened.update(enumerate(open_beams(path, request.reading.polarisations, band), place))
        except EXPECTED_ERRORS as error:
            jobs[place] = failure(path, error)
    alone = {place: [one] for place, one in opened.items()}
    for place, parts in (observations(opened) if request.join else alone).items():
        try:
            jobs[place] = _job(parts, request)
        except EXPECTED_ERRORS as error:
            jobs[place] = failure(parts[0].name, error)
    return [jobs[place] for place in sorted(jobs)]


def _job(parts: Sequence[Recording], request: SearchRequest) -> Job:
    stored, reading = parts[0] if len(parts) == 1 else Joined(parts), request.reading
    masked = request.mask.channels(stored) if request.mask else ()
    if request.keep_pipes and stored.length is None:
        stored = KeptPipe(Reading(reading.start_s, reading.duration_s).apply(stored))
        reading = replace(reading, start_s=0.0, duration_s=None)
    recording = reading.apply(stored)
    if masked:
        averaged = {channel // reading.average_channels for channel in masked}
        # Omit the leftover channels that averaging drops.
        mask = tuple(sorted(averaged - {recording.band.channels}))
        request = replace(request, mask=None, options=replace(request.options, mask=mask))
    request = replace(request, known=request.known.within_reach(stored.pointing.position_deg))
    survey = survey_for(recording, request.survey, request.trials, request.abilities)
    return Job(recording, stored, survey, request)
