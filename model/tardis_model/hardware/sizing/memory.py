"""The timing model of the external memory."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Ddr3:
    """A 16-bit DDR3 chip under LiteDRAM's ECP5 PHY. Times are in cycles of the controller.

    Bursts are served one at a time, with no overlap between banks. The manual's page on speed
    gives each figure's source.
    """

    clock_mhz: float = 75.0
    word_bytes: int = 16
    word_cycles: int = 2
    row_bytes: int = 2048
    latency_cycles: int = 24
    row_miss_cycles: int = 8
    write_recovery_cycles: int = 1
    turnaround_cycles: int = 6
    refresh_interval_cycles: int = 586
    refresh_cycles: int = 29

    @property
    def peak_mb_s(self) -> float:
        return self.clock_mhz * self.word_bytes / self.word_cycles


def dram(peak_mb_s: float, port_bits: int) -> Ddr3:
    """Conservative timings for any DDR3 or DDR4 whose controller moves a word per cycle."""
    clock_mhz = peak_mb_s * 8 / port_bits

    def cycles(nanoseconds: float) -> int:
        return math.ceil(nanoseconds * clock_mhz / 1000)

    return Ddr3(
        clock_mhz=clock_mhz,
        word_bytes=port_bits // 8,
        word_cycles=1,
        latency_cycles=cycles(200),
        row_miss_cycles=cycles(30),
        write_recovery_cycles=cycles(15),
        turnaround_cycles=cycles(25),
        refresh_interval_cycles=max(cycles(7800), 20),
        refresh_cycles=cycles(350),
    )


# The other boards' memories, described by the same timing model.
SDRAM = Ddr3(
    clock_mhz=50.0,
    word_bytes=16,
    word_cycles=9,
    row_bytes=1024,
    latency_cycles=20,
    refresh_interval_cycles=391,
    refresh_cycles=14,
)
SPRAM = Ddr3(
    clock_mhz=24.0,
    word_bytes=1,
    word_cycles=1,
    latency_cycles=4,
    row_miss_cycles=4,
    write_recovery_cycles=0,
    refresh_cycles=0,
)
