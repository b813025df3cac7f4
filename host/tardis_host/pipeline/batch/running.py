"""Running a batch of jobs and collecting their results."""

import logging
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from tardis_host.candidates.result import SearchResult
from tardis_host.pipeline.batch.cluster import run_on_cluster
from tardis_host.pipeline.batch.jobs import Failure, Job, JobOutcome
from tardis_host.pipeline.batch.processes import run_in_processes
from tardis_host.pipeline.batch.saved import SavedResult
from tardis_host.pipeline.long_runs import advise

_MAX_WATERFALLS = 1000  # held for plotting, at about 100 kB each

log = logging.getLogger(__name__)


def run_jobs(
    jobs: Sequence[Job | Failure],
    directory: Path,
    processes: int = 1,
    scheduler: str | None = None,
    fresh: bool = False,
) -> list[SearchResult | None]:
    """Return each job's result, or None for a job that failed. Failures are logged.

    Results are saved in `directory` as they finish, and reused next time unless `fresh` is set.
    """
    results = _Results(len(jobs))
    saved, waiting = {}, {}
    for key, job in enumerate(jobs):
        if isinstance(job, Failure):
            results.add(key, job)
            continue
        saved[key] = SavedResult(directory, job)
        if earlier := None if fresh else saved[key].load():
            results.add(key, earlier)
        else:
            waiting[key] = job
    if skipped := len(saved) - len(waiting):
        log.info("%d of %d already searched: --fresh would search them again", skipped, len(jobs))
    for job in {job.survey: job for job in waiting.values()}.values():
        advise(job.recording, job.survey)

    quiet = True if len(waiting) < 2 else None  # None shows the bar on a terminal only
    with closing(_outcomes(waiting, processes, scheduler)) as outcomes:
        for key, outcome in tqdm(outcomes, "searches", len(waiting), leave=False, disable=quiet):
            if isinstance(outcome, SearchResult):
                saved[key].save(outcome)
            results.add(key, outcome)
    return results.each


def _outcomes(
    jobs: Mapping[int, Job], processes: int, scheduler: str | None
) -> Generator[tuple[int, JobOutcome], None, None]:
    portable = {key: job for key, job in jobs.items() if job.files}
    if not scheduler and min(processes, len(portable)) < 2:
        portable = {}
    for key, job in jobs.items():
        if key not in portable:
            yield key, job.run(progress=True)
    if portable:
        yield from (
            run_on_cluster(portable, scheduler)
            if scheduler
            else run_in_processes(portable, processes)
        )


class _Results:
    """Keeps only the best candidates' waterfalls, so that many files still fit in memory."""

    def __init__(self, count: int) -> None:
        self.each: list[SearchResult | None] = [None] * count
        self._ranks: list[tuple[bool, float, float]] = []
        self._warned_of: set[str] = set()

    def add(self, key: int, outcome: JobOutcome) -> None:
        if isinstance(outcome, Failure):
            log.error("%s", outcome.message)
            return
        if outcome.name not in self._warned_of:  # `inject` searches a recording many times
            for warning in outcome.warnings:
                log.warning("%s: %s", outcome.name, warning)
                self._warned_of.add(outcome.name)
        self.each[key] = outcome
        self._ranks += [one.rank() for one in outcome.candidates if one.waterfall]
        most = max(_MAX_WATERFALLS, outcome.plots)
        if len(self._ranks) > 2 * most:
            self._ranks = sorted(self._ranks)[:most]
            self.each = [result and self._thinned(result) for result in self.each]

    def _thinned(self, result: SearchResult) -> SearchResult:
        candidates = (
            replace(one, waterfall=None) if one.waterfall and one.rank() > self._ranks[-1] else one
            for one in result.candidates
        )
        return replace(result, candidates=tuple(candidates))
