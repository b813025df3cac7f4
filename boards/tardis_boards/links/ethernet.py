"""Packets as UDP datagrams on gigabit Ethernet, through LiteEth."""

from dataclasses import dataclass
from ipaddress import IPv4Address
from types import SimpleNamespace
from typing import Any

import migen
from amaranth import ClockSignal, Module, ResetSignal, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from liteeth.common import eth_phy_description
from liteeth.core import LiteEthUDPIPCore
from liteeth.phy.ecp5rgmii import LiteEthPHYRGMII
from litex.soc.interconnect import stream

from tardis_boards.board import VerilogFiles
from tardis_boards.generated import Generated
from tardis_model.errors import TardisError
from tardis_model.hardware.link.udp import DEFAULT_ADDRESS, HOST_BITS, PORT, payload_rate

WIRE_HZ = 125_000_000
# A reply comes at 2 bytes a cycle, and a frame cannot wait for it. This leaves a margin.
_MIN_CLOCK_HZ = 75_000_000
_PEER = data.StructLayout({"port": 16, "address": 32})
_LOCAL_MAC = 0x02_00_0000_0000  # locally administered; the IP address fills the rest
_PREAMBLE_BYTE, _DELIMITER = 0x55, 0xD5


@dataclass(frozen=True)
class Ethernet:
    """Gigabit Ethernet. It answers ARP and ping, and takes datagrams only from its own /24.

    `resource` names the platform's RGMII pins.
    """

    address: IPv4Address = DEFAULT_ADDRESS
    resource: str = "eth_rgmii"
    receive_delay_s: float = 2e-9  # 0 if the PHY chip delays its clock
    pulled_up: tuple[str, ...] = ()  # pins that the PHY chip reads as straps

    def bytes_per_second(self, buffer_bytes: int) -> float:
        return payload_rate(buffer_bytes)

    @property
    def mac(self) -> int:
        return _LOCAL_MAC | int(self.address)

    @property
    def wires(self) -> dict[str, wiring.Member]:
        received = {"wire_clock": In(1), "rx_valid": In(1), "rx_last": In(1), "rx_data": In(8)}
        return received | {"tx_valid": Out(1), "tx_data": Out(8)}

    def add(self, m: Module, platform: Any, node: Any, wires: Any, clock_hz: int) -> VerilogFiles:
        core = Generated()
        core.domain("sys", ClockSignal(), ResetSignal())
        phy = self._rgmii(core, platform) if platform else _simulated_phy(core, wires)
        core.submodules.stack = stack = LiteEthUDPIPCore(
            SimpleNamespace(dw=8, source=_with_aligned_preamble(core, phy.source), sink=phy.sink),
            self.mac,
            int(self.address),
            clock_hz,
            dw=32,
            with_ip_broadcast=False,
            with_sys_datapath=True,  # leaves little logic to run at the wire's clock
        )
        _fix_arp_cache(stack.arp.table.cache.fsm)
        port = stack.udp.crossbar.get_port(PORT, dw=32)
        self._receive(m, core, port.source, node.requests)
        _transmit(core, port.sink, node.replies)
        return core.instantiate(m, "liteeth", simulated=not platform)

    def check(self, platform: Any, clock_hz: int) -> None:
        if clock_hz < _MIN_CLOCK_HZ:
            raise TardisError(
                f"Ethernet needs a clock of {_MIN_CLOCK_HZ / 1e6:g} MHz or more: raise the clock, "
                "or use a serial link"
            )
        self._rgmii(Generated(), platform)

    def _rgmii(self, core: Generated, platform: Any) -> Any:
        pins = platform.request(self.resource, dir="-")
        platform.add_clock_constraint(pins.rx_clk.io, WIRE_HZ)
        for name in self.pulled_up:
            for pin in getattr(pins, name).io.metadata:
                pin.attrs = pin.attrs | {"PULLMODE": "UP"}
        names = {
            "rx_ctl": "rx_ctl|rx_ctrl",
            "tx_ctl": "tx_ctl|tx_ctrl",
            "rx_data": "rx_data",
            "tx_data": "tx_data",
        }
        core.submodules.phy = phy = LiteEthPHYRGMII(
            core.pads("clock", pins, rx="rx_clk", tx="tx_clk"),
            core.pads("rgmii", pins, rst_n="rst?", **names),
            rx_delay=self.receive_delay_s,
            with_inband_status=False,
        )
        return phy

    def _receive(self, m: Module, core: Generated, source: Any, requests: Any) -> None:
        core.submodules.received = received = stream.Buffer(source.description, pipe_ready=True)
        core.comb += source.connect(received.sink)
        source, peer, valid = received.source, _PEER(requests.p.peer), Signal()
        core.connect_output("rx_valid", source.valid, valid)
        core.connect_output("rx_word", source.data, requests.p.word)
        core.connect_output("rx_last", source.last, requests.p.last)
        core.connect_output("rx_port", source.src_port, peer.port)
        core.connect_output("rx_address", source.ip_address, peer.address)
        core.connect_input("rx_ready", source.ready, requests.ready)

        is_inside, was_near = Signal(), Signal()
        is_near = peer.address[HOST_BITS:] == int(self.address) >> HOST_BITS
        admits = is_inside & was_near | ~is_inside & is_near
        with m.If(valid & requests.ready):
            m.d.sync += is_inside.eq(~requests.p.last), was_near.eq(admits)
        m.d.comb += requests.valid.eq(valid & admits)


def _with_aligned_preamble(core: Generated, wire: Any) -> Any:
    """`wire`'s frames, each with exactly three bytes before its delimiter.

    A switch or a PHY may shorten the preamble, and LiteEth finds the delimiter only at the end of
    a word. The three bytes are inserted in the gap after the previous frame, so nothing stalls.
    """
    frames = stream.Endpoint(wire.description)
    is_inside, owed = migen.Signal(), migen.Signal(3, reset=0b111)
    passes = wire.valid & (is_inside | (wire.data == _DELIMITER))
    core.sync.eth_rx += [
        frames.valid.eq(passes | owed[0]),
        frames.data.eq(migen.Mux(owed[0], _PREAMBLE_BYTE, wire.data)),
        frames.last.eq(passes & wire.last),
        owed.eq(owed[1:] | migen.Replicate(passes & wire.last, len(owed))),
        is_inside.eq(passes & ~wire.last),
    ]
    return frames


def _fix_arp_cache(fsm: Any) -> None:
    """Hold the cache's read address while it responds, or LiteEth always returns entry 0."""
    address_the_entry = fsm.actions["MEM_SEARCH"][0]
    fsm.act("RESPONSE", address_the_entry)


def _transmit(core: Generated, sink: Any, replies: Any) -> None:
    core.submodules.sent = sent = stream.Buffer(sink.description, pipe_ready=True)
    core.comb += sent.source.connect(sink)
    sink, peer = sent.sink, _PEER(replies.p.peer)
    core.connect_input("tx_valid", sink.valid, replies.valid)
    core.connect_input("tx_word", sink.data, replies.p.word)
    core.connect_input("tx_last", sink.last, replies.p.last)
    core.connect_input("tx_port", sink.dst_port, peer.port)
    core.connect_input("tx_address", sink.ip_address, peer.address)
    core.connect_input("tx_length", sink.length, replies.p.words.shift_left(2))
    core.connect_output("tx_ready", sink.ready, replies.ready)
    core.comb += [sink.src_port.eq(PORT), sink.last_be.eq(migen.Cat(0, 0, 0, sink.last))]


def _simulated_phy(core: Generated, wires: Any) -> Any:
    """A PHY for simulation: plain byte streams in place of RGMII's I/O primitives."""
    for name in ("eth_rx", "eth_tx"):
        core.domain(name, wires.wire_clock, ResetSignal())
    source, sink = (stream.Endpoint(eth_phy_description(8)) for _ in range(2))
    for name in ("valid", "last", "data"):
        core.connect_input(f"wire_rx_{name}", getattr(source, name), getattr(wires, f"rx_{name}"))
    for name in ("valid", "data"):
        core.connect_output(f"wire_tx_{name}", getattr(sink, name), getattr(wires, f"tx_{name}"))
    core.comb += sink.ready.eq(1)
    return SimpleNamespace(source=source, sink=sink)
