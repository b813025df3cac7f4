"""The link's protocol, packet by packet, on whole virtual boards."""

import random
import zlib
from dataclasses import replace
from ipaddress import IPv4Address

import numpy as np
import pytest

from support.board_cases import ASKAP, STREAMED, TIERS, design, event_set, noise, plan_of, slow
from support.engine_cases import joined, joined_tiers
from tardis_boards.memories.simulated_phy import READ_WINDOWS
from tardis_boards.virtual.bench import open_bench
from tardis_boards.virtual.cables import EthernetCable
from tardis_model.chain import ModelChain
from tardis_model.conditioning.conditioner import Conditioner
from tardis_model.conditioning.scale import BYTES
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.detection.calibration import calibrate
from tardis_model.detection.detector import Detector
from tardis_model.detection.events import SNR_UNIT, unpack_events
from tardis_model.hardware.link.packets import (
    GAP_BITS,
    MAX_ROOM_BYTES,
    Kind,
    Request,
    decode_reply,
    image_requests,
    sample_requests,
)
from tardis_model.hardware.link.registers import (
    BOARD_IDENTITY,
    BOARD_REGISTERS,
    SIZES,
    Status,
    TablesState,
)
from tardis_model.hardware.link.table_image import image_hash, table_image
from tardis_model.hardware.tables.framing import to_frames
from tardis_model.hardware.tables.packing import pack_into

SUMS, EVENTS = "icebreaker", "ecpix5-85f"
OTHER_DMS = {"dm_min": 0.0, "dm_max": 90.0, "count": 11}


class Host:
    """Speaks the protocol with no help from the driver."""

    def __init__(self, bench, board):
        self.bench, self.design, self.shape = bench, design(board), design(board).tables.shape
        self.read, self.run, self.words = bench.read, 0, []

    def write(self, name, value, offset=0):
        address = BOARD_REGISTERS[name].address + offset
        return self.bench.ask(Request(Kind.WRITE, self.run, value=value, place=address))

    def start(self, beams=1):
        self.write("run", self.run + 1 | beams << 8)
        self.run, self.words = self.run + 1, []
        self.until(lambda: self.read("status") == Status.MEMORY_READY)

    def until(self, is_done):
        for _ in range(5000):
            if is_done():
                return
            self.poll()
        pytest.fail("the board got no further")

    def poll(self):
        reply = self.bench.ask(Request(Kind.POLL, self.run, value=len(self.words)))
        self.words += np.frombuffer(reply.payload, "<u4").tolist()
        return reply

    def send(self, packets):
        """Each when there is room for it."""
        for packet in packets:
            packet = packet.encode() if isinstance(packet, Request) else packet
            self.until(lambda packet=packet: self.poll().room >= len(packet))
            self.bench.send(packet)

    def samples(self, kind, spectra, first=0):
        shape = replace(self.shape, beams=spectra.shape[1])
        rows = to_frames(spectra, shape).reshape(-1, shape.channels)
        place = first * shape.beams * shape.channels
        most = 1344 if self.design.board.detects else 4 * shape.channels
        return list(sample_requests(kind, self.run, place, rows, most, 8))

    def offer(self, image):
        checked, first = self.read("tables_checked"), self.read("tables_received")
        self.send(image_requests(image, self.run, first, 400))
        self.until(lambda: self.read("tables_checked") != checked)

    def image(self, runs):
        calibration = calibrate(runs, self.design.settings) if self.design.board.detects else None
        return table_image(pack_into(runs, self.shape), calibration)

    def finish(self, blocks):
        self.until(lambda: self.poll().value == blocks)

    def sums(self, trials, blocks, skip=0):
        words = np.array(self.words[skip : skip + trials * blocks * self.shape.block])
        return np.hstack(words.reshape(blocks, trials, -1))

    def events(self):
        low, high, place = np.array(self.words, np.uint64).reshape(-1, 3).T
        return event_set([unpack_events(low | high << np.uint64(32), *np.divmod(place, 1 << 16))])


@pytest.fixture
def host(board):
    with open_bench(design(board)) as bench:
        yield Host(bench, board)


def model_sums(runs, spectra):
    return joined(DirectDedisperser(runs, spectra.shape[1]), [spectra])


def blocks_of_noise(host, blocks, seed=0):
    return noise(blocks * host.shape.block, 1, host.shape.channels, seed=seed)


@pytest.mark.parametrize("board", [SUMS, EVENTS])
def test_a_board_starts_with_its_surveys_sizes_and_tables(host):
    assert {name: host.read(name) for name in SIZES} == {n: getattr(host.shape, n) for n in SIZES}
    assert host.read("tables_hash") == image_hash(host.design.image)
    assert host.read("clock_hz") == host.design.board.clock_hz
    assert host.read("status") == Status.MEMORY_READY
    assert "ready" in host.bench.simulator.lights


@pytest.mark.parametrize("board", [EVENTS])
def test_each_ddr3_lane_is_trained_to_the_middle_of_its_window(host):
    for lane, (bitslip, first, last) in enumerate(READ_WINDOWS):
        found = host.read("memory_training") >> 16 * lane & 0xFFFF
        assert (found & 7, found >> 3 & 3, found >> 5) == (
            (first + last) // 2,
            bitslip,
            1 + last - first,
        )


@pytest.mark.parametrize("board", [SUMS])
@pytest.mark.parametrize("seed", range(4))
def test_no_mix_of_faults_shifts_time_or_channels(host, seed):
    rng, spectra = random.Random(seed), blocks_of_noise(host, 4, seed)
    sound = host.samples(Kind.LIVE, spectra)
    arriving = []
    for request in sound[:-1]:
        packet, fate = request.encode(), rng.choice("......lrodt")
        at = rng.randrange(len(packet))
        arriving += {
            "l": [],
            "r": [request, request],
            "d": [packet[:at] + bytes([packet[at] ^ 1 << rng.randrange(8)]) + packet[at + 1 :]],
            "t": [packet[: max(at, 8)]],
        }.get(fate, [request])
        if fate == "o":
            arriving[-2:] = arriving[-2:][::-1]
    arriving.append(sound[-1])

    seen, place, gaps, late = np.full(spectra.size, BYTES.baseline, np.uint8), 0, 0, 0
    for request in (one for one in arriving if isinstance(one, Request)):
        if request.place < place:
            late += 1
            continue
        gaps, place = gaps + (request.place > place), request.place + request.value
        seen[request.place : place] = spectra.ravel()[request.place : place]

    host.send(arriving)
    host.finish(4)
    runs = host.design.plan.runs
    assert (host.sums(runs.trials, 4) == model_sums(runs, seen.reshape(spectra.shape))[0]).all()
    assert gaps and late
    assert host.read("gaps") == gaps
    assert host.read("misplaced_packets") == late
    assert host.read("damaged_packets") == sum(isinstance(one, bytes) for one in arriving)
    assert host.read("filled_samples") == np.count_nonzero(seen != spectra.ravel())
    assert "loss" in host.bench.simulator.lights


@pytest.mark.parametrize("board", [SUMS])
def test_sums_are_exact_again_once_a_gap_has_left_the_history(host):
    runs = plan_of(ASKAP, **OTHER_DMS).runs
    host.offer(host.image(runs))
    spectra = blocks_of_noise(host, 4)
    packets = host.samples(Kind.LIVE, spectra)
    host.send(packets[:5] + packets[7:])
    host.finish(4)
    wrong = (host.sums(runs.trials, 4) != model_sums(runs, spectra)[0]).any(axis=0)
    gap = np.array([packets[5].place, packets[7].place]) // host.shape.channels
    assert np.flatnonzero(wrong)[[0, -1]].tolist() == [gap[0], gap[1] - 1 + runs.delays.max()]


@pytest.mark.parametrize("board", [EVENTS])
def test_a_gap_in_raw_samples_gives_the_events_of_blank_spectra(host):
    host.start()
    host.write("threshold", 2 * SNR_UNIT)
    spectra = blocks_of_noise(host, 18)
    packets = host.samples(Kind.LIVE, spectra)
    host.send(packets[:110] + packets[113:])
    host.finish(18)
    spectra.ravel()[packets[110].place : packets[113].place] = 0
    chain = ModelChain(host.design.plan.runs, host.design.settings)
    expected, end = event_set(chain.run([spectra], 2 * SNR_UNIT)), len(spectra) - 64
    assert len(expected) > 100
    assert {e for e in host.events() if e[2] < end} == {e for e in expected if e[2] < end}
    assert host.read("dropped_spectra") == 48


def resealed(packet):
    return packet[:-4] + zlib.crc32(packet[:-4]).to_bytes(4, "little")


@pytest.mark.parametrize("board", [SUMS, EVENTS])
def test_packets_that_make_no_sense_are_counted_and_change_nothing(host):
    good = Request(Kind.LIVE, 0, 8, 8, payload=bytes(range(8)))
    damaged = [
        resealed(b"\xd2" + good.encode()[1:]),
        replace(good, kind=9),
        replace(good, bits=3),
        replace(good, value=9),
        replace(good, value=4),
        replace(good, value=8 + (1 << 20)),
        replace(good, bits=0),
        replace(good, kind=Kind.TABLE, bits=4, value=16),
        replace(good, kind=Kind.READ),
        good.encode()[:12],
    ]
    misplaced = [
        replace(good, run=1),
        replace(good, kind=Kind.REPLAY, place=8),
        replace(good, kind=Kind.TABLE, place=8),
        replace(good, place=1 << GAP_BITS),
        replace(good, place=1 << 32),
    ]
    host.send(damaged + misplaced)
    assert host.poll().accepted == 0
    assert host.read("damaged_packets") == len(damaged)
    assert host.read("misplaced_packets") == len(misplaced)
    host.send([good])
    assert host.poll().accepted == 8


@pytest.mark.parametrize("board", [SUMS, EVENTS])
def test_a_full_input_buffer_is_counted_and_its_samples_are_filled_in(host):
    host.start()
    # The search is kept busy with blanks, so the flood behind them has nowhere to go.
    blocks, size = 8, host.shape.block * host.shape.channels
    host.bench.send(Request(Kind.LIVE, host.run, value=4 * size).encode())
    *flood, last = host.samples(Kind.LIVE, blocks_of_noise(host, 4), first=4 * host.shape.block)
    for request in flood:
        host.bench.send(request.encode())
    host.send([last])
    host.finish(blocks)
    overflowed = host.read("overflowed_packets")
    assert 0 < overflowed < len(flood)
    assert host.read("filled_samples") == overflowed * flood[0].value
    assert host.read("damaged_packets") == 0


@pytest.mark.parametrize("board", [SUMS])
def test_results_wait_until_acknowledged_and_a_stale_poll_loses_none(host):
    spectra, runs = blocks_of_noise(host, 1), host.design.plan.runs
    host.send(host.samples(Kind.REPLAY, spectra))
    host.until(lambda: len(host.words) > 500)
    host.bench.ask(Request(Kind.POLL, value=3))
    host.bench.ask(Request(Kind.POLL, run=9, value=len(host.words) + 5))
    host.bench.ask(Request(Kind.POLL, value=len(host.words)))
    host.finish(1)
    assert (host.sums(runs.trials, 1) == model_sums(runs, spectra)[0]).all()


@pytest.mark.parametrize("board", [SUMS])
def test_a_repeated_restart_does_not_restart_again(host):
    host.start()
    host.send(host.samples(Kind.REPLAY, blocks_of_noise(host, 1))[:2])
    accepted = host.poll().accepted
    host.bench.ask(Request(Kind.WRITE, 0, value=1, place=BOARD_REGISTERS["run"].address))
    assert host.poll().accepted == accepted > 0


@pytest.mark.parametrize("board", [SUMS])
def test_tables_change_at_the_next_block_boundary(host):
    old, new = host.design.plan.runs, plan_of(ASKAP, **OTHER_DMS).runs
    spectra, block = blocks_of_noise(host, 4), host.shape.block
    packets = host.samples(Kind.REPLAY, spectra)
    host.send(packets[: len(packets) * 3 // 8])
    host.offer(image := host.image(new))
    assert host.read("tables_state") == TablesState.WAITING
    assert host.read("tables_hash") == image_hash(host.design.image)
    host.send(packets[len(packets) * 3 // 8 :])
    host.finish(4)
    assert (host.read("tables_origin"), host.read("tables_hash")) == (2, image_hash(image))
    assert (host.sums(old.trials, 2) == model_sums(old, spectra[: 2 * block])[0]).all()
    after = host.sums(new.trials, 2, skip=2 * block * old.trials)
    assert (after == model_sums(new, spectra[2 * block :])[0]).all()


@pytest.mark.hardware
@pytest.mark.parametrize("board", [EVENTS, slow(TIERS), slow(STREAMED)])
def test_the_conditioner_and_the_clock_carry_on_through_a_change_of_tables(host):
    width_s, settings = host.design.plan.survey.max_width_s, host.design.settings
    host.start(beams=3)
    host.write("threshold", threshold := 2 * SNR_UNIT)
    host.write("wait_for_host", 1)
    old, new = (plan_of(ASKAP, width_s, **OTHER_DMS | {"count": count}).runs for count in (11, 7))
    host.offer(host.image(old))
    block = host.shape.block
    offered, switched, ended = 2304 - block + 32, 2304, 2304 + 3 * block
    spectra = noise(ended, 3, host.shape.channels)
    host.send(host.samples(Kind.REPLAY, spectra[:offered]))
    host.offer(host.image(new))
    host.send(host.samples(Kind.REPLAY, spectra[offered:switched], first=offered))
    host.finish(3 * switched // block)
    before = host.events()
    host.send(host.samples(Kind.REPLAY, spectra[switched:], first=switched))
    host.finish(3 * ended // block)

    found = before, host.events() - before
    for runs, first, end in ((old, 0, switched), (new, switched, ended)):
        expected = set()
        for beam in range(3):
            samples = Conditioner(settings).process(spectra[:, beam])[first:end, None]
            for tier, sums in zip(
                runs.tiers,
                joined_tiers(DirectDedisperser(runs, 1, settings.scale), [samples]),
                strict=True,
            ):
                detector = Detector(calibrate(runs, settings).of(tier.trials), threshold)
                events = detector.process(sums[0])
                events["beam"], events["trial"] = beam, events["trial"] + tier.trials.start
                events["column"] += first // tier.step
                expected |= event_set([events])
        # Staggered beams stop short of the boundary by up to a block.
        whole = range(first, end - block)
        expected, shown = (
            {one for one in some if one[2] * runs.steps[one[1]] in whole}
            for some in (expected, found[runs is new])
        )
        assert len(expected) > 50 and shown == expected
        assert runs is old or {runs.steps[one[1]] for one in shown} == set(runs.steps)


@pytest.mark.hardware
@pytest.mark.parametrize("board", [STREAMED])
def test_streamed_tables_must_be_loaded_and_a_damaged_image_does_not_touch_them(host):
    assert (host.read("streamed"), host.read("tables_hash")) == (1, 0)
    assert host.poll().room == MAX_ROOM_BYTES < host.read("input_bytes")
    image, runs = host.design.image, host.design.plan.runs
    host.offer(image)
    host.until(lambda: host.read("tables_hash") == image_hash(image))
    for _ in range(2):
        host.offer(bytes(len(image)))
        assert host.read("tables_state") == TablesState.REFUSED

    host.start()
    host.write("threshold", 2 * SNR_UNIT)
    host.write("wait_for_host", 1)
    spectra = blocks_of_noise(host, 8)
    host.send(host.samples(Kind.REPLAY, spectra))
    host.finish(8)
    expected = event_set(ModelChain(runs, host.design.settings).run([spectra], 2 * SNR_UNIT))
    expected, found = (
        {one for one in some if (one[2] + 64) * runs.steps[one[1]] < len(spectra)}
        for some in (expected, host.events())
    )
    assert len(expected) > 100 and found == expected


def spoiled_images(host):
    runs = plan_of(ASKAP, **OTHER_DMS).runs
    image = host.image(runs)
    larger = replace(host.shape, code_count=4 * host.shape.code_count)
    alike = replace(host.shape, beams=host.shape.beams + 1)
    yield image[:100] + bytes([image[100] ^ 4]) + image[101:]
    yield table_image(pack_into(runs, larger), None)
    yield table_image(pack_into(runs, alike), None)


@pytest.mark.parametrize("board", [SUMS])
def test_a_damaged_large_or_foreign_image_is_refused_and_the_old_tables_stay(host):
    spectra, runs = blocks_of_noise(host, 1), host.design.plan.runs
    for image in spoiled_images(host):
        host.offer(image)
        assert host.read("tables_state") == TablesState.REFUSED
    cut_off = host.image(plan_of(ASKAP, **OTHER_DMS).runs)[:200]
    host.send([Request(Kind.FIRST_TABLE, 0, 8, 200, host.read("tables_received"), payload=cut_off)])
    host.send(host.samples(Kind.REPLAY, spectra))
    host.finish(1)
    assert host.read("tables_hash") == image_hash(host.design.image)
    assert (host.sums(runs.trials, 1) == model_sums(runs, spectra)[0]).all()
    host.offer(image := host.image(plan_of(ASKAP, **OTHER_DMS).runs))
    host.until(lambda: host.read("tables_hash") == image_hash(image))


@pytest.mark.parametrize("board", [EVENTS])
def test_settings_read_back_and_a_new_run_resets_them(host):
    def mask(channel):
        return host.bench.ask(Request(Kind.READ, place=0x8000 + channel)).value

    wanted = {"threshold": 99, "clip_spectra": 17, "zero_dm": 1, "wait_for_host": 1}
    first = {name: host.read(name) for name in wanted}
    assert (first["threshold"], first["clip_spectra"]) == (224, host.design.settings.clip_spectra)
    assert {name: host.write(name, value).value for name, value in wanted.items()} == wanted
    for channel in (0, 83, 128 + 5):
        host.write("mask", 1, channel)
    assert [channel for channel in range(140) if mask(channel)] == [0, 83]
    host.start(beams=2)
    assert {name: host.read(name) for name in wanted} == first
    assert (mask(0), mask(83), host.read("run")) == (0, 0, 0x201)


@pytest.mark.parametrize("board", [EVENTS])
def test_a_sender_outside_the_boards_network_is_not_heard(host):
    write = Request(Kind.WRITE, value=99, place=BOARD_REGISTERS["threshold"].address).encode()
    for address, threshold in (("192.168.78.1", 224), ("192.168.77.9", 99)):
        cable = EthernetCable(host.design.board.link, IPv4Address(address))
        _, answer = cable.unwrap(host.bench.simulator.run(2000, cable.wrap(write, 5000)))
        host.bench.simulator.run(2000, answer)
        assert host.read("threshold") == threshold


def identity_through(host, cable):
    """What the sender on `cable` hears back, if anything."""
    unsent = cable.wrap(Request(Kind.READ).encode(), 5000)
    for _ in range(3):  # the board may first ask for the sender's MAC address
        packets, unsent = cable.unwrap(host.bench.simulator.run(1000, unsent))
        if packets:
            return decode_reply(packets[0][0]).value
    return None


@pytest.mark.parametrize("board", [EVENTS])
def test_a_frame_is_found_by_its_delimiter_whatever_its_preamble(host):
    cables = [
        EthernetCable(host.design.board.link, preamble=b"\x55" * length + b"\xd5")
        for length in range(10)
    ]
    assert [identity_through(host, cable) for cable in cables] == [BOARD_IDENTITY] * 10

    # Back to back, full of bytes that look like a delimiter, and after a frame that has none.
    frames = b"\x05\x00" + b"\x55" * 5
    for index, cable in enumerate(cables):
        request = Request(Kind.REPLAY, 0, 8, 1000, 1000 * index, payload=b"\x55\xd5" * 500)
        frames += cable.wrap(request.encode())
    host.bench.simulator.run(1, frames)
    assert host.poll().accepted == 10_000


@pytest.mark.parametrize("board", [EVENTS])
def test_replies_go_to_whichever_computer_asked(host):
    link = host.design.board.link
    cables = {n: EthernetCable(link, IPv4Address(f"192.168.77.{n}")) for n in (1, 2, 3)}
    order = [1, 1, 2, 2, 1, 2, 3, 3, 2, 1, 1, 3]
    assert [identity_through(host, cables[n]) for n in order] == [BOARD_IDENTITY] * len(order)
