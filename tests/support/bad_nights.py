"""Nights whose faults are drawn at random, and the sources that send them."""

import itertools
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from support.nights import UNIX
from support.recording_files import BAND, FREDDA, dada
from support.skies import noise, to_bytes, with_burst
from tardis_host.live.ring import DeliveryPolicy
from tardis_host.live.source import Arrival, LiveSource, expected_header
from tardis_host.live.spead import PATIENCE_S
from tardis_host.live.streams import _Stream
from tardis_host.recordings.dada.reader import StreamReader
from tardis_host.recordings.streams import PeekableStream
from tardis_host.support.utc import mjd_of

BEAMS, PIECE = 3, 100  # a piece's spectra are a millisecond each
FAULTS = ("gap", "pause", "clock back", "clock ahead", "engine away")
OWN_FAULTS = {"dada": ("new scan",), "spead": ("one clock", "lost heaps")}


@dataclass
class Stretch:
    """Spectra that are sent without a gap. `first` and `end` are true times, in milliseconds."""

    fault: str
    first: int
    end: int
    scan: int  # the true time at which its scan began
    clock_errors: list[int] = field(default_factory=lambda: [0] * BEAMS)
    held_until: int = 0  # nothing of it is sent before then

    @property
    def utc_start(self):
        began = UNIX + (self.scan + self.clock_errors[0]) // 1000
        return datetime.fromtimestamp(began, UTC).strftime("%Y-%m-%d-%H:%M:%S")

    def sent_s(self, spectrum):
        return max(spectrum - spectrum % PIECE + PIECE, self.held_until) / 1000


@dataclass
class Burst:
    beam: int
    time_s: float
    dm: float
    stretch: Stretch  # that its sweep ends in

    @property
    def end_s(self):
        return self.time_s + BAND.sweep_s(self.dm)


def position(scan, beam):
    return scan // 100 % 300 + 10 + beam, -30 + 2 * beam


class Night:
    """Each fault is followed by a stretch with none. It begins at the true time `first`."""

    def __init__(self, random, kind, faults, first):
        self.kind, self.stretches, self.bursts, self._random = kind, [], [], random
        self._end = self._scan = first
        self._add("")
        for fault in faults:
            self._add_fault(fault)
        self._add_bursts()

    def spectra(self, stretch):
        """(beam, time, channel)."""
        length = stretch.end - stretch.first
        values = [noise(BAND, length, self._random.integers(1 << 30)) for _ in range(BEAMS)]
        for one in self.bursts:
            if -1 < (time_s := one.time_s - stretch.first / 1000) < length / 1000:
                padded = np.pad(values[one.beam], [(1000, 0), (0, 0)])
                values[one.beam] = with_burst(padded, BAND, one.dm, time_s + 1, 25)[1000:]
        return to_bytes(np.stack(values))

    def _pieces(self, low_s, high_s):
        return PIECE * int(self._random.integers(10 * low_s, 10 * high_s))

    def _add(self, fault, longer=0, **more):
        first, self._end = self._end, self._end + longer + self._pieces(2.5, 4)
        self.stretches.append(Stretch(fault, first, self._end, self._scan, **more))

    def _add_fault(self, fault):
        choice = self._random.choice
        if fault in ("gap", "new scan"):
            self._end += self._pieces(*choice([(0.3, 2), (2, 11), (11, 40)]))
            self._scan = self._end if fault == "new scan" else self._scan
            self._add(fault)
        elif fault == "pause":  # SPEAD cannot be kept waiting, so its backlog must fit the ring
            pause = self._pieces(0.5, choice([3, 8 if self.kind == "spead" else 16]))
            self._add(fault, pause, held_until=self._end + pause)
        elif fault == "lost heaps":
            self._add(fault)
        elif fault == "engine away":
            self._add(fault, self._pieces(0, 6))
            self._add("")
        else:
            error = {"clock back": -self._pieces(15, 100), "clock ahead": 3_600_000}.get(fault)
            errors = [error or 0] * BEAMS
            if fault == "one clock":
                errors[choice(BEAMS)] = int(choice([1000, -1000, 3_600_000]))
            for name, clock_errors in ((fault, errors), ("", [0] * BEAMS)):
                self._scan = self._end if self.kind == "dada" else self._scan
                self._add(name, clock_errors=clock_errors)

    def _add_bursts(self):
        """One early in each stretch, and one at its end: just before it, or across a pause."""
        random = self._random
        for stretch, after in itertools.zip_longest(self.stretches, self.stretches[1:]):
            first_s, end_s = stretch.first / 1000, stretch.end / 1000
            dms = random.uniform(200, 550, 2)
            last_s = end_s - BAND.sweep_s(dms[1]) - random.uniform(0.01, 0.3)
            is_across = after and after.fault == "pause" and random.random() < 0.5
            if is_across:
                last_s = end_s - BAND.sweep_s(dms[1]) * random.uniform(0.1, 0.9)
            times_s = first_s + random.uniform(0.5, 1.5), last_s
            for time_s, dm, holder in zip(
                times_s, dms, (stretch, after if is_across else stretch), strict=True
            ):
                self.bursts.append(Burst(int(random.integers(BEAMS)), time_s, dm, holder))


class HeapSource(LiveSource):
    """Gives what a SPEAD listener would."""

    policy, states_start = DeliveryPolicy(PATIENCE_S, False), False

    def __init__(self, night, clock):
        self._night, self._clock = night, clock
        self.beams = [expected_header(f"beam {n}", BAND, 8) for n in range(BEAMS)]
        self.stored, self.lost_s = self.beams[0], np.zeros(BEAMS)
        for beam in self.beams:
            beam.start_mjd = mjd_of(UNIX)

    def arrivals(self):
        for stretch in self._night.stretches:
            spectra = self._night.spectra(stretch)
            for at in range(0, stretch.end - stretch.first, PIECE):
                self._clock.sleep_until(stretch.sent_s(first := stretch.first + at))
                for beam, header in enumerate(self.beams):
                    # No burst is in these heaps.
                    if stretch.fault == "lost heaps" and at == 1700 + beam * PIECE:
                        self.lost_s[beam] += PIECE / 1000
                        continue
                    stamp = first + stretch.clock_errors[beam]
                    yield Arrival(beam, UNIX, stamp, spectra[beam, at : at + PIECE], header)
        self._clock.leave()


class DadaSource(_Stream):
    """Reads what `dada_dbnic` would send, with a transfer for each stretch."""

    lost_s = np.zeros(BEAMS)

    def __init__(self, night, clock):
        self._night, self._clock = night, clock
        super().__init__("dada", BAND, is_alone=True)

    def _read(self):
        reader = StreamReader("dada", BAND)
        for stretch in self._night.stretches:
            sent = self._sent(stretch)
            stream = PeekableStream(lambda _, sent=sent: next(sent, b""), next(sent))
            yield from self._dada(reader.read(stream))
        self._clock.leave()

    def _sent(self, stretch):
        ras, decs = zip(*(position(stretch.scan, beam) for beam in range(BEAMS)), strict=True)
        keys = {"MJD_START": None, "DORDER": "TFBP", "NBIT": 8, "NBEAM": BEAMS}
        keys |= {"SOURCE": f"field {stretch.scan}", "UTC_START": stretch.utc_start}
        keys |= {"BEAM_RA": ",".join(map(str, ras)), "BEAM_DEC": ",".join(map(str, decs))}
        keys["PICOSECONDS"] = (stretch.scan + stretch.clock_errors[0]) % 1000 * 10**9
        offset = (stretch.first - stretch.scan) * BEAMS * BAND.channels
        yield dada(b"", FREDDA, OBS_OFFSET=offset, **keys)
        spectra = self._night.spectra(stretch).transpose(1, 2, 0)
        for n in range(math.ceil(len(spectra) / PIECE)):
            self._clock.sleep_until(stretch.sent_s(stretch.first + n * PIECE))
            yield spectra[n * PIECE :][:PIECE].tobytes()
