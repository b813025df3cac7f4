"""What the two AXI tops share: the streams, the memories and the core's registers."""

from dataclasses import replace

from amaranth import Cat, Const, Module, Mux, ResetInserter, ResetSignal, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.axi_tops.input_port import InputPort, blank_sample
from tardis_hw.axi_tops.memories import Memories
from tardis_hw.axi_tops.registers import (
    ADDRESS_BITS,
    ADDRESSES,
    COUNTER_BITS,
    COUNTERS,
    IDENTITY,
    SIZES,
    Interrupt,
)
from tardis_hw.axi_tops.soft_reset import SoftReset
from tardis_hw.axi_tops.table_hash import HashedContents, TableHash
from tardis_hw.chain import Chain, Detection
from tardis_hw.lib.axi import axi4_lite, axi_stream
from tardis_hw.lib.register_file import RegisterFile, bridge_axi4_lite
from tardis_hw.lib.store import PAGE_BITS
from tardis_model.hardware.link.table_image import table_sections
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import bits_for
from tardis_model.survey.port_options import PortOptions


class AxiTop(wiring.Component):
    """A `Chain` of these `tables` and any `detection`, behind the AXI ports that `ports` ask for.

    `s_axis` takes samples of `in_bits`, and `m_axis` gives words of `out_bits`. `s_axil` has the
    registers, and `irq` is high while an enabled interrupt is pending. If the history is external
    there is also an AXI4 port for each master of `Memories`.
    """

    def __init__(
        self,
        tables: Tables,
        detection: Detection | None,
        ports: PortOptions,
        in_bits: int,
        out_bits: int,
    ) -> None:
        self._shape = shape = tables.shape
        if ports.strict_axi is None:
            ports = replace(ports, strict_axi=tables.ports.strict_axi)
        self._ports = ports
        self._reset = SoftReset(ports.start_held)
        self._hasher = TableHash(table_sections(shape, detection is not None))
        resets = self._reset.resetting, self._reset.resetting
        self._chain = Chain(tables, detection, HashedContents(shape, self._hasher), resets)
        blank = blank_sample(shape, detection is not None)
        self._input = InputPort(shape, ports, in_bits, blank)
        self._memories = Memories(shape, self._chain.store_words, ports)
        results = axi_stream(data=out_bits, id=max(8, bits_for(shape.beams)), user=16, last=1)
        members = {"s_axis": self._input.signature.members["axis"], "m_axis": Out(results)}
        members["s_axil"] = In(axi4_lite(ADDRESS_BITS, bool(ports.strict_axi)))
        for master in self._memories.masters.values():
            members[master.port] = self._memories.signature.members[master.port]
        super().__init__(members | {"irq": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, chain, memories, reset = Module(), self._chain, self._memories, self._reset
        m.submodules.chain, m.submodules.memories = chain, memories
        m.submodules.soft_reset, m.submodules.hasher = reset, self._hasher
        m.submodules.input_port = ResetInserter(reset.resetting)(self._input)
        for name in chain.store_words:
            wiring.connect(m, getattr(chain, name), getattr(memories, name))
        for port, *_ in memories.masters.values():
            wiring.connect(m, getattr(memories, port), wiring.flipped(getattr(self, port)))
        wiring.connect(m, wiring.flipped(self.s_axis), self._input.axis)
        m.d.comb += [
            self._input.is_open.eq(~reset.stop & ~ResetSignal(allow_reset_less=True)),
            chain.i.payload.eq(self._input.o.payload),
            chain.i.valid.eq(self._input.o.valid),
            self._input.o.ready.eq(chain.i.ready),
            memories.stop.eq(reset.stop),
            memories.resetting.eq(reset.resetting),
            reset.idle.eq(self._join_output(m) & memories.idle),
        ]

        bus = bridge_axi4_lite(m, self.s_axil)
        registers = RegisterFile(m, bus, ADDRESSES, reset.resetting, keeps_settings=True)
        registers.show(identity=IDENTITY, tables_hash=self._hasher.hash)
        registers.show(**{name: getattr(self._shape, name) for name in SIZES})
        m.d.comb += reset.hold.eq(registers.setting("control", 1, self._ports.start_held))
        if self._ports.framing:
            registers.counter("framing_errors", self._input.error)
        self._add_cycle_counters(m, registers)
        self._add_bases(m, registers)
        errors = {name: getattr(memories, f"{name}_error") for name in memories.masters}
        self._add_interrupts(m, registers, Cat(errors.values()).any())
        failed = self._remembered(m, errors.pop("history", Const(0)))
        registers.show(status=Cat(failed, reset.stop & ~reset.resetting, reset.resetting))
        self._complete(m, registers, self._remembered(m, Cat(errors.values()).any()))
        registers.finish()
        return m

    def _complete(self, m: Module, registers: RegisterFile, stage_error: Value) -> None:
        """Drive `tdata` and `tlast`, and add any registers besides the core's."""
        raise NotImplementedError

    def _join_output(self, m: Module) -> Signal:
        """Drive `m_axis`. A stop lets the current packet finish; return whether it has."""
        axis, words, closed, in_packet = self.m_axis, self._chain.o, Signal(), Signal()
        m.d.comb += [
            axis.tid.eq(words.p.beam),
            axis.tuser.eq(words.p.trial),
            axis.tvalid.eq(words.valid & ~closed),
            words.ready.eq(axis.tready & ~closed),
        ]
        goes_on = Mux(axis.tvalid, ~(axis.tready & axis.tlast), in_packet)
        m.d.sync += in_packet.eq(goes_on), closed.eq(self._reset.stop & ~goes_on)
        return closed

    def _remembered(self, m: Module, pulses: Value, clear: Value | int = 0) -> Signal:
        """Sticky flags that `pulses` set, and that `clear` or a soft reset clears."""
        seen = Signal(len(pulses))
        m.d.sync += seen.eq(Mux(self._reset.resetting, 0, seen & ~clear | pulses))
        return seen

    def _add_interrupts(self, m: Module, registers: RegisterFile, bus_error: Value) -> None:
        cleared = Mux(registers.is_written("interrupts"), registers.bus.written, 0)
        causes = Cat(self.m_axis.tvalid, bus_error, self._input.error)
        pending = self._remembered(m, causes, cleared)
        enabled = registers.setting("interrupt_enable", len(Interrupt), 0)
        registers.show(interrupts=pending)
        m.d.sync += self.irq.eq((pending & enabled).any())

    def _add_bases(self, m: Module, registers: RegisterFile) -> None:
        """A base can be written only while the search is held, so no burst ever sees it change."""
        for name, master in self._memories.masters.items():
            page = Signal(master.address_bits - PAGE_BITS, init=master.base >> PAGE_BITS)
            low, high, written = (
                page[: 32 - PAGE_BITS],
                page[32 - PAGE_BITS :],
                registers.bus.written,
            )
            with m.If(registers.is_written(f"{name}_base") & self._reset.resetting):
                m.d.sync += low.eq(written[PAGE_BITS:])
            with m.If(registers.is_written(f"{name}_base_high") & self._reset.resetting):
                m.d.sync += high.eq(written)
            m.d.comb += getattr(self._memories, f"{name}_page").eq(page)
            registers.show(**{f"{name}_base": low.shift_left(PAGE_BITS), f"{name}_base_high": high})

    def _add_cycle_counters(self, m: Module, registers: RegisterFile) -> None:
        """Add the cycle counters. Reads give the copy latched by the last write to `snapshot`."""
        snapshot, activity = registers.is_written("snapshot"), self._chain.activity
        for name in COUNTERS:
            count, copy = Signal(COUNTER_BITS, name=name), Signal(COUNTER_BITS, name=f"{name}_copy")
            with m.If(self._reset.resetting):
                m.d.sync += count.eq(0)
            with m.Elif(activity.as_value().any() if name == "cycles" else activity[name]):
                m.d.sync += count.eq(count + 1)
            with m.If(snapshot):
                m.d.sync += copy.eq(count)
            registers.show(**{name: copy[:32], f"{name}_high": copy[32:]})
