"""Each finished job's result on disk, so that a rerun can skip it."""

import hashlib
from pathlib import Path

from tardis_host.candidates.result import SearchResult
from tardis_host.outputs.result_file import result_from_json, result_to_json
from tardis_host.pipeline.batch.jobs import Job
from tardis_host.support.atomic import whole_file
from tardis_model.errors import TardisError
from tardis_model.fingerprint import source_digest

FOLDER = "results"
_PACKAGES = ("tardis_host", "tardis_hw", "tardis_model", "tardis_sim")


class SavedResult:
    """A job's cached result. Its file name hashes the code, the settings and the input files."""

    def __init__(self, directory: Path, job: Job) -> None:
        self._path = None
        if job.files:
            request = job.request
            facts = (job.recording.name, job.survey, request.reading, request.engine, request.known)
            facts_of_files = [_identity(file) for file in job.files]
            options = request.options, job.injections
            text = ascii((source_digest(*_PACKAGES), facts, options, facts_of_files))
            digest = hashlib.sha256(text.encode()).hexdigest()[:32]
            self._path = directory / FOLDER / f"{digest}.json"

    def load(self) -> SearchResult | None:
        """None if the job has not been done, or its result cannot be used."""
        if self._path is None:
            return None
        try:
            return result_from_json(self._path.read_text(errors="replace"))
        except (OSError, TardisError):
            return None

    def save(self, result: SearchResult) -> None:
        if self._path:
            with whole_file(self._path) as scratch:
                scratch.write_text(result_to_json(result))


def _identity(file: Path) -> tuple[str, int, int, int]:
    # Include ctime, because a copy can preserve the old mtime.
    status = file.stat()
    return str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns
