"""A board's registers. The hardware, the driver and the manual all take them from here."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

BOARD_IDENTITY = 0x54524442  # "TRDB"
BEAMS_SHIFT = 8  # the position of the beam count in the `run` register


class Status(IntFlag):
    MEMORY_READY = 1
    MEMORY_FAILED = 2
    RESTARTING = 4


class TablesState(IntEnum):
    IN_USE = 0
    BUSY = 1
    WAITING = 2
    REFUSED = 3


class Register(NamedTuple):
    address: int
    meaning: str
    writable: bool = False
    detection: bool = False  # only a board with a detector has this register


# The fields of `Shape` that a host needs to pack tables for a board.
SIZES = {
    "channels": "channels in a spectrum",
    "beams": "the most beams in a session",
    "trials": "the most trials in a plan",
    "lanes": "lanes, each of which sums one run of samples at a time",
    "steps": "samples per clock in a lane, and per word of the history",
    "block": "spectra dedispersed at a time",
    "frame": "spectra of one beam that arrive together",
    "tile": "the most trials in a tile, divided by their downsampling factor",
    "window": "samples of one channel that a lane holds",
    "ring": "samples of history for each tier, beam and channel",
    "sum_bits": "bits in a sum",
    "change_bits": "bits in the difference between consecutive sums",
    "length_bits": "bits in a run's length",
    "code_bits": "bits in a run's code",
    "most_passes": "the most passes over a tile, each of `lanes` windows",
    "tile_count": "entries that the tile table can hold",
    "fetch_count": "entries that the fetch table can hold",
    "code_count": "entries that the code table can hold",
    "move_count": "entries that the move table can hold",
    "top_tier": "log2 of the largest downsampling factor",
    "streamed": "1 if it reads its tables from its memory, and so has none after power-up",
    "packed": "1 if its conditioned samples have 4 bits, and 0 if they have 8",
}
TRAINING_MAPS = ("training_map_0", "training_map_1")  # one for each DDR3 byte lane
DELAYS, BITSLIPS = 8, 4  # the read settings that are tried
LINK_COUNTERS = {
    "damaged_packets": "packets with a bad checksum, version or length",
    "misplaced_packets": "data packets out of sequence, or from another session",
    "overflowed_packets": "data packets that found the input buffer full",
    "gaps": "times that live samples were missing",
    "filled_samples": "blank samples inserted to fill those gaps",
    "blocks": "blocks finished, over all beams, modulo 2¹⁶",
}
DETECTION_COUNTERS = {
    "dropped_events": "events dropped, weakest first, because the event queue was full",
    "dropped_spectra": "blank or repeated spectra, over all beams",
    "clipped_spectra": "spectra clipped as impulses, over all beams",
}

BOARD_REGISTERS = {
    "identity": Register(0x00, f"0x{BOARD_IDENTITY:08X}"),
    "detects": Register(0x01, "1 if results are events, 0 if they are sums"),
    "clock_hz": Register(0x02, "the frequency of the search's clock"),
    "input_bytes": Register(0x03, "the size of the input buffer"),
    "status": Register(0x04, "bit 0: the memory is ready; 1: it failed its test; 2: restarting"),
    "memory_training": Register(
        0x05, "for each DDR3 byte lane, 16 bits: its read delay (3), bitslip (2) and window (4)"
    ),
    "most_slowness": Register(
        0x06, "the largest `slowness` that this bitstream supports", detection=True
    ),
    "arithmetic": Register(
        0x07, "the version of the conditioner's and detector's arithmetic, from 0", detection=True
    ),
    "run": Register(
        0x08,
        "bits 0–7: the session's number; from bit 8: its beams, where 0 means all. "
        "A write starts a new session",
        writable=True,
    ),
    "wait_for_host": Register(
        0x09, "1 pauses the search while results wait, so that no event is dropped", True, True
    ),
    "threshold": Register(0x0A, "the lowest S/N of an event, in units of 1/32", True, True),
    "clip_spectra": Register(
        0x0B, "the most consecutive spectra to clip; 0 turns clipping off", True, True
    ),
    "zero_dm": Register(
        0x0C, "1 subtracts each spectrum's mean; the tables must be made for it", True, True
    ),
    "slowness": Register(
        0x0D,
        "log2 of the factor on the baseline's time constant; the tables must be made for it",
        True,
        True,
    ),
    "tables_hash": Register(0x10, "the checksum of the image in use"),
    "tables_state": Register(
        0x11,
        "the last image is 0: in use; 1: arriving or being checked; "
        "2: waiting for a block boundary; 3: refused",
    ),
    "tables_checked": Register(0x12, "images checked since power-up, modulo 256"),
    "tables_received": Register(0x13, "table bytes accepted in this session, modulo 2²⁴"),
    "tables_origin": Register(0x14, "the block of this session on which the tables in use began"),
    **{
        name: Register(
            0x18 + lane, f"bit {DELAYS} × bitslip + delay: DDR3 byte lane {lane} read correctly"
        )
        for lane, name in enumerate(TRAINING_MAPS)
    },
    "memory_faults": Register(
        0x1A, "bit n: the test word at address 2ⁿ read back wrong; the last bit is for address 0"
    ),
    **{name: Register(0x20 + at, text) for at, (name, text) in enumerate(LINK_COUNTERS.items())},
    **{
        name: Register(0x30 + at, text, detection=True)
        for at, (name, text) in enumerate(DETECTION_COUNTERS.items())
    },
    **{name: Register(0x40 + at, text) for at, (name, text) in enumerate(SIZES.items())},
    "mask": Register(
        0x8000, "one register per channel, from here up: 1 masks that channel", True, True
    ),
}
