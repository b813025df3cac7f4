"""Progress bars. They show only on a terminal, so logs stay clean."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from numpy.typing import NDArray
from tqdm import tqdm

from tardis_model.planning.templates import Trial

_BAR_DELAY_S = 1.0  # most plans are made sooner, and need no bar


def with_progress(
    chunks: Iterable[NDArray[Any]], label: str, spectra: int | None
) -> Iterator[NDArray[Any]]:
    """Pass on (time, ...) arrays, counting each once the consumer has finished with it."""
    with tqdm(
        desc=label, total=spectra, unit=" spectra", unit_scale=True, disable=None, leave=False
    ) as bar:
        for chunk in chunks:
            yield chunk
            bar.update(len(chunk))


def planning_progress(trials: Sequence[Trial]) -> Iterator[Trial]:
    """A progress bar over trials, to pass to `make_plan`."""
    with tqdm(
        trials, desc="planning", unit=" trials", delay=_BAR_DELAY_S, disable=None, leave=False
    ) as bar:
        yield from bar
