"""Packets over a UART, framed with SLIP."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from amaranth import Module
from amaranth.lib import io, wiring
from amaranth.lib.wiring import In, Out

from tardis_boards.board import VerilogFiles
from tardis_hw.node.link.slip import SlipDecoder, SlipEncoder
from tardis_hw.node.link.uart import UartReceiver, UartTransmitter
from tardis_model.hardware.link.slip import BAUD, PAYLOAD_RATE

SIMULATED_BIT_CYCLES = 2  # at the true rate a simulation would spend its time waiting for bits


@dataclass(frozen=True)
class Serial:
    """A UART at 3 Mbaud. `resource` names the platform's pins."""

    resource: str = "uart"

    def bytes_per_second(self, buffer_bytes: int) -> float:
        return PAYLOAD_RATE

    @property
    def wires(self) -> dict[str, wiring.Member]:
        return {"rx": In(1, init=1), "tx": Out(1)}

    def check(self, platform: Any, clock_hz: int) -> None:
        platform.request(self.resource, dir="-")

    def add(self, m: Module, platform: Any, node: Any, wires: Any, clock_hz: int) -> VerilogFiles:
        bit_cycles = Fraction(clock_hz, BAUD) if platform else Fraction(SIMULATED_BIT_CYCLES)
        m.submodules.receiver = receiver = UartReceiver(bit_cycles)
        m.submodules.transmitter = transmitter = UartTransmitter(bit_cycles)
        m.submodules.decoder = decoder = SlipDecoder()
        m.submodules.encoder = encoder = SlipEncoder()
        wiring.connect(m, receiver.o, decoder.i)
        wiring.connect(m, decoder.o, node.requests)
        wiring.connect(m, node.replies, encoder.i)
        wiring.connect(m, encoder.o, transmitter.i)
        m.d.comb += receiver.line.eq(wires.rx), wires.tx.eq(transmitter.line)
        if platform:
            pins = platform.request(self.resource, dir="-")
            m.submodules.rx, m.submodules.tx = rx, tx = (
                io.Buffer("i", pins.rx),
                io.Buffer("o", pins.tx),
            )
            m.d.comb += wires.rx.eq(rx.i), tx.o.eq(wires.tx)
        return {}
