"""Several chains as one, each with some of the beams."""

import itertools
import queue
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from tardis_host.engines.choice import Engine
from tardis_model.arrays import Raw
from tardis_model.chain import Chain
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.detection.events import EVENT, Events
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan


@contextmanager
def shared_chain(
    engines: Sequence[Engine], plan: Plan, settings: Conditioning, beams: int, resend: bool
) -> Iterator[Chain]:
    """The beams go to the engines in order, in shares that are as even as can be."""
    if len(engines) > beams:
        raise TardisError(f"{len(engines)} boards cannot share {beams} beams: give fewer --device")
    edges = [-(-beams * place // len(engines)) for place in range(len(engines) + 1)]
    shares = list(itertools.starmap(range, itertools.pairwise(edges)))
    with ExitStack() as stack:
        chains = [
            stack.enter_context(engine.chain(plan, settings, len(share), resend=resend))
            for engine, share in zip(engines, shares, strict=True)
        ]
        yield chains[0] if len(chains) == 1 else _SharedChain(chains, shares)


class _SharedChain:
    """They work on each chunk at the same time."""

    def __init__(self, chains: Sequence[Chain], shares: Sequence[range]) -> None:
        self._chains, self._shares, self.summed = chains, shares, 0

    def run(self, chunks: Iterable[Raw], threshold: int, drain: bool = False) -> Iterator[Events]:
        runs, self.summed = [_Run(chain, threshold, drain) for chain in self._chains], 0
        try:
            for chunk in itertools.chain(chunks, [None]):
                for run, share in zip(runs, self._shares, strict=True):
                    run.chunks.put(None if chunk is None else chunk[:, share.start : share.stop])
                found = [run.events() for run in runs]
                for events, share in zip(found, self._shares, strict=True):
                    events["beam"] += share.start
                self.summed = min(chain.summed for chain in self._chains)
                yield np.concatenate(found)
        finally:
            for run in runs:
                run.chunks.put(None)

    def stats(self) -> dict[str, int]:
        totals = Counter[str]()
        for chain in self._chains:
            totals.update(chain.stats())
        return dict(totals)


class _Run:
    """A chain on its own thread. It answers each of `chunks` when it is ready for the next."""

    def __init__(self, chain: Chain, threshold: int, drain: bool) -> None:
        self.chunks = queue.SimpleQueue[Raw | None]()
        self._answers = queue.SimpleQueue[Events | Exception | None]()
        threading.Thread(target=self._work, args=(chain, threshold, drain), daemon=True).start()

    def events(self) -> Events:
        found = [np.zeros(0, EVENT)]
        while (answer := self._answers.get()) is not None:
            if isinstance(answer, Exception):
                raise answer
            found.append(answer)
        return np.concatenate(found)

    def _given(self) -> Iterator[Raw]:
        while (chunk := self.chunks.get()) is not None:
            yield chunk
            self._answers.put(None)

    def _work(self, chain: Chain, threshold: int, drain: bool) -> None:
        try:
            for events in chain.run(self._given(), threshold, drain):
                self._answers.put(events)
            self._answers.put(None)
        except Exception as error:
            self._answers.put(error)
