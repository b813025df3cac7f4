"""The AXI4-Lite register maps. The C header and the manual are generated from them."""

from enum import IntFlag, auto
from typing import NamedTuple

from tardis_hw.dedispersion.core import ACTIVITIES

IDENTITY = 0x54524453  # "TRDS"
ADDRESS_BITS = 12
COUNTER_BITS = 48  # a month at 100 MHz
COUNTERS = ("cycles", *ACTIVITIES)
SIZES = ("channels", "trials", "beams", "sample_bits", "block", "frame", "top_tier")
BARRED_BIT = 31  # the bit of a write to `mask` that masks the channel


class Status(IntFlag):
    """The bits of `status`."""

    BUS_ERROR = auto()
    STOPPING = auto()
    HELD = auto()


class Control(IntFlag):
    """The bits of `control`."""

    HOLD = auto()


class Interrupt(IntFlag):
    """The bits of `interrupts` and `interrupt_enable`."""

    OUTPUT = auto()
    BUS_ERROR = auto()
    FRAMING_ERROR = auto()


class SearchStatus(IntFlag):
    """The bits of `search_status`."""

    BUS_ERROR = auto()
    EVENTS_WAITING = auto()


class Register(NamedTuple):
    """One entry of a map. `access` and `meaning` are the words for the manual and the C header."""

    address: int  # in bytes
    access: str
    meaning: str
    flags: tuple[tuple[str, int], ...] = ()  # each one's name and mask
    is_wide: bool = False  # it takes two words, the low one first


def _flags(kind: type[IntFlag]) -> tuple[tuple[str, int], ...]:
    return tuple((name, int(flag)) for name, flag in kind.__members__.items())


_R, _W, _RW = "read", "write", "read, write"

CORE_MAP = {
    "identity": Register(0x00, _R, f"{IDENTITY:#x}"),
    "status": Register(
        0x04,
        _R,
        "bit 0: `m_axi` has had an error; 1: a soft reset is waiting for the buses; 2: held",
        _flags(Status),
    ),
    "snapshot": Register(0x08, _W, "write anything to latch all the cycle counters at once"),
    "control": Register(0x0C, _RW, "bit 0: reset the search, and hold it", _flags(Control)),
    "channels": Register(0x10, _R, "channels in a spectrum"),
    "trials": Register(0x14, _R, "trials in the tables"),
    "beams": Register(0x18, _R, "beams in the input stream"),
    "sample_bits": Register(0x1C, _R, "bits in each sample that the core sums"),
    "block": Register(0x20, _R, "spectra summed at a time"),
    "frame": Register(0x24, _R, "spectra of one beam that arrive together"),
    "top_tier": Register(0x28, _R, "log2 of the largest downsampling factor"),
    "tables_hash": Register(0x2C, _R, "a hash of the ROMs' contents; 0 until it has been computed"),
    "interrupts": Register(
        0x30,
        _RW,
        "bit 0: there has been output; 1: a bus error; 2: a framing error. Writing 1 clears a bit",
        _flags(Interrupt),
    ),
    "interrupt_enable": Register(0x34, _RW, "which of those raise `irq`; none after reset"),
    "framing_errors": Register(0x38, _R, "times that `tlast` or `tuser` was misplaced; wraps"),
    "cycles": Register(0x40, _R, "cycles since reset; the sum of the five below", is_wide=True),
    "busy": Register(0x48, _R, "cycles in which the lanes were summing", is_wide=True),
    "waiting_input": Register(0x50, _R, "cycles waiting for a block of input", is_wide=True),
    "waiting_memory": Register(0x58, _R, "cycles waiting for a read of the history", is_wide=True),
    "waiting_output": Register(
        0x60, _R, "cycles waiting for a free accumulator bank", is_wide=True
    ),
    "waiting_table": Register(
        0x68, _R, "cycles waiting for the tables to be decoded", is_wide=True
    ),
    "history_base": Register(0x80, _RW, "the base address for `m_axi`", is_wide=True),
}
SEARCH_MAP = {
    "conditioner_base": Register(
        0x88, _RW, "the base address for `m_axi_conditioner`", is_wide=True
    ),
    "detector_base": Register(0x90, _RW, "the base address for `m_axi_detector`", is_wide=True),
    "threshold": Register(0x100, _RW, "the lowest S/N of an event, in units of 1/32"),
    "clip_spectra": Register(
        0x104, _RW, "the most consecutive spectra to clip; 0 turns clipping off"
    ),
    "zero_dm": Register(
        0x108, _RW, "1 subtracts each spectrum's mean; the tables must be made for it"
    ),
    "mask": Register(
        0x10C,
        _W,
        "a channel's number in the low bits; bit 31 is 1 to mask it, or 0 to unmask it",
        (("BARRED", 1 << BARRED_BIT),),
    ),
    "search_status": Register(
        0x110,
        _R,
        "bit 0: the conditioner's or detector's AXI port has had an error; 1: events are waiting",
        _flags(SearchStatus),
    ),
    "packets": Register(0x114, _R, "packets searched; each is one block of one beam and trial"),
    "dropped_events": Register(
        0x118, _R, "events dropped, weakest first, because the event queue was full"
    ),
    "dropped_spectra": Register(0x11C, _R, "blank or repeated spectra, over all beams"),
    "clipped_spectra": Register(0x120, _R, "spectra clipped as impulses, over all beams"),
    "slowness": Register(
        0x124,
        _RW,
        "log2 of the factor on the baseline's time constant; the tables must be made for it",
    ),
    "arithmetic": Register(0x128, _R, "the version of the conditioner's and detector's arithmetic"),
}

REGISTERS = {name: register.address for name, register in CORE_MAP.items()}
SEARCH_REGISTERS = {name: register.address for name, register in SEARCH_MAP.items()}
ADDRESSES = (REGISTERS | SEARCH_REGISTERS) | {
    f"{name}_high": register.address + 4
    for name, register in (CORE_MAP | SEARCH_MAP).items()
    if register.is_wide
}
