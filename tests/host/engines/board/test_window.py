"""The driver's sliding window, on a stand-in for a board and by a simulated clock."""

import heapq
import itertools
import struct

import numpy as np
import pytest

from tardis_boards.virtual.faults import Faults, FaultyLine
from tardis_host.engines.board import connection, outbox, pending
from tardis_host.engines.board.connection import Connection
from tardis_host.engines.board.streaming import Transfer
from tardis_host.engines.board.transports import SerialTransport, UdpTransport
from tardis_host.studies.bench import stand_in
from tardis_host.studies.bench.stand_in import StandIn
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import Kind, with_checksum
from tardis_model.hardware.link.udp import payload_rate

CHANNELS = 304
BAD_LINK = {"lose": 0.05, "repeat": 0.05, "reorder": 0.1, "damage": 0.02}


class Echoing(StandIn):
    """Its results are the first word of each packet that it takes, kept until acknowledged."""

    def __init__(self, *sizes):
        super().__init__(*sizes)
        self.samples, self.results, self.freed = bytearray(), [], 0

    def handle(self, packet, now):
        before, reply = self.accepted, super().handle(packet, now)
        if self.accepted > before and packet[3]:
            self.samples += packet[16:-4]
            self.results.append(packet[16:20])
        if reply and packet[1] == Kind.POLL:
            self.freed = max(self.freed, *struct.unpack_from("<I", packet, 4))
            reply = with_checksum(reply[:-4] + b"".join(self.results[self.freed :]))
        return reply


class Wire:
    """A gigabit transport, and the clock. Time passes only in sending and in waiting."""

    name, advice = "the wire", "mend it"

    def __init__(self, board, round_trip_s, faults, like):
        self.board, self.round_trip_s, self.now, self.due = board, round_trip_s, 0.0, []
        self.inward, self.outward = FaultyLine(faults, "in"), FaultyLine(faults, "out")
        self.max_in_flight_bytes, self.max_requests = like.max_in_flight_bytes, like.max_requests
        self.order = itertools.count()

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds + 1e-9

    def send(self, packet):
        self.now += (len(packet) + 66) / 125e6
        for arrived, _ in self.inward.carry([(packet, 0)]):
            if reply := self.board.handle(arrived, self.now):
                for back, _ in self.outward.carry([(reply, 0)]):
                    heapq.heappush(self.due, (self.now + self.round_trip_s, next(self.order), back))

    def receive(self, wait_s):
        if self.due and self.due[0][0] <= self.now + wait_s:
            self.now = max(self.now, self.due[0][0])
            return [heapq.heappop(self.due)[2]]
        self.sleep(wait_s)
        return []


@pytest.fixture
def started(monkeypatch):
    def start(board, round_trip_s=0.001, live=False, like=UdpTransport, **faults):
        wire = Wire(board, round_trip_s, Faults(**faults), like)
        for module in (connection, outbox, pending):
            monkeypatch.setattr(module, "time", wire)
        link = Connection(wire)
        link.start_session(link.shape.beams)
        return wire, Transfer(link, link.shape, live)

    return start


def sky(spectra, beams=1):
    return np.random.default_rng(0).integers(1, 256, (spectra, beams, CHANNELS), np.uint8)


@pytest.mark.parametrize(
    ("kib", "round_trip_s"), [(16, 0.00025), (16, 0.001), (32, 0.002), (64, 0.001)]
)
def test_the_buffer_is_used_as_fully_as_planning_assumes(started, kib, round_trip_s):
    wire, transfer = started(StandIn(CHANNELS, 16, kib << 10), round_trip_s)
    began, raw = wire.now, sky(512, 16)
    list(transfer.stream([raw], 0))
    planned = payload_rate(kib << 10, round_trip_s)
    assert 1 <= raw.size / (wire.now - began) / planned < 1.35
    assert not any(transfer.counts().values())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("like", "kib"), [(UdpTransport, 16), (SerialTransport, 1)])
def test_a_bad_link_loses_nothing_and_overruns_no_slow_board(started, like, kib, seed, monkeypatch):
    monkeypatch.setattr(stand_in, "DRAIN_BYTES_PER_SECOND", 2e6)
    board, raw = Echoing(CHANNELS, 1, kib << 10), sky(1024)
    _, transfer = started(board, like=like, seed=seed, **BAD_LINK)
    words = np.concatenate(list(transfer.stream(np.split(raw, [0, 7, 500]), 0)))
    assert board.samples == raw.tobytes() and words.tobytes() == b"".join(board.results)
    counts = transfer.counts()
    assert transfer.blocks == 2 and counts["resent_packets"] and not counts["overflowed_packets"]


def test_a_live_stream_leaves_gaps_and_overruns_nothing(started, monkeypatch):
    monkeypatch.setattr(stand_in, "DRAIN_BYTES_PER_SECOND", 2e6)
    board, raw = StandIn(CHANNELS, 1, 16 << 10), sky(1024)
    _, transfer = started(board, live=True, **BAD_LINK)
    list(transfer.stream([raw], 0))
    counts = transfer.counts()
    assert board.accepted == raw.size and not counts["overflowed_packets"]
    assert 0 < counts["filled_samples"] < 0.3 * raw.size


def test_one_loss_costs_at_most_one_window(started):
    board = StandIn(CHANNELS, 1, 16 << 10)
    wire, transfer = started(board)
    send, sent = wire.send, itertools.count()
    wire.send = lambda packet: None if len(packet) > 20 and next(sent) == 40 else send(packet)
    list(transfer.stream([sky(1024)], 0))
    assert 0 < transfer.counts()["resent_packets"] <= 13


def test_the_room_in_an_overtaken_reply_is_not_used(started, monkeypatch):
    board = StandIn(CHANNELS, 1, 16 << 10)
    _, transfer = started(board)
    monkeypatch.setattr(stand_in, "DRAIN_BYTES_PER_SECOND", 2e6)
    handle, polls = board.handle, itertools.count()

    def handle_as_if_empty(packet, now):
        reply = handle(packet, now)
        if packet[1] == Kind.POLL and next(polls) == 200:
            return with_checksum(reply[:8] + struct.pack("<IH", 0, 16 << 10) + reply[14:-4])
        return reply

    board.handle = handle_as_if_empty
    list(transfer.stream([sky(512)], 0))
    assert next(polls) > 200 and not transfer.counts()["overflowed_packets"]


def test_a_slow_reader_of_results_is_not_taken_for_a_silent_board(started):
    board = Echoing(CHANNELS, 1, 16 << 10)
    wire, transfer = started(board)
    for _ in transfer.stream([sky(512)], 0):
        wire.sleep(2 * connection.STALL_TIMEOUT_S)
    assert transfer.blocks == 1


@pytest.mark.parametrize(("fault", "told"), [("deaf", "no board answers"), ("full", "not search")])
def test_a_board_that_stops_in_mid_stream_is_reported(started, fault, told, monkeypatch):
    monkeypatch.setattr(connection, "STALL_TIMEOUT_S", 10 if fault == "deaf" else 0.5)
    wire, transfer = started(StandIn(CHANNELS, 1, 16 << 10))
    if fault == "deaf":
        wire.board.handle = lambda packet, now: None
    else:
        monkeypatch.setattr(stand_in, "DRAIN_BYTES_PER_SECOND", 1e-3)
    with pytest.raises(TardisError, match=told):
        list(transfer.stream([sky(512)], 0))
