"""The link's framing and table images, as properties."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.engine_cases import random_runs, random_sizes
from tardis_model.errors import TardisError
from tardis_model.hardware.link import slip
from tardis_model.hardware.link.packets import (
    MAGIC,
    MAX_PAYLOAD_BYTES,
    REPLY_BIT,
    SAMPLE_BITS,
    Kind,
    Request,
    decode_reply,
    sample_requests,
)
from tardis_model.hardware.link.registers import SIZES
from tardis_model.hardware.link.table_image import (
    checksum_seed,
    image_hash,
    image_size,
    table_image,
)
from tardis_model.hardware.tables.packing import pack, pack_into, unpack
from tardis_model.planning.runs import RunTable

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)
SPECIAL = (slip.END, slip.ESCAPE, slip.ESCAPED_END, slip.ESCAPED_ESCAPE)
awkward_packets = st.lists(st.sampled_from(SPECIAL) | st.integers(0, 255), min_size=1).map(bytes)


def with_checksum(body):
    return body + zlib.crc32(body).to_bytes(4, "little")


@st.composite
def replies(draw):
    words = draw(st.integers(0, 20))
    rest = draw(st.binary(min_size=14 + 4 * words, max_size=14 + 4 * words))
    return with_checksum(bytes([MAGIC, REPLY_BIT | Kind.POLL]) + rest)


def test_a_request_has_the_documented_bytes():
    packet = Request(Kind.LIVE, 2, 8, 3, 0x0A0B0C0D0E0F, 0x1234, b"xyz").encode()
    assert packet == with_checksum(
        bytes.fromhex("d1 07 02 08 03000000 0f0e0d0c0b0a 3412") + b"xyz\0"
    )


def test_a_reply_has_the_documented_bytes():
    reply = decode_reply(
        with_checksum(bytes.fromhex("d1 83 02 05 07000000 00010000 0004 3412") + b"word")
    )
    assert (reply.run, reply.switches, reply.value, reply.accepted) == (2, 5, 7, 256)
    assert (reply.room, reply.tag, reply.payload) == (1024, 0x1234, b"word")


@seeded
@given(packet=replies(), data=st.data())
def test_a_damaged_or_cut_reply_is_never_believed(packet, data):
    assert decode_reply(packet).payload == packet[16:-4]
    bits = data.draw(st.sets(st.integers(0, 8 * len(packet) - 1), min_size=1, max_size=3))
    damaged = int.from_bytes(packet) ^ sum(1 << bit for bit in bits)
    assert decode_reply(damaged.to_bytes(len(packet))) is None
    assert decode_reply(packet[: data.draw(st.integers(0, len(packet) - 1))]) is None


def test_an_echo_of_a_request_is_no_reply():
    assert decode_reply(Request(Kind.READ).encode()) is None


@seeded
@given(packets=st.lists(awkward_packets), noise=st.binary(), cuts=st.lists(st.integers(0, 200)))
def test_packets_survive_a_serial_line_in_any_pieces_and_after_any_noise(packets, noise, cuts):
    deframer = slip.Deframer()
    from_noise = len(slip.Deframer().feed(noise + bytes([slip.END]))) if packets else 0
    line, heard = noise * bool(packets) + b"".join(map(slip.frame, packets)), []
    for size in [*cuts, len(line)]:
        heard += deframer.feed(line[:size])
        line = line[size:]
    assert heard[from_noise:] == packets


@seeded
@given(
    bits=st.integers(1, 16),
    channels=st.integers(1, 3000),
    spectra=st.integers(1, 6),
    max_words=st.integers(1, MAX_PAYLOAD_BYTES // 4),
    place=st.integers(0, 1 << 47),
)
def test_samples_go_whole_in_order_and_as_narrow_as_they_can(
    bits, channels, spectra, max_words, place
):
    samples = np.random.default_rng(channels).integers(0, 1 << bits, (spectra, channels))
    samples[-1, -1] = (1 << bits) - 1
    sent = []
    for request in sample_requests(Kind.LIVE, 1, place, samples, 4 * max_words):
        assert request.place == place + len(sent) and len(request.payload) <= 4 * max_words
        assert request.bits == min(width for width in SAMPLE_BITS if width >= bits)
        payload, mask = int.from_bytes(request.payload, "little"), (1 << request.bits) - 1
        sent += [payload >> request.bits * index & mask for index in range(request.value)]
    assert sent == samples.ravel().tolist()


def cells(runs):
    return sorted((t, c, s + k) for t, c, s, length in runs.rows.tolist() for k in range(length))


@pytest.mark.parametrize("seed", range(40))
def test_another_plan_is_packed_exactly_into_built_sizes_or_refused(seed):
    rng = np.random.default_rng(seed)
    built = pack(random_runs(rng, 12, 6, 300, 20), random_sizes(rng))
    size, packed = image_size(built.shape, False), 0
    for trials, reach, longest in ((1, 1, 1), (3, 40, 4), (12, 300, 20), (12, 5000, 90)):
        runs = random_runs(rng, trials, 6, reach, longest)
        try:
            tables = pack_into(runs, built.shape)
        except TardisError as error:
            assert "has room for" in str(error)
            continue
        packed += 1
        assert cells(unpack(tables, runs.delays)) == cells(runs)
        image = table_image(tables, None)
        assert len(image) == size
        assert image_hash(image) == zlib.crc32(image[:-4], checksum_seed(built.shape, False))
    assert 0 < packed < 4


def test_a_plan_for_another_count_of_channels_is_refused():
    rng = np.random.default_rng(0)
    shape = pack(random_runs(rng, 4, 6), random_sizes(rng)).shape
    with pytest.raises(TardisError, match="it has 5 channels and the engine has 6"):
        pack_into(RunTable.from_rows(1, 5, [0, 0, 0, 1]), shape)


def test_an_images_checksum_depends_on_every_size():
    rng = np.random.default_rng(0)
    shape = pack(random_runs(rng, 4, 6), random_sizes(rng)).shape
    shape = replace(shape, steps=2, frame=4, block=16, window=64, sample_bits=8)
    changes = [{name: 2 * getattr(shape, name) or 1} for name in SIZES]
    others = [replace(shape, **one, sample_bits=4 if "packed" in one else 8) for one in changes]
    seeds = {checksum_seed(one, False) for one in (shape, *others)} | {checksum_seed(shape, True)}
    assert len(seeds) == len(SIZES) + 2
