"""Jobs on a Dask cluster whose workers have this package and see the same files."""

import importlib
import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from tardis_host.pipeline.batch.jobs import Failure, Job, JobOutcome
from tardis_model.errors import TardisError

_CONNECT_S = 10

log = logging.getLogger(__name__)


def run_on_cluster(jobs: Mapping[int, Job], address: str) -> Iterator[tuple[int, JobOutcome]]:
    """Yield each job's key and outcome as it finishes. Dask reassigns a dead worker's job."""
    try:
        dask: Any = importlib.import_module("distributed")
    except ImportError:
        raise TardisError("--scheduler needs Dask: pip install 'tardis-fpga[dask]'") from None
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TardisError(
            f"cannot reach a Dask scheduler at {address} ({error}): check the address"
        ) from None
    with client:
        if not client.nthreads():
            log.info("waiting for a worker to join %s", address)
        keys = {client.submit(Job.run, job, pure=False): key for key, job in jobs.items()}
        for future in dask.as_completed(keys, loop=client.loop):
            key = keys.pop(future)  # so that the cluster can free the result
            try:
                outcome = future.result()
            except CancelledError:
                raise TardisError(
                    f"the scheduler at {address} has gone: run this again to do the files left"
                ) from None
            except Exception as error:  # an exception in a worker, or repeated worker deaths
                outcome = Failure(f"{jobs[key].recording.name}: {type(error).__name__}: {error}")
            yield key, outcome
