"""The one place that turns an engine's name into something that computes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, get_args

from tardis_host.engines.board.chain import BoardChain
from tardis_host.engines.board.connection import connect
from tardis_model.chain import Chain
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.dedispersion.dedisperser import Dedisperser
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan
from tardis_model.survey.limits import check_range

SummingEngineName = Literal["model", "rtl"]
EngineName = Literal[SummingEngineName, "board"]
SUMMING_ENGINES: tuple[str, ...] = get_args(SummingEngineName)
ENGINES: tuple[str, ...] = get_args(EngineName)
_MAX_THREADS = 1024


class Abilities(NamedTuple):
    """What a search with no survey must keep to."""

    tiers: bool = True  # it can sum a trial less often than once a spectrum
    conditioned_bits: int = 8


@dataclass(frozen=True)
class Engine:
    """Each method serves `beams` beams of the plan, whatever the survey's own count.

    An engine is imported only when it is chosen, as Numba and Amaranth are slow to load.
    """

    name: str = "model"
    device: str | None = None  # where the board is
    threads: int = field(default=1, repr=False)  # for the model; no result depends on it

    def __post_init__(self) -> None:
        if self.name not in ENGINES:
            raise TardisError(f"the engine must be one of {ENGINES}, got {self.name!r}")
        if self.device and not self.is_board:
            raise TardisError('a device is for a board: pass engine="board"')
        check_range("threads", self.threads, 1, _MAX_THREADS)

    @property
    def is_board(self) -> bool:
        return self.name == "board"

    def abilities(self) -> Abilities:
        """A board is asked."""
        if not self.is_board:
            return Abilities()
        with connect(self.device) as board:
            return Abilities(board.shape.top_tier > 0, board.shape.sample_bits)

    def dedisperser(self, plan: Plan, beams: int = 1) -> Dedisperser:
        """Gives the exact sums for every spectrum, whatever the trials' steps."""
        plan = replace(plan, runs=plan.runs.at_full_rate())
        if self.name == "model":
            from tardis_model.compiled.engine import CompiledDedisperser

            return CompiledDedisperser(plan.runs, beams)
        if self.name == "rtl":
            from tardis_sim.engines.dedisperser import open_rtl_dedisperser

            return open_rtl_dedisperser(plan, beams)
        raise TardisError(f"the engine must be one of {SUMMING_ENGINES}, got {self.name!r}")

    @contextmanager
    def chain(
        self, plan: Plan, settings: Conditioning, beams: int = 1, *, resend: bool = True
    ) -> Iterator[Chain]:
        """Without `resend`, what a board's link loses is left as a gap."""
        if self.name == "model":
            from tardis_model.compiled.engine import CompiledChain

            yield CompiledChain(plan.runs, settings, beams, self.threads)
        elif self.name == "rtl":
            from tardis_sim.engines.chain import open_rtl_chain

            yield open_rtl_chain(plan, settings, beams)
        else:
            with connect(self.device) as board:
                yield BoardChain(board, plan.runs, settings, beams, live=not resend)
