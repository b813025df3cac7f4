"""Reset the search without breaking a transaction on the buses around it."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class SoftReset(wiring.Component):
    """Sequence a reset: stop the buses, wait until they are idle, and then reset.

    Even one cycle of `hold` raises `stop`, and `resetting` follows once `idle` is high. Both stay
    high for as long as `hold` does. With `start_held` they are high after a hardware reset.
    """

    def __init__(self, start_held: bool) -> None:
        held = Out(1, init=start_held)
        super().__init__({"hold": In(1), "idle": In(1), "stop": held, "resetting": held})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.If(self.resetting):
            m.d.sync += self.stop.eq(self.hold), self.resetting.eq(self.hold)
        with m.Else():
            m.d.sync += self.stop.eq(self.stop | self.hold)
            m.d.sync += self.resetting.eq(self.stop & self.idle)
        return m
