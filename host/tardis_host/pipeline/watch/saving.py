"""Handing each burst's raw spectra and waterfall to the archive, once they have all come."""

import math
from collections import deque
from dataclasses import replace

from tardis_host.candidates.refinement.pictures import with_waterfalls
from tardis_host.live.ring import Ring
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.outputs.live.archive import Archive
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.planning.plan import Plan

_MARGIN_S = 1.0  # saved either side of a sweep


class Saver:
    def __init__(self, ring: Ring, archive: Archive, plan: Plan, settings: Conditioning) -> None:
        self._ring, self._archive, self._plan, self._settings = ring, archive, plan, settings
        self._waiting = deque[Announcement]()

    def add(self, burst: Announcement) -> None:
        self._waiting.append(burst)

    def save_ready(self, has_ended: bool = False) -> None:
        """If the input `has_ended`, every burst is saved with the spectra that there are."""
        ring = self._ring
        while self._waiting:
            first, end = self._around(self._waiting[0])
            if end > ring.taken and not has_ended:
                return
            burst, first = self._waiting.popleft(), max(first, ring.span.start)
            if self._archive.accepts(burst.kind):
                beam = BeamSpectra(ring, burst.beam.number)
                (pictured,) = with_waterfalls([burst.candidate], beam, self._plan, self._settings)
                spectra = beam.read(first, min(end, ring.taken))
                self._archive.save(replace(burst, candidate=pictured), first, spectra)

    def _around(self, burst: Announcement) -> tuple[int, int]:
        """The first spectrum to save, and the one after the last."""
        one, sample_s = burst.candidate, self._ring.band.sample_s
        margin_s = _MARGIN_S + 4 * one.width_s
        end_s = one.time_s + burst.sweep_s + burst.tail_s + margin_s
        return math.floor((one.time_s - margin_s) / sample_s), math.ceil(end_s / sample_s)
