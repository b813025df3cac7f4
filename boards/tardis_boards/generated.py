"""LiteX cores, which are written in Migen, as Verilog that Amaranth can instantiate."""

import logging
import re
import sys
from types import SimpleNamespace
from typing import Any

import litex.soc.interconnect
import migen
from amaranth import Instance, Module
from litex.build.lattice.common import lattice_ecp5_trellis_special_overrides
from litex.gen.fhdl.verilog import convert

from tardis_boards.board import VerilogFiles
from tardis_model.errors import TardisError

_COMMENT = re.compile(r"^//.*\n", re.MULTILINE)  # these hold the date, which would defeat caching

# LiteX registers a placeholder for this module. It prints a notice and sleeps whenever any code
# inspects all the loaded modules.
sys.modules.pop(f"{litex.soc.interconnect.__name__}.stream_sim", None)


def wires_of(pins: Any) -> Any:
    """The pins' I/O port. For a differential pair the toolchain wants only the positive pin."""
    return pins.p if hasattr(pins, "p") else pins.io


class Generated(migen.Module):
    """A Migen module whose ports are tied to Amaranth values as they are declared."""

    def __init__(self) -> None:
        logging.getLogger("ECP5PLL").setLevel(logging.WARNING)
        self._ports: list[tuple[str, Any, Any]] = []

    def port(self, direction: str, name: str, outside: Any) -> Any:
        """Add a port that is connected to the Amaranth value `outside`.

        `direction` is "i", "o" or "io". Return the port's Migen signal.
        """
        inside = migen.Signal(len(outside), name_override=name)
        self._ports.append((direction, inside, outside))
        return inside

    def connect_input(self, name: str, inside: Any, outside: Any) -> None:
        self.comb += inside.eq(self.port("i", name, outside))

    def connect_output(self, name: str, inside: Any, outside: Any) -> None:
        self.comb += self.port("o", name, outside).eq(inside)

    def pads(self, prefix: str, resource: Any, **names: str) -> SimpleNamespace:
        """Ports for a platform resource's pins.

        `names` maps LiteX's names to the board's, with `|` between spellings. One that ends in `?`
        may be absent.
        """
        found = {}
        for name, pattern in names.items():
            spellings = pattern.removesuffix("?").split("|")
            present = [getattr(resource, one) for one in spellings if hasattr(resource, one)]
            if present:
                pins = present[0]
                found[name] = self.port(pins.direction.value, f"{prefix}_{name}", wires_of(pins))
            elif not pattern.endswith("?"):
                raise TardisError(
                    f"its {prefix} resource has no pin called {' or '.join(spellings)}"
                )
        return SimpleNamespace(**found)

    def domain(self, name: str, clock: Any = None, reset: Any = None) -> Any:
        """A new clock domain, driven from outside if a `clock` is given."""
        domain = migen.ClockDomain(name)
        self.clock_domains += domain
        if clock is not None:
            self.connect_input(f"{name}_clock_in", domain.clk, clock)
            self.connect_input(f"{name}_reset_in", domain.rst, reset)
        return domain

    def instantiate(self, m: Module, name: str, simulated: bool) -> VerilogFiles:
        verilog = convert(
            self,
            {inside for _, inside, _ in self._ports},
            name,
            platform=SimpleNamespace(device="ECP5"),
            special_overrides=lattice_ecp5_trellis_special_overrides,
            attr_translate={"keep": ("keep", "true")},
            regular_comb=not simulated,
        )
        connections = [
            (direction, inside.name_override, outside) for direction, inside, outside in self._ports
        ]
        m.submodules[name] = Instance(name, *connections)
        return {f"{name}.v": _COMMENT.sub("", verilog.main_source), **verilog.data_files}
