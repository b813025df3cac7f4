"""The register maps, from the descriptions that the hardware is built from."""

from collections.abc import Mapping

from manual.markdown import table
from tardis_hw.axi_tops.registers import CORE_MAP, SEARCH_MAP, Register
from tardis_model.hardware.link.registers import BOARD_REGISTERS

_HEADING = ("Address", "Name", "Access", "Meaning")


def board() -> str:
    rows = (
        (
            f"0x{one.address:02X}",
            f"`{name}`\\*" if one.detection else f"`{name}`",
            "read, write" if one.writable else "read",
            one.meaning,
        )
        for name, one in BOARD_REGISTERS.items()
    )
    return table(_HEADING, rows)


def core() -> str:
    """The core's registers, followed by a chain's base address registers."""
    return _axi(CORE_MAP | {name: one for name, one in SEARCH_MAP.items() if one.is_wide})


def chain() -> str:
    return _axi({name: one for name, one in SEARCH_MAP.items() if not one.is_wide})


def _axi(registers: Mapping[str, Register]) -> str:
    rows = (
        (f"0x{one.address:02X}", f"`{name}`", one.access, one.meaning)
        for name, one in registers.items()
    )
    return table(_HEADING, rows)
