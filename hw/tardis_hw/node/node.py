"""The top of a board's logic: the search, controlled through the link's packets."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.chain import Chain, Detection
from tardis_hw.dedispersion.contents import LoadedContents
from tardis_hw.lib.parts import Queue, count_to
from tardis_hw.lib.register_file import RegisterFile
from tardis_hw.node.boundary import BlockGate, hold_resets
from tardis_hw.node.detecting import add_mask, pack_events
from tardis_hw.node.lights import LIGHTS, drive_lights
from tardis_hw.node.link.buffers import Buffers, ResultBuffer
from tardis_hw.node.link.intake import FAULTS, Intake
from tardis_hw.node.link.packets import REPLIES, REQUESTS
from tardis_hw.node.link.responder import Responder
from tardis_hw.node.link.unpacker import Unpacker
from tardis_hw.node.loader import TableLoader, table_store_words
from tardis_hw.node.shared_memory import SharedMemory
from tardis_hw.node.table_stream import TableStream
from tardis_model.conditioning.scale import BYTES
from tardis_model.hardware.link.packets import MAX_ROOM_BYTES, POLL_BITS, SAMPLE_BITS
from tardis_model.hardware.link.registers import (
    BEAMS_SHIFT,
    BOARD_IDENTITY,
    BOARD_REGISTERS,
    SIZES,
    TRAINING_MAPS,
)
from tardis_model.hardware.link.table_image import image_hash, streamed_tables, table_image
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import Shape

_QUEUED_ITEMS = 64
_ADDRESSES = {name: register.address for name, register in BOARD_REGISTERS.items()}


def board_stores(shape: Shape, chain: dict[str, int]) -> dict[str, int]:
    """The size in words of each region of a board's memory, in the order of their layout."""
    tables = table_store_words(shape, "detector" in chain)
    return {"history": shape.history_words, "tables": tables} | chain


class Node(wiring.Component):
    """A board's search, which serves the link's protocol.

    With `detection` it takes raw samples and gives events, and memory words must be 128 bits.
    Without, it takes conditioned samples and gives sums. It takes up to one sample per cycle from
    its input buffer. Results wait until the host polls, so their latency is the chain's plus the
    link's.

    Ports:

    - `requests`, `replies`: the link's packets, as streams of words.
    - `memory`: the one memory that holds the history, the tables and the stages' state.
    - `lights`: the status LEDs.

    `tables` give the core's sizes and initial tables. If those are streamed, it has no tables until
    the host sends some. `buffers` gives the link's buffer sizes, and `clock_hz` the clock's rate.
    """

    def __init__(
        self, tables: Tables, detection: Detection | None, buffers: Buffers, clock_hz: int
    ) -> None:
        shape, detects = tables.shape, detection is not None
        self._shape, self._buffers, self._clock_hz = shape, buffers, clock_hz
        # A new session resets the whole search. New tables reset only the core and the detector.
        self._detects, self._resets = detects, (Signal(init=1), Signal(init=1))
        self._max_slowness = detection.settings.slowness if detection else 0
        self._contents = contents = LoadedContents(tables, detects)
        self._chain = Chain(tables, detection, contents, self._resets)
        calibration = detection.calibration if detection else None
        first_hash = 0 if shape.streamed else image_hash(table_image(tables, calibration))
        self._loader = TableLoader(shape, detects, contents, first_hash)
        stores = board_stores(shape, self._chain.store_words)
        self._shared = SharedMemory(
            stores, 8 * shape.word_bytes, dict.fromkeys(contents.streams, "tables")
        )
        self.memory_words = self._shared.words
        super().__init__(
            {
                "requests": In(REQUESTS),
                "replies": Out(REPLIES),
                "memory": self._shared.signature.members["memory"],
                "lights": Out(data.StructLayout(dict.fromkeys(LIGHTS, 1))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, shape, buffers = Module(), self._shape, self._buffers
        chain, loader, shared = self._chain, self._loader, self._shared
        restarting, switching = self._resets
        widths, blank = (SAMPLE_BITS, 0) if self._detects else ((BYTES.bits,), BYTES.baseline)
        m.submodules.intake = intake = Intake(buffers.input_words, widths, buffers.fast)
        m.submodules.responder = responder = Responder(buffers.result_words, buffers.fast)
        m.submodules.chain, m.submodules.loader, m.submodules.shared = chain, loader, shared
        unpacker = Unpacker(widths, blank)
        gate = BlockGate(shape, self._contents.last["beam"])
        results = ResultBuffer(buffers.result_words)
        for name, part in (("unpacker", unpacker), ("gate", gate), ("results", results)):
            m.submodules[name] = ResetInserter(restarting)(part)
        for source, sink in (
            (wiring.flipped(self.requests), intake.i),
            (intake.control, responder.control),
            (responder.o, wiring.flipped(self.replies)),
            (responder.results, results.results),
            *((getattr(chain, n), getattr(shared, n)) for n in chain.store_words),
            (loader.store, shared.tables),
            (shared.memory, wiring.flipped(self.memory)),
        ):
            wiring.connect(m, source, sink)
        self._stream_tables(m, switching | ~loader.has_image)

        items = unpacker.o
        # The conditioner reads a spectrum in a burst, faster than it arrives.
        if self._detects and buffers.fast:
            queue = Queue(items.payload.shape(), _QUEUED_ITEMS)
            m.submodules.items = ResetInserter(restarting)(queue)
            wiring.connect(m, items, queue.i)
            items = queue.o
        item = items.payload
        m.d.comb += [
            unpacker.i.payload.eq(intake.o.payload),
            unpacker.i.valid.eq(intake.o.valid & ~restarting),
            intake.o.ready.eq(unpacker.i.ready),
            chain.i.payload.eq(item.item),
            chain.i.valid.eq(items.valid & ~item.table),
            loader.i.p.byte.eq(item.item),
            loader.i.p.first.eq(item.first),
            loader.i.valid.eq(items.valid & item.table),
            items.ready.eq(Mux(item.table, loader.i.ready, chain.i.ready)),
        ]

        registers, origin = RegisterFile(m, responder.bus, _ADDRESSES, restarting), Signal(32)
        if self._detects:
            chain.add_registers(m, registers)
            mask_bit, is_cleared = add_mask(m, responder.bus, chain.bar, shape.channels, restarting)
            is_packing = pack_events(m, chain.o, results.i, origin * shape.block, restarting)
            is_half_full = results.results.waiting >= buffers.result_words // 2
            m.d.sync += chain.hold_sums.eq(registers.setting("wait_for_host", 1, 0) & is_half_full)
            under_way = chain.events_waiting | is_packing
        else:
            mask_bit, is_cleared, under_way = 0, 1, Const(0)
            m.d.comb += results.i.payload.eq(chain.o.p.sum), results.i.valid.eq(chain.o.valid)
            m.d.comb += chain.o.ready.eq(results.i.ready)

        trial = Signal(range(shape.trials))
        m.d.sync += gate.finished.eq(0)
        with m.If(switching):
            m.d.sync += trial.eq(0)
        with m.Elif(chain.finished):
            m.d.sync += gate.finished.eq(count_to(m, trial, self._contents.last["trial"]))
        with m.If(loader.copying | restarting):
            m.d.sync += origin.eq(gate.blocks)
        room = 4 * intake.free_words
        if 4 * buffers.input_words > MAX_ROOM_BYTES:
            room = Mux(intake.free_words[-1], MAX_ROOM_BYTES, room)
        m.d.comb += [
            gate.entered.eq(chain.entered),
            gate.closing.eq(loader.pending | loader.copying | switching),
            chain.hold_samples.eq(gate.is_shut),
            loader.may_copy.eq(gate.drained & ~under_way),
            responder.blocks.eq(registers.counter("blocks", gate.finished, POLL_BITS)),
            responder.under_way.eq(under_way),
            responder.switches.eq(loader.switches),
            responder.accepted.eq(intake.samples_accepted),
            responder.room.eq(room),
        ]
        restart = self._add_run_register(m, registers, intake, responder)
        may_end = shared.idle & (is_cleared | ~restarting)
        hold_resets(m, restarting, switching, restart, loader.copying, may_end)

        for name in FAULTS:
            registers.counter(name, intake.faults[name], 32 if buffers.fast else 16)
        registers.counter("filled_samples", unpacker.filled)
        registers.show(
            identity=BOARD_IDENTITY,
            detects=int(self._detects),
            clock_hz=self._clock_hz,
            input_bytes=4 * buffers.input_words,
            status=Cat(self.memory.ready, self.memory.failed, restarting | switching),
            memory_training=self.memory.training,
            memory_faults=self.memory.faults,
            **dict(zip(TRAINING_MAPS, self.memory.training_maps, strict=True)),
            most_slowness=self._max_slowness,
            tables_hash=loader.hash,
            tables_state=loader.state,
            tables_checked=loader.checked,
            tables_received=intake.tables_accepted,
            tables_origin=origin,
            **{name: getattr(shape, name) for name in SIZES},
        )
        registers.finish(mask_bit)
        ready, receiving = self.memory.ready, self.requests.valid
        losing_data = intake.faults.gaps | intake.faults.overflowed_packets
        drive_lights(m, self.lights, self._clock_hz, ready, receiving, losing_data, restarting)
        return m

    def _stream_tables(self, m: Module, reset: Any) -> None:
        shape, contents = self._shape, self._contents
        words = table_store_words(shape, self._detects)
        for name, table in streamed_tables(shape).items():
            at_once = shape.lanes if name == "codes" else 1
            reader = TableStream(table, at_once, words)
            m.submodules[name] = ResetInserter(reset)(reader)
            wiring.connect(m, contents.streams[name], reader.entries)
            wiring.connect(m, reader.store, getattr(self._shared, name))
            m.d.comb += reader.image_word.eq(self._loader.image_word)
            m.d.comb += reader.last_entry.eq(contents.last_entry(name))

    def _add_run_register(
        self, m: Module, registers: RegisterFile, intake: Any, responder: Any
    ) -> Any:
        """Add the `run` register. Return the pulse that starts a new session."""
        run, last_beam, written = Signal(8), self._contents.last["beam"], registers.bus.written
        restart, beams = registers.is_written("run"), written[BEAMS_SHIFT:]
        with m.If(restart):
            is_usable = (beams > 0) & (beams <= self._shape.beams)
            m.d.sync += run.eq(written), last_beam.eq(Mux(is_usable, beams, self._shape.beams) - 1)
        for part in (intake, responder):
            m.d.comb += part.run.eq(run), part.restart.eq(restart)
        registers.show(run=Cat(run, last_beam + 1))
        return restart
