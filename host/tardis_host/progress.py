"""Progress bars. They show only on a terminal, so logs stay clean."""

from collections.abc import Iterable, Iterator

from tqdm import tqdm

from tardis_host.recordings import Samples


def with_progress(chunks: Iterable[Samples], label: str, spectra: int | None) -> Iterator[Samples]:
    """Pass on (time, ...) arrays, counting each once the consumer has finished with it."""
    with tqdm(
        desc=label, total=spectra, unit=" spectra", unit_scale=True, disable=None, leave=False
    ) as bar:
        for chunk in chunks:
            yield chunk
            bar.update(len(chunk))
