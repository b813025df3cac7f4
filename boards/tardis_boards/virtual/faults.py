"""Fault injection: a link that loses, repeats, reorders and damages packets."""

import random
from dataclasses import dataclass

from tardis_model.errors import TardisError

_MAX_TOTAL_FRACTION = 0.3


@dataclass(frozen=True)
class Faults:
    """The fraction of packets that suffer each fault."""

    lose: float = 0.0
    repeat: float = 0.0
    reorder: float = 0.0
    damage: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if (total := self.lose + self.repeat + self.reorder + self.damage) > _MAX_TOTAL_FRACTION:
            raise TardisError(
                f"the fault rates add up to {total:g}, and may be {_MAX_TOTAL_FRACTION} at "
                "most: give each as a fraction, such as 0.01"
            )


class FaultyLine:
    """One direction of a link. A packet is its bytes and its port."""

    def __init__(self, faults: Faults, direction: str) -> None:
        self._faults, self._random = faults, random.Random(f"{faults.seed} {direction}")
        self._held: list[tuple[bytes, int]] = []

    def carry(self, packets: list[tuple[bytes, int]]) -> list[tuple[bytes, int]]:
        faults, chance, arrived = self._faults, self._random.random, []
        for packet, port in packets:
            if chance() < faults.lose:
                continue
            if packet and chance() < faults.damage:
                flipped = int.from_bytes(packet) ^ 1 << self._random.randrange(8 * len(packet))
                packet = flipped.to_bytes(len(packet))
            copies = [(packet, port)] * (2 if chance() < faults.repeat else 1)
            if chance() < faults.reorder:
                self._held += copies
            else:
                arrived += copies + self._held
                self._held = []
        return arrived
