"""The dedisperser with its history store, behind AXI ports."""

import warnings
from dataclasses import replace

from amaranth import Module, Value

from tardis_hw.axi_tops.top import AxiTop
from tardis_hw.lib.register_file import RegisterFile
from tardis_model.hardware.tables.packing import Tables
from tardis_model.survey.port_options import DEFAULT_PORTS, PortOptions


class AxiDedisperser(AxiTop):
    """`Dedisperser` with samples on `s_axis`, sums on `m_axis` and registers on `s_axil`.

    `tables` give its sizes and ROMs. `ports` are `PortOptions`, such as `survey.ports`. None means
    the defaults, with a warning if the survey asks for others. `m_axis` carries the beam in `tid`
    and the trial in `tuser`. `irq` is high while an enabled interrupt is pending. `m_axi` exists
    only when the history is in external memory.
    """

    def __init__(self, tables: Tables, ports: PortOptions | None = None) -> None:
        if ports is None and replace(tables.ports, strict_axi=False) != DEFAULT_PORTS:
            warnings.warn(
                "AxiDedisperser(tables) leaves out the survey's [ports]: pass survey.ports too, "
                "or PortOptions() for the defaults",
                stacklevel=2,
            )
        out_bits = 32 if tables.shape.sum_bits <= 32 else 64
        super().__init__(tables, None, ports or PortOptions(), 8, out_bits)

    def _complete(self, m: Module, registers: RegisterFile, stage_error: Value) -> None:
        word = self._chain.o.payload
        m.d.comb += self.m_axis.tdata.eq(word.sum), self.m_axis.tlast.eq(word.last)
