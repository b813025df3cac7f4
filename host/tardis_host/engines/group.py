"""One or more chains that share the beams, and are given their spectra a chunk at a time."""

import itertools
import queue
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from tardis_host.engines.choice import Engine
from tardis_model.arrays import Raw
from tardis_model.chain import Chain
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.detection.events import EVENT, Events
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan

_ABANDON_S = 1.0  # how long unfinished chains are given to tidy up


@contextmanager
def open_chains(
    engines: Sequence[Engine],
    plan: Plan,
    settings: Conditioning,
    beams: int = 1,
    resend: bool = True,
) -> Iterator["ChainGroup"]:
    """The beams go to the engines in order, divided as evenly as they can be."""
    if len(engines) > beams:
        raise TardisError(f"{len(engines)} boards cannot share {beams} beams: give fewer --device")
    edges = [-(-beams * place // len(engines)) for place in range(len(engines) + 1)]
    parts = list(itertools.starmap(range, itertools.pairwise(edges)))
    with ExitStack() as stack:
        chains = [
            stack.enter_context(engine.chain(plan, settings, len(part), resend=resend))
            for engine, part in zip(engines, parts, strict=True)
        ]
        group = ChainGroup(chains, parts)
        stack.callback(group.abandon)
        yield group


class ChainGroup:
    """Call `start`, then `push` for each chunk, then `finish`. It can then be started again.

    The chains work on each chunk at the same time, and are idle between calls.
    """

    def __init__(self, chains: Sequence[Chain], parts: Sequence[range]) -> None:
        self._chains, self._parts, self.beams = chains, parts, parts[-1].stop
        self._threads: list[_ChainThread] = []

    @property
    def summed(self) -> int:
        return min(chain.summed for chain in self._chains)

    def start(self, threshold: int) -> None:
        self.abandon()
        self._threads = [_ChainThread(chain, threshold) for chain in self._chains]
        self._events()

    def push(self, chunk: Raw) -> Events:
        """Search (time, beam, channel) samples. As for a `Chain`, an empty chunk is a flush."""
        for thread, part in zip(self._threads, self._parts, strict=True):
            thread.chunks.put(chunk[:, part.start : part.stop])
        return self._events()

    def finish(self) -> Events:
        """The remaining events, including those of sweeps that the end of the input cut short."""
        for thread in self._threads:
            thread.chunks.put(None)
        events, self._threads = self._events(), []
        return events

    def abandon(self) -> None:
        """Stop the chains without waiting for their remaining events."""
        threads, self._threads = self._threads, []
        for thread in threads:
            thread.abandon()
        give_up = time.monotonic() + _ABANDON_S
        for thread in threads:
            thread.join(max(give_up - time.monotonic(), 0))

    def mask_counts(self) -> MaskCounts:
        return MaskCounts.joined([chain.mask_counts() for chain in self._chains])

    def stats(self) -> dict[str, int]:
        totals = Counter[str]()
        for chain in self._chains:
            totals.update(chain.stats())
        return dict(totals)

    def _events(self) -> Events:
        found = [thread.events() for thread in self._threads]
        for events, part in zip(found, self._parts, strict=True):
            events["beam"] += part.start
        return np.concatenate(found)


class _AbandonedError(Exception):
    """Unwinds a chain whose remaining events are not wanted."""


class _ChainThread:
    """A chain reads its input from an iterator, so it waits for `chunks` on a thread of its own."""

    def __init__(self, chain: Chain, threshold: int) -> None:
        self.chunks = queue.SimpleQueue[Raw | None]()  # None ends the input
        self._answers = queue.SimpleQueue[Events | BaseException | None]()
        self._is_abandoned = False
        self._thread = threading.Thread(target=self._work, args=(chain, threshold), daemon=True)
        self._thread.start()

    def events(self) -> Events:
        """Wait until the chain asks for more input or ends, and return what it gave meanwhile."""
        found = [np.zeros(0, EVENT)]
        while (answer := self._answers.get()) is not None:
            if isinstance(answer, BaseException):
                raise answer
            found.append(answer)
        return np.concatenate(found)

    def abandon(self) -> None:
        self._is_abandoned = True
        self.chunks.put(None)

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def _input(self) -> Iterator[Raw]:
        while True:
            self._answers.put(None)
            chunk = self.chunks.get()
            if self._is_abandoned:
                raise _AbandonedError
            if chunk is None:
                return
            yield chunk

    def _work(self, chain: Chain, threshold: int) -> None:
        try:
            for events in chain.run(self._input(), threshold, drain=True):
                if self._is_abandoned:
                    return
                self._answers.put(events)
            self._answers.put(None)
        except BaseException as error:
            self._answers.put(error)
