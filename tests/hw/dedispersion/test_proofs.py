"""Unbounded proofs of the handshakes and the history ring; see docs/verification.md."""

from dataclasses import replace
from functools import partial
from unittest import mock

import pytest

from support.formal import contracts
from support.formal.checks import Checks
from support.formal.handshakes import check_handshakes, check_queues
from support.formal.ring_reader import check_receiver, check_requester
from support.formal.ring_writer import check_writer
from support.formal.sby import cover, prove
from support.formal.table_reader import IMAGE_WORD, check_table_stream
from tardis_hw.axi_tops.core import AxiDedisperser
from tardis_hw.dedispersion.fetch import Receiver, Requester
from tardis_hw.dedispersion.ingest import Ingest
from tardis_hw.lib.parts import Queue
from tardis_hw.lib.store import AxiStore
from tardis_hw.node.table_stream import TableStream
from tardis_model.hardware.link.table_image import StreamedTable
from tardis_model.hardware.tables.packing import pack
from tardis_model.hardware.tables.shape import Sizes, bits_for
from tardis_model.planning.runs import RunTable

pytestmark = pytest.mark.hardware

SMALL = Sizes(lanes=1, steps=1, block=2, frame=1, tile=2, window=4, history="axi", sample_bits=1)


def core_tables(delay=3, **sizes):
    """Two beams, two channels and two trials. The oldest word needed is `delay + 3` back."""
    runs = RunTable.from_rows(2, 2, [(0, 0, 0, 1), (0, 1, 0, 1), (1, 0, 0, 1), (1, 1, delay, 1)])
    return pack(runs, replace(SMALL, **sizes), beams=2)


def tier_tables():
    """Rows so short that the decoder holds one, and the sequencer rests between them."""
    rows = [(0, 0, 0, 1), (0, 1, 1, 1), (1, 0, 0, 2), (1, 1, 2, 2)]
    return pack(RunTable.from_rows(2, 2, rows, [1, 2]), replace(SMALL, sample_bits=4, packed=1))


def with_half_the_ring(tables):
    shape = replace(tables.shape, ring=tables.shape.ring // 2)
    fetches = tables.fields("fetches")
    offset = fetches["offset"] - shape.ring_words
    assert offset.min() >= 0, "the windows must still be ones that the table can name"
    words = fetches["last_word"] << bits_for(shape.ring_words) | offset
    words = words << bits_for(shape.channels) | fetches["channel"]
    return replace(tables, shape=shape, words=tables.words | {"fetches": words})


def cut_out(top, *parts):
    """Without its own part there is no soft reset. Every proof starts from a reset anyway."""
    checks = Checks(top, only=parts)
    if "soft_reset" not in parts:
        reset = checks.parts["soft_reset"]
        checks.m.d.comb += reset.stop.eq(0), reset.resetting.eq(0)
    return checks


def handshakes(history="axi", *more_parts):
    top = AxiDedisperser(core_tables(history=history))
    checks = cut_out(top, "chain", "memories", "input_port", *more_parts)
    check_handshakes(checks, top)
    return checks


def writer(tables):
    # The solver would take far longer over every slot of a queue of 16 words.
    with mock.patch("tardis_hw.dedispersion.ingest.Queue", partial(Queue, depth=4)):
        checks = cut_out(AxiDedisperser(tables), "chain.core.ingest")
    store = checks.parts["chain.core"].history
    checks.assumptions |= contracts.store_writes(checks, store, tables.shape.channels)
    checks.assumptions |= contracts.fetched_jobs(checks, tables.shape)
    check_writer(checks, tables)
    check_queues(checks)
    return checks


def requester(tables):
    checks = cut_out(AxiDedisperser(tables), "chain.core.requester")
    promised, relied_on = contracts.claimed_windows(checks, tables.shape)
    checks.assertions |= promised
    checks.assumptions |= relied_on
    check_requester(checks, tables)
    return checks


def receiver(tables):
    checks = cut_out(AxiDedisperser(tables), "chain.core.receiver")
    by_requester, to_requester = contracts.claimed_windows(checks, tables.shape)
    to_sequencer, by_sequencer = contracts.filled_halves(checks)
    checks.assertions |= to_requester | to_sequencer
    checks.assumptions |= by_requester | by_sequencer
    check_receiver(checks, tables.shape)
    check_queues(checks)
    return checks


def sequencer(tables):
    checks = cut_out(AxiDedisperser(tables), "chain.core.sequencer", "chain.core.decoder")
    by_receiver, promised = contracts.filled_halves(checks)
    checks.assertions |= promised
    checks.assumptions |= by_receiver
    checks.covers["a_half_is_released"] = checks.parts["chain.core.sequencer"].released
    return checks


def long_queues():
    """Frames and blocks longer than the queues that carry them, with nothing assumed."""
    tables = core_tables(block=32, frame=32, window=64)
    checks = cut_out(AxiDedisperser(tables), "chain.core.ingest.words", "chain.core.drain")
    check_queues(checks)
    for name in ("chain.core.ingest.words", "chain.core.drain.sums"):
        checks.covers[f"{name}_runs_out_of_room"] = (
            checks.parts[name].o.valid & ~checks.parts[name].has_room
        )
    return checks


def table_stream(at_once=2):
    """Five entries, two a word, in bursts of up to two words."""
    table = StreamedTable(first_word=1, entries=5, bits=40)
    with mock.patch.multiple("tardis_hw.node.table_stream", _BURST_WORDS=2, _QUEUE_WORDS=4):
        checks = Checks(stream := TableStream(table, at_once, 2 * IMAGE_WORD))
    check_table_stream(checks, stream, table, at_once=2, queue_words=4)
    check_queues(checks)
    return checks


PROOFS = {
    "handshakes-axi": handshakes,
    "handshakes-bram": lambda: handshakes("bram"),
    "long-queues": long_queues,
    # This ring has not one word to spare.
    "writer": lambda: writer(with_half_the_ring(core_tables(delay=0))),
    "requester": lambda: requester(core_tables()),
    "receiver": lambda: receiver(core_tables()),
    "sequencer": lambda: sequencer(core_tables()),
    "tiers-sequencer": lambda: sequencer(tier_tables()),
    "table-stream": table_stream,
}
LARGER_PROOFS = {
    "soft-resets": lambda: handshakes("axi", "soft_reset"),
    "larger-writer": lambda: writer(core_tables()),
    "larger-requester": lambda: requester(
        core_tables(9, lanes=2, steps=2, block=4, frame=2, window=8)
    ),
    "larger-receiver": lambda: receiver(
        core_tables(9, lanes=2, steps=2, block=4, frame=2, window=8)
    ),
}


@pytest.mark.parametrize(
    "name", [*PROOFS, *(pytest.param(name, marks=pytest.mark.slow) for name in LARGER_PROOFS)]
)
def test_the_properties_hold_for_all_time(name, tmp_path):
    verdict = prove((PROOFS | LARGER_PROOFS)[name](), tmp_path)
    assert verdict.status == "PASS", verdict.log


@pytest.mark.parametrize("name", [name for name in PROOFS if name != "handshakes-bram"])
def test_the_assumptions_leave_room_for_what_matters(name, tmp_path):
    checks = PROOFS[name]()
    assert checks.covers
    verdict = cover(checks, tmp_path, within=60 if name == "handshakes-axi" else None)
    assert verdict.status == "FAIL", verdict.log


@pytest.mark.parametrize("within", [None, 60])
def test_an_assumption_that_shuts_out_a_cover_is_noticed(within, tmp_path):
    checks = long_queues()
    checks.assumptions["nothing_is_summed"] = ~checks.parts["chain.core.drain.sums"].o.valid
    verdict = cover(checks, tmp_path, within)
    assert verdict.status == "PASS", verdict.log


def assert_refuted(checks, directory, assertion):
    checks.assertions = {assertion: checks.assertions[assertion]}
    verdict = prove(checks, directory)
    assert verdict.status == "FAIL", verdict.log


def test_a_ring_one_size_too_small_is_refuted(tmp_path):
    """One more sample of delay than the `writer` proof has."""
    checks = writer(with_half_the_ring(core_tables(delay=1)))
    assert_refuted(checks, tmp_path, "never_overwritten_while_needed")


def drop_a_waiting_request(m, store):
    with m.If(store.axi.arvalid):
        m.d.sync += store.axi.arvalid.eq(0)


def trust_an_unwritten_ring(m, requester):
    m.d.sync += requester.deliveries.p.real.eq(1)


def fill_one_half_only(m, receiver):
    m.d.comb += receiver.write.half.eq(0)


@pytest.mark.parametrize(
    ("part", "fault", "proof", "assertion"),
    [
        (AxiStore, drop_a_waiting_request, "handshakes-axi", "m_axi.ar_holds"),
        (Requester, trust_an_unwritten_ring, "requester", "windows_are_announced_as_listed"),
        (Receiver, fill_one_half_only, "receiver", "words_reach_their_windows"),
    ],
)
def test_faulty_logic_is_refuted(part, fault, proof, assertion, tmp_path, monkeypatch):
    elaborate = part.elaborate

    def faulty(self, platform):
        m = elaborate(self, platform)
        fault(m, self)
        return m

    monkeypatch.setattr(part, "elaborate", faulty)
    assert_refuted(PROOFS[proof](), tmp_path, assertion)


def test_a_job_that_does_not_wait_for_the_store_is_refuted(tmp_path, monkeypatch):
    elaborate = Ingest.elaborate

    def hasty(self, platform):
        sent = self.write.valid & self.write.ready & self.write.p.last
        with mock.patch.object(self, "written", sent):
            return elaborate(self, platform)

    monkeypatch.setattr(Ingest, "elaborate", hasty)
    assert_refuted(PROOFS["writer"](), tmp_path, "never_read_before_written")


def test_a_table_stream_that_promises_too_many_entries_is_refuted(tmp_path):
    assert_refuted(table_stream(at_once=-2), tmp_path, "a_row_never_runs_dry")


def test_a_queue_that_forgets_its_pipeline_is_refuted(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "tardis_hw.dedispersion.drain.Queue", lambda payload, in_flight: Queue(payload)
    )
    assert_refuted(long_queues(), tmp_path, "chain.core.drain.sums_never_overflows")
