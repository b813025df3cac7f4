"""The search: blocks of spectra in, bursts out, on any engine.

A file, a pipe, `watch` and `search_beams` all drive this one object. They differ in where the
blocks come from, and in how long a decision on a candidate may wait.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.coincidence import Row
from tardis_host.candidates.events import event_threshold, recorded_events
from tardis_host.candidates.refinement.refiner import Refiner
from tardis_host.candidates.selection import Promptness, Selector
from tardis_host.candidates.sifter import Timeline
from tardis_host.conditioning.lead_in import HEAD_SPECTRA, LeadIn
from tardis_host.engines.group import ChainGroup
from tardis_host.pipeline.options import SearchOptions
from tardis_host.recordings import Recording
from tardis_host.recordings.blocks import BeamSpectra, Block, RawSpectra
from tardis_model.arrays import Raw
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.detection.events import Events
from tardis_model.planning.plan import Plan

_BASELINE_COLUMNS = 2048  # before a sweep, from which a fit takes each channel's level


@dataclass(frozen=True)
class Decisions:
    """When and how a search decides on its candidates."""

    prompt: bool = False  # `due` gives each burst soon after its sweep ends
    hindsight: bool = True  # `finish` decides on every burst, including those that `due` gave
    match_beams: bool = False  # a prompt burst is given once, from its strongest beam
    max_fit_s: float = math.inf  # the time that one call of `due` may spend on fits


class Found(NamedTuple):
    row: Row
    header: Recording  # of the observation that holds the burst's own samples


@dataclass
class _Observed:
    """The stretch of a beam in which spectra of one observation came."""

    header: Recording
    first: float = math.inf
    end: float = -math.inf


class Search:
    """Searches one unbroken stretch of time: `push` blocks, ask what is `due`, and `finish`.

    `spectra` must hold the blocks' samples from `needed_from` on. Spectrum 0 is at `offset_s`.
    """

    def __init__(
        self,
        plan: Plan,
        options: SearchOptions,
        chains: ChainGroup,
        spectra: RawSpectra,
        decisions: Decisions,
        offset_s: float = 0.0,
    ) -> None:
        self._plan, self._options, self._chains, self._spectra = plan, options, chains, spectra
        self._decisions, self._offset_s = decisions, offset_s
        self._min_snr = options.first_snr(plan)
        self._held: list[Sequence[Block]] = []  # until there are enough to make a lead-in
        self._observed: list[list[_Observed]] = [[] for _ in range(chains.beams)]
        self._prompt: Selector | None = None
        self._selectors: list[Selector] = []
        self._lead_in = self._chain_summed = 0
        self._chain_counts: dict[str, int] = {}
        self.pushed = range(0)
        self.held_spectra = 0  # of those held, how many came in any beam

    @property
    def searched_to(self) -> int:
        """The spectrum up to which every trial has been summed."""
        summed = self.pushed.start + self._chain_summed - self._lead_in
        return min(max(summed, self.pushed.start), self.pushed.stop)

    @property
    def needed_from(self) -> int:
        """The first spectrum that a candidate which has yet to be given may need."""
        runs = self._plan.runs
        before = int(runs.delays.max()) + _BASELINE_COLUMNS * runs.tiers[-1].step
        return self.searched_to - before - _BASELINE_COLUMNS

    @property
    def counts(self) -> Counter[str]:
        """Of events and candidates so far. The chain's own counts are added by `finish`."""
        counts = self._selectors[-1].counts if self._selectors else Counter()
        counts.update(self._chain_counts)
        return counts

    def mask_counts(self) -> MaskCounts | None:
        """What the chain has left out since it started, lead-in included."""
        return self._chains.mask_counts() if self._selectors else None

    def start(self, lead_ins: Sequence[LeadIn], first: int = 0) -> None:
        """Settle the chain with each beam's lead-in, or with none. `first` is the next spectrum.

        If this is not called, the first blocks are held until lead-ins can be made from them.
        """
        self._lead_in = lead_ins[0].spectra if lead_ins else 0
        self.pushed = range(first, first)
        plan, decisions = self._plan, self._decisions
        shared = plan, Timeline(self._lead_in - first, self._offset_s), self._spectra, self._refiner
        if decisions.prompt:
            prompt = Promptness(decisions.match_beams, decisions.max_fit_s)
            self._prompt = Selector(*shared, self._min_snr, prompt)
            self._selectors.append(self._prompt)
        if decisions.hindsight:
            self._selectors.append(Selector(*shared, self._min_snr))
        self._chains.start(event_threshold(self._options.snr, self._min_snr))
        for part in zip(*(one.chunks() for one in lead_ins), strict=True):
            self._take(self._chains.push(_stacked(part)))

    def push(self, blocks: Sequence[Block]) -> None:
        """Search the next spectra. There is one block for each beam, all of the same time."""
        if not self._selectors:
            self._held.append(blocks)
            self.held_spectra += max(int((block.missing < 1).sum()) for block in blocks)
            if self.held_spectra >= HEAD_SPECTRA:
                self.start_from_held()
            return
        if (first := blocks[0].first) != self.pushed.stop:
            raise ValueError(f"the next block must start at {self.pushed.stop}, not at {first}")
        for block, observed in zip(blocks, self._observed, strict=True):
            if not observed or observed[-1].header is not block.header:
                observed.append(_Observed(block.header))
            if len(came := first + np.flatnonzero(block.missing < 1)):
                observed[-1].first, observed[-1].end = min(observed[-1].first, came[0]), came[-1]
        self.pushed = range(self.pushed.start, first + len(blocks[0].samples))
        if len(blocks[0].samples):
            self._take(self._chains.push(_stacked([block.samples for block in blocks])))

    def start_from_held(self) -> None:
        """Start now, with lead-ins made from the blocks that are held, however few they are."""
        if not self._held:
            return
        held, self._held, self.held_spectra = self._held, [], 0
        settings = self._options.conditioning(self._plan.survey.band, self._plan.survey)
        lead_ins = []
        for blocks in zip(*held, strict=True):
            samples = np.concatenate([block.samples for block in blocks])
            head = samples[samples.any(axis=1)][:HEAD_SPECTRA]
            lead_ins.append(LeadIn(head, settings, blocks[0].header.bits >= 8))
        self.start(lead_ins, held[0][0].first)
        for beams in held:
            self.push(beams)

    def flush(self) -> None:
        """Have the chain sum what it holds, instead of waiting for a full block of its own."""
        if self._selectors:
            shape = 0, self._chains.beams, self._plan.runs.channels
            self._take(self._chains.push(np.zeros(shape, np.uint8)))

    def due(self) -> list[Found]:
        """The bursts on which a prompt search has now decided."""
        return self._found(self._prompt.due() if self._prompt else [])

    def finish(self) -> list[Found]:
        """End the input. With hindsight this gives every burst, and otherwise those that remain."""
        self.start_from_held()
        if not self._selectors:
            return []
        self._take(self._chains.finish())
        self._chain_counts = self._chains.stats()
        return self.abandon()

    def abandon(self) -> list[Found]:
        """End without using the chain again, and decide on the events that it has already given."""
        return self._found(self._selectors[-1].finish() if self._selectors else [])

    def _refiner(self, spectra: BeamSpectra) -> Refiner:
        return self._options.refiner(self._plan, spectra, self._offset_s)

    def _take(self, events: Events) -> None:
        if not len(events) and self._chains.summed == self._chain_summed:
            return
        self._chain_summed, pushed = self._chains.summed, len(self.pushed)
        events = recorded_events(
            events, self._plan, self._lead_in, pushed, self._min_snr, self._options.refine
        )
        for selector in self._selectors:
            selector.add(events, self._chain_summed)

    def _found(self, rows: Sequence[Row]) -> list[Found]:
        band, found = self._plan.survey.band, []
        for row in rows:
            top = (row.candidate.time_s - self._offset_s) / band.sample_s
            bottom, observed = top + band.sweep_s(row.candidate.dm) / band.sample_s, self._observed
            overlaps = [min(one.end, bottom) - max(one.first, top) for one in observed[row.beam]]
            found.append(Found(row, observed[row.beam][int(np.argmax(overlaps))].header))
        return found


def _stacked(beams: Sequence[Raw]) -> Raw:
    """As (time, beam, channel), with each beam's samples still adjacent in memory."""
    return (beams[0][None] if len(beams) == 1 else np.stack(beams)).swapaxes(0, 1)
