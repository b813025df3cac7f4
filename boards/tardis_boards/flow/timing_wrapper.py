"""A wrapper that lets a core with hundreds of ports be placed and timed on a bare chip."""

from amaranth import Cat, ClockDomain, ClockSignal, DomainRenamer, Module, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class TimingWrapper(wiring.Component):
    """Feed `core`'s reset and inputs from registers, and XOR every output into one pin.

    Synthesis can then remove nothing, and each port's paths are timed from or to a flip-flop, as
    they would be inside a larger design.
    """

    def __init__(self, core: wiring.Component) -> None:
        self._core = core
        super().__init__({"noise": In(1), "digest": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.core = domain = ClockDomain()
        reset = Signal(reset_less=True)
        m.d.sync += reset.eq(ResetSignal())
        m.d.comb += domain.clk.eq(ClockSignal()), domain.rst.eq(reset)
        m.submodules.core = DomainRenamer("core")(self._core)
        ports = list(self._core.signature.flatten(self._core))
        inputs, outputs = (
            Cat(signal for _, member, signal in ports if member.flow == flow) for flow in (In, Out)
        )
        # Each stage of this shift register is XORed with its own last value. Otherwise synthesis
        # would merge the core's input registers with the next stage, which they would equal.
        source = Signal(len(inputs), reset_less=True)
        m.d.sync += source.eq(Cat(self.noise, source[:-1]) ^ source)
        m.d.comb += inputs.eq(source)
        folded = Signal(len(outputs), reset_less=True)
        m.d.sync += folded.eq(folded.shift_left(1) ^ outputs)
        m.d.comb += self.digest.eq(folded[-1])
        return m
