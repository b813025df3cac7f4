"""A DRAM chip behind LiteDRAM's controller."""

from dataclasses import dataclass
from typing import Any

import migen
from amaranth import ClockDomain, ClockSignal, Module, ResetSignal, Signal
from amaranth.lib import data, wiring
from amaranth.vendor import LatticeECP5Platform
from litedram.core.controller import LiteDRAMController
from litedram.core.crossbar import LiteDRAMCrossbar
from litedram.init import get_sdram_phy_init_sequence

from tardis_boards.board import VerilogFiles
from tardis_boards.generated import Generated
from tardis_boards.memories.chips import Ddr3Chip, SdrChip
from tardis_boards.memories.simulated_phy import SimulatedPhy
from tardis_boards.memories.startup import WORD_BITS, PowerUp, PowerUpStep, Trainer
from tardis_hw.lib.parts import Queue, delayed
from tardis_model.errors import TardisError

_RESET_S = 250e-6  # JEDEC asks for 200 µs
_MIN_COMMAND_CYCLES = 64
_CYCLES_PER_LOOP = 2  # LiteDRAM gives its delays in iterations of a processor's loop


@dataclass(frozen=True)
class Dram:
    chip: Ddr3Chip | SdrChip
    word_bytes: int = WORD_BITS // 8

    def check(self, platform: Any, clock_hz: int) -> None:
        if not isinstance(platform, LatticeECP5Platform):
            raise TardisError(f"DRAM needs an ECP5, and its FPGA is {platform.device}")
        core = Generated()
        phy = self.chip.add_phy(core, platform, ClockDomain("sync"), clock_hz)
        geometry, phase = self.chip.module(clock_hz, self.chip.rate).geom_settings, phy.dfi.p0
        if phy.settings.databits != self.chip.data_bits:
            raise TardisError(
                f"its memory has {phy.settings.databits} data pins, and is described with "
                f"{self.chip.data_bits}"
            )
        if geometry.rowbits > len(phase.address) or geometry.bankbits > len(phase.bank):
            raise TardisError(
                f"it has too few address pins for a {self.chip.module.__name__}: name the chip "
                "that is fitted"
            )
        try:
            core.pll.compute_config()
        except ValueError:
            raise TardisError(
                f"its PLL cannot make exactly {clock_hz / 1e6:g} MHz from "
                f"{platform.default_clk_frequency / 1e6:g} MHz: choose another clock"
            ) from None

    def add(self, m: Module, platform: Any, user: Any, words: int, clock_hz: int) -> VerilogFiles:
        core, module = Generated(), self.chip.module(clock_hz, self.chip.rate)
        if platform:
            m.domains.sync = sync = ClockDomain()
            phy = self.chip.add_phy(core, platform, sync, clock_hz)
        else:
            core.domain("sys", ClockSignal(), ResetSignal())
            phy = SimulatedPhy(module, self.chip.settings(clock_hz), words, self.chip.has_taps)
        core.submodules.phy = phy
        core.submodules.controller = controller = LiteDRAMController(
            phy.settings, module.geom_settings, module.timing_settings, clock_hz
        )
        core.submodules.crossbar = crossbar = LiteDRAMCrossbar(controller.interface)

        m.submodules.power_up = power_up = PowerUp(power_up_steps(phy.settings, module, clock_hz))
        m.submodules.trainer = trainer = Trainer(words, self.chip.has_taps)
        wiring.connect(m, user, trainer.user)
        m.d.comb += trainer.powered.eq(power_up.done)
        _multiplex_phy(core, phy, controller, power_up)
        _connect_port(m, core, crossbar.get_port(data_width=WORD_BITS), trainer)
        if self.chip.has_taps:
            _connect_taps(core, phy, trainer)
        return core.instantiate(m, "litedram", simulated=not platform)


def power_up_steps(settings: Any, module: Any, clock_hz: int) -> list[PowerUpStep]:
    """Convert LiteDRAM's initialisation sequence for the chip, which is meant for a processor."""
    steps, levels = [PowerUpStep({}, round(_RESET_S * clock_hz))], {}
    for _, address, bank, names, loops in get_sdram_phy_init_sequence(
        settings, module.timing_settings
    )[0]:
        pins = {name.split("_", 2)[2].lower(): 1 for name in names.split("|")}
        if "CONTROL" in names:
            levels = pins
        cycles = max(_CYCLES_PER_LOOP * loops, _MIN_COMMAND_CYCLES)
        steps.append(PowerUpStep(levels | pins | {"address": address, "bank": bank}, cycles))
    return steps


def _multiplex_phy(core: Generated, phy: Any, controller: Any, power_up: PowerUp) -> None:
    """The power-up sequence drives the PHY until it is done, and the controller does after that."""
    pins = {
        name: core.port("i", f"power_{name}", power_up.pins[name])
        for name, _ in power_up.pins.shape()
    }
    steps = []
    for index, phase in enumerate(phy.dfi.phases):
        steps += [
            getattr(phase, name).eq(pins[name])
            for name in ("reset_n", "cke", "odt", "address", "bank")
        ]
        for name in ("cs", "ras", "cas", "we"):
            steps.append(getattr(phase, f"{name}_n").eq(1 if index else ~pins[name]))
    is_powered = core.port("i", "powered", power_up.done)
    core.comb += migen.If(is_powered, controller.dfi.connect(phy.dfi)).Else(steps)


def _connect_port(m: Module, core: Generated, port: Any, user: Trainer) -> None:
    """LiteDRAM takes write data separately from its command, so each has its own queue."""
    command = user.commands.payload
    m.submodules.commands = commands = Queue(
        data.StructLayout({"address": len(command.address), "write": 1})
    )
    m.submodules.words = words = Queue(WORD_BITS)
    taken = user.commands.valid & user.commands.ready
    m.d.comb += [
        user.commands.ready.eq(commands.has_room & words.has_room),
        commands.i.valid.eq(taken),
        commands.i.p.address.eq(command.address),
        commands.i.p.write.eq(command.write),
        words.i.valid.eq(taken & command.write),
        words.i.payload.eq(command.word),
    ]
    core.connect_input("cmd_valid", port.cmd.valid, commands.o.valid)
    core.connect_input("cmd_address", port.cmd.addr, commands.o.p.address)
    core.connect_input("cmd_write", port.cmd.we, commands.o.p.write)
    core.connect_output("cmd_ready", port.cmd.ready, commands.o.ready)
    core.connect_input("write_valid", port.wdata.valid, words.o.valid)
    core.connect_input("write_word", port.wdata.data, words.o.payload)
    core.connect_output("write_ready", port.wdata.ready, words.o.ready)
    core.comb += [port.wdata.we.eq((1 << len(port.wdata.we)) - 1), port.rdata.ready.eq(1)]

    valid, word = Signal(), Signal(WORD_BITS)
    core.connect_output("read_valid", port.rdata.valid, valid)
    core.connect_output("read_word", port.rdata.data, word)
    m.d.comb += user.words.valid.eq(delayed(m, valid, reset=True))
    m.d.comb += user.words.payload.eq(delayed(m, word))


def _connect_taps(core: Generated, phy: Any, trainer: Trainer) -> None:
    """Let the trainer drive the PHY's control registers, in place of a processor."""
    taps = trainer.taps
    core.connect_input("tap_select", phy._dly_sel.storage, taps.select)
    core.connect_input("tap_delay_reset", phy._rdly_dq_rst.re, taps.reset)
    core.connect_input("tap_bitslip_reset", phy._rdly_dq_bitslip_rst.re, taps.reset)
    core.connect_input("tap_delay", phy._rdly_dq_inc.re, taps.delay)
    core.connect_input("tap_bitslip", phy._rdly_dq_bitslip.re, taps.bitslip)
    core.connect_input("forget_bursts", phy._burstdet_clr.re, taps.forget_bursts)
    core.connect_output("bursts_seen", phy._burstdet_seen.status, trainer.bursts_seen)
