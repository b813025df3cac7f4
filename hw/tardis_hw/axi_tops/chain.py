"""The whole search behind AXI ports: conditioner, dedisperser, detector."""

from amaranth import Cat, Module, Value

from tardis_hw.axi_tops.registers import BARRED_BIT
from tardis_hw.axi_tops.top import AxiTop
from tardis_hw.chain import Detection
from tardis_hw.conditioning.channel import RAW_BITS
from tardis_hw.lib.register_file import RegisterFile
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.detection.detector import Calibration
from tardis_model.detection.events import EVENT_FIELDS
from tardis_model.hardware.tables.packing import Tables
from tardis_model.survey.port_options import PortOptions


class AxiChain(AxiTop):
    """The whole search behind AXI ports: raw samples in, events out.

    Ports:

    - `s_axis`: raw 16-bit samples, in the core's order.
    - `m_axis`: events. Each is one word of EVENT_FIELDS, with the beam in `tid` and the trial in
      `tuser`.
    - `s_axil`: the core's registers and SEARCH_REGISTERS, whose initial values come from
      `settings`.
    - `m_axi`, `m_axi_conditioner`, `m_axi_detector`: the memories for the history and for the two
      stages' state, when the history is external. `ports.one_master` puts all three on `m_axi`.
    - `irq`: high while an enabled interrupt is pending.

    `tables` give the core's sizes and ROMs. Without a `calibration`, that table and the mask are
    left blank, to be read from memory images.
    """

    def __init__(
        self,
        tables: Tables,
        settings: Conditioning,
        calibration: Calibration | None = None,
        ports: PortOptions | None = None,
    ) -> None:
        detection = Detection(settings, calibration)
        super().__init__(
            tables, detection, ports or PortOptions(), RAW_BITS, sum(EVENT_FIELDS.values())
        )

    def _complete(self, m: Module, registers: RegisterFile, stage_error: Value) -> None:
        chain, written = self._chain, registers.bus.written
        m.d.comb += self.m_axis.tdata.eq(Cat(chain.o.p[name] for name in EVENT_FIELDS))
        m.d.comb += self.m_axis.tlast.eq(1)
        chain.add_registers(m, registers)
        registers.counter("packets", chain.finished)
        waiting = chain.events_waiting & ~self._reset.resetting  # its value in reset is 1
        registers.show(search_status=Cat(stage_error, waiting))
        is_channel = written[:BARRED_BIT] < self._shape.channels
        m.d.sync += chain.bar.valid.eq(registers.is_written("mask") & is_channel)
        m.d.sync += chain.bar.p.channel.eq(written), chain.bar.p.barred.eq(written[BARRED_BIT])
