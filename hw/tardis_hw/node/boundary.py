"""Pause the search at a block boundary, where the tables may change, and reset it there."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.parts import count_to, count_up
from tardis_model.hardware.tables.shape import Shape


class BlockGate(wiring.Component):
    """On request, stop the core's input at a block boundary, and report when the core is empty.

    Ports:

    - `entered`: pulses for each sample that the core takes.
    - `finished`: pulses for each block of a beam that has been searched.
    - `closing`: requests the stop.
    - `is_shut`: the input is at a boundary and must be held. It follows `closing` in the same
      cycle.
    - `drained`: it is shut and every earlier block has finished. It rises at least a cycle later.
    - `blocks`: the number of boundaries passed.

    `shape` gives the sizes, and `last_beam` the last beam in use.
    """

    def __init__(self, shape: Shape, last_beam: Value) -> None:
        self._shape, self._last_beam = shape, last_beam
        super().__init__(
            dict.fromkeys(("entered", "closing", "finished"), In(1))
            | {"is_shut": Out(1), "drained": Out(1), "blocks": Out(32)}
        )

    def elaborate(self, platform: object) -> Module:
        m, shape = Module(), self._shape
        sample = Signal(range(shape.frame * shape.channels))
        beam, round_ = Signal(range(shape.beams)), Signal(range(shape.block_frames))
        at_boundary, opens = Signal(init=1), Signal()
        m.d.comb += self.is_shut.eq(self.closing & at_boundary)
        m.d.sync += opens.eq(0)
        with m.If(self.entered):
            # Each beam closes one block between two boundaries, however they are staggered.
            m.d.sync += at_boundary.eq(0), opens.eq(Cat(sample, round_) == 0)
            with m.If(count_up(m, sample, shape.frame * shape.channels)):
                with m.If(count_to(m, beam, self._last_beam)):
                    with m.If(count_up(m, round_, shape.block_frames)):
                        m.d.sync += at_boundary.eq(1), self.blocks.eq(self.blocks + 1)
        unfinished = Signal(range(3 * shape.beams + 16))
        m.d.sync += unfinished.eq(unfinished + opens - self.finished)
        m.d.sync += self.drained.eq(self.is_shut & (unfinished == 0) & ~opens)
        return m


def hold_resets(
    m: Module, restarting: Signal, switching: Signal, restart: Value, switch: Value, may_end: Value
) -> None:
    """Drive the two resets. `restart` raises both, and `switch` raises only `switching`.

    They stay high for at least 64 cycles, and then until `may_end`.
    """
    held = Signal(6)  # registers that have no reset take some cycles to follow those that do
    with m.If(restart | switch):
        m.d.sync += held.eq(0), switching.eq(1), restarting.eq(restarting | restart)
    with m.Elif(~held.all()):
        m.d.sync += held.eq(held + 1)
    with m.Elif(may_end):
        m.d.sync += restarting.eq(0), switching.eq(0)
