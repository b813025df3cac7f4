"""The SPEAD listener, with spead2's own sender on loopback."""

import errno
import logging
import socket
import struct
from contextlib import closing, contextmanager

import numpy as np
import pytest

from support.commands import wait_until
from support.recording_files import BAND, noise
from tardis_host.live.spead import SpeadListener
from tardis_host.live.spead_sockets import split_range
from tardis_model.errors import TardisError

spead2, send = pytest.importorskip("spead2"), pytest.importorskip("spead2.send")
VALUES = noise(20).astype(np.uint8)
FLAVOUR = spead2.Flavour(4, 64, 48)


@contextmanager
def listening(caplog, host="", settings=""):
    caplog.set_level(logging.INFO, "tardis_host")
    where = f"spead://{host}:0?epoch=1000&order=falling{settings}"
    with closing(SpeadListener(where, BAND)) as listener:
        yield listener, int(caplog.messages[-1].rpartition(":")[2])


def send_observation(port, payload, host="127.0.0.1"):
    """A start, descriptors, one heap of data and a stop."""
    items = send.ItemGroup(flavour=FLAVOUR)
    for key in (0x1600, 0x5555):
        items.add_item(key, f"item {key}", "", (), format=[("u", 48)], value=0)
    items.add_item(0x5556, "payload", "", payload.shape, payload.dtype, value=payload)
    sender = send.UdpStream(spead2.ThreadPool(), [(host, port)], send.StreamConfig())
    described, data = items.get_heap(data="none"), items.get_heap(descriptors="none")
    for heap in (items.get_start(), described, data, items.get_end()):
        sender.send_heap(heap)


def first_arrival(listener):
    arrivals = listener.arrivals()
    return wait_until(lambda: next(filter(None, (next(arrivals) for _ in range(9))), None))


@pytest.mark.parametrize("payload", [VALUES, (VALUES - 128).view(np.int8), VALUES.ravel()])
def test_the_descriptor_gives_the_sign_and_starts_and_stops_are_no_fault(caplog, payload):
    with listening(caplog) as (listener, port):
        for _ in range(2):
            send_observation(port, payload)
            assert np.array_equal(first_arrival(listener).samples, VALUES)
        assert listener.unreadable == 0


def test_a_sign_that_was_set_is_kept_with_a_warning(caplog):
    with listening(caplog, settings="&samples=signed") as (listener, port):
        send_observation(port, VALUES)
        assert np.array_equal(first_arrival(listener).samples, VALUES + 128)
    assert "describes its samples as unsigned" in caplog.text


@pytest.mark.parametrize(
    ("payload", "cause"),
    [(VALUES.T.copy(), "the shape (32, 20)"), (VALUES.astype("<f4"), "samples of type float32")],
)
def test_heaps_that_are_described_as_another_layout_are_refused(caplog, payload, cause):
    with listening(caplog) as (listener, port):
        send_observation(port, payload)
        arrivals = listener.arrivals()
        assert wait_until(lambda: next(arrivals) or listener.unreadable) == 1
    assert cause in caplog.text


def test_a_damaged_descriptor_is_counted_and_ends_nothing(caplog):
    def packet(number, pointers, payload):
        values = {1: number, 2: len(payload), 3: 0, 4: len(payload)}
        words = [1 << 63 | key << 48 | value for key, value in values.items()] + pointers
        return struct.pack(f">4BI{len(words)}Q", 0x53, 4, 2, 6, len(words), *words) + payload

    random = np.random.default_rng(0)
    with listening(caplog) as (listener, port), socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number in range(100, 140):
            text = bytearray(b"{'descr': '|u1', 'fortran_order': False, 'shape': (20, 32)}")
            text[random.integers(len(text))] = random.integers(256)
            descriptor = packet(1, [1 << 63 | 0x14 << 48 | 0x5556, 0x15 << 48], bytes(text))
            sender.sendto(packet(number, [0x5 << 48], descriptor), ("127.0.0.1", port))
        send_observation(port, VALUES)
        assert np.array_equal(first_arrival(listener).samples, VALUES)
        assert 20 < listener.unreadable <= 40


def test_every_address_of_a_range_is_listened_on(caplog):
    try:
        socket.create_server(("127.0.0.3", 0)).close()
    except OSError:
        pytest.skip("this system has only one loopback address")
    with listening(caplog, "127.0.0.1+2") as (listener, port):
        for last in (3, 2, 1):
            send_observation(port, VALUES // last, f"127.0.0.{last}")
            assert np.array_equal(first_arrival(listener).samples, VALUES // last)


def test_a_range_is_split_or_refused():
    assert split_range("239.1.0.255+1") == ["239.1.0.255", "239.1.1.0"]
    random = np.random.default_rng(0)
    for _ in range(500):
        text = "".join(random.choice([*"0129+.-x²", "255", "239.1.0.", "255.255.255."], 5))
        try:
            hosts = split_range(text)
        except TardisError:
            assert "+" in text
        else:
            assert len(set(hosts)) == 1 + int(text.partition("+")[2] or 0)


def test_a_buffer_that_is_refused_as_on_macos_gives_a_warning(caplog, monkeypatch):
    def limited(self, level, option, value):
        if option == socket.SO_RCVBUF and value > 100_000:
            raise OSError(errno.ENOBUFS, "No buffer space available")
        set_option(self, level, option, value)

    set_option = socket.socket.setsockopt
    monkeypatch.setattr(socket.socket, "setsockopt", limited)
    with listening(caplog) as (listener, port):
        send_observation(port, VALUES)
        assert first_arrival(listener) and "a buffer of only" in caplog.text
