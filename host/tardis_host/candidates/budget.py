"""A bound on the work done for candidates, so that a storm of candidates cannot stall a search."""

from tardis_host.candidates.candidate import Candidate


class Budget:
    """Allows `reserve` pieces of work at once, and `rate` more for each second of data."""

    def __init__(self, reserve: float, rate: float) -> None:
        self._reserve, self._rate, self._left = reserve, rate, reserve
        self._full = reserve

    @property
    def left(self) -> int:
        return int(self._left)

    @property
    def is_half_spent(self) -> bool:
        return self._left < self._full / 2

    def earn(self, seconds: float) -> None:
        self._left = min(self._left, self._reserve) + self._rate * seconds
        self._full = max(self._left, self._reserve)

    def spend(self, wanted: list[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
        """The first candidates, for which there is budget, and the rest."""
        count = min(len(wanted), int(self._left))
        self._left -= count
        return wanted[:count], wanted[count:]
