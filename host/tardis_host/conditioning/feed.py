"""A recording as the chain needs it: integers, with a lead-in before them."""

import copy
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from tardis_host.conditioning.lead_in import HELD_BACK, LeadIn
from tardis_host.conditioning.scaling import FloatScaling, level_step
from tardis_host.live.arriving import arriving
from tardis_host.live.spool import Spool, spooled
from tardis_host.recordings import Recording, Samples
from tardis_host.recordings.blocks import RawSpectra
from tardis_model.arrays import Floats, Raw
from tardis_model.conditioning.conditioner import SETTLING_SPECTRA, Conditioning

_MAX_HEAD_BYTES = 1 << 28
_BANDPASS_STRETCHES, _BANDPASS_SPECTRA = 8, 256


class Feed(RawSpectra):
    """Can be played any number of times, and always gives the same samples.

    The lead-in is long enough to search sweeps that began up to `begun` spectra before the start.
    """

    def __init__(
        self,
        recording: Recording,
        settings: Conditioning,
        spool: Spool | None = None,
        begun: int = 0,
    ) -> None:
        self._recording, self._stored = recording, spool.chunks if spool else recording.chunks
        self._spool = spool
        most = _MAX_HEAD_BYTES // (recording.band.channels * np.dtype(recording.dtype).itemsize)
        head = self._head(max(min(settings.settling_spectra, most), SETTLING_SPECTRA) + HELD_BACK)
        self._scaling: FloatScaling | None = None
        if head.dtype.kind == "f":
            self._scaling = FloatScaling.before_any_step(head[: SETTLING_SPECTRA + HELD_BACK])
            # The head lacks the dropped spectra, so it numbers the others differently.
            (for_head := copy.deepcopy(self._scaling)).follow(head)
            head = for_head(head, 0)
        self._level_step = 1 if self._scaling else level_step(head)
        head = self._in_steps(head)
        self.lead_in = LeadIn(head, settings, recording.bits >= 8, begun)

    @property
    def spectra(self) -> int:
        """The number of spectra. For a live stream, it counts those played so far."""
        return self._spool.spectra if self._spool else self._recording.length or 0

    @property
    def span(self) -> range:
        """The spectra that can be read again: fewer only if a live stream outgrew its disk."""
        return range(self._spool.kept if self._spool else self.spectra)

    def read(self, beam: int, first: int, end: int) -> Raw:
        spectra = (self._spool or self._recording).read(first, end - first)
        return self._scaling(spectra, first) if self._scaling else self._in_steps(spectra)

    def chunks(self) -> Iterator[Raw]:
        return self._scaled(self._scaling) if self._scaling else map(self._in_steps, self._stored())

    def bandpass(self) -> Floats:
        """Each channel's mean as it was recorded, over a few stretches spread through `span`."""
        source, kept = self._spool or self._recording, len(self.span)
        total, count = np.zeros(self._recording.band.channels), 0
        for first in range(0, kept, max(-(-kept // _BANDPASS_STRETCHES), _BANDPASS_SPECTRA)):
            chunk = source.read(first, _BANDPASS_SPECTRA)
            total += chunk.sum(axis=0, dtype=np.float64)
            count += int(chunk.any(axis=1).sum())
        return total / count - self._recording.zero if count else total

    def _in_steps(self, chunk: Raw) -> Raw:
        return chunk if self._level_step == 1 else chunk // self._level_step

    def _scaled(self, scaling: FloatScaling) -> Iterator[Raw]:
        """Spectra that may begin a step in level are held until their gains are known."""
        held: Samples = np.zeros((0, self._recording.band.channels), self._recording.dtype)
        first = 0  # of those held
        for chunk in self._stored():
            scaling.follow(chunk[scaling.followed - first - len(held) :])
            held = np.concatenate([held, chunk]) if len(held) else chunk
            ready, held = np.split(held, [scaling.settled - first])
            yield scaling(ready, first)
            first += len(ready)
        if len(held):
            yield scaling(held, first)

    def _head(self, wanted: int) -> Samples:
        """The first spectra that are not dropped."""
        head, count = np.empty((wanted, self._recording.band.channels), self._recording.dtype), 0
        for chunk in self._stored():
            recorded = chunk[chunk.any(axis=1)][: wanted - count]
            head[count : count + len(recorded)] = recorded
            if (count := count + len(recorded)) == wanted:
                break
        return head[:count]


@contextmanager
def open_feed(
    recording: Recording, settings: Conditioning, live: bool = False, begun: int = 0
) -> Iterator[Feed]:
    """A pipe is saved to a temporary file: first of all, or if it is `live`, as it is played."""
    if recording.length is not None:
        yield Feed(recording, settings, begun=begun)
        return
    source = arriving(recording) if live else nullcontext(recording.chunks())
    with source as chunks, spooled(recording, chunks) as spool:
        if not live:
            deque(spool.chunks(), maxlen=0)
        feed = Feed(recording, settings, spool, begun)
        spool.keep_what_fits()  # not before: the start that made the lead-in has yet to be searched
        yield feed
