"""What a board's LEDs show."""

from typing import Any

from amaranth import Module, Signal, Value

LIGHTS = ("alive", "ready", "traffic", "loss")


def drive_lights(
    m: Module,
    lights: Any,
    clock_hz: int,
    ready: Value,
    receiving: Value,
    losing_data: Value,
    clear: Value,
) -> None:
    """`traffic` blinks while `receiving`. `loss` lights on `losing_data`, until `clear`."""
    ticks, received = Signal(range(clock_hz)), Signal()
    m.d.sync += ticks.eq(ticks + 1), received.eq(received | receiving)
    with m.If(ticks[:-4].all()):
        m.d.sync += lights.traffic.eq(received & ~lights.traffic), received.eq(0)
    m.d.sync += lights.alive.eq(ticks[-1]), lights.ready.eq(ready)
    m.d.sync += lights.loss.eq((lights.loss | losing_data) & ~clear)
