"""The whole chain under Verilator."""

from collections.abc import Iterable, Iterator

import numpy as np

from tardis_hw.axi_tops.registers import SEARCH_REGISTERS, SearchStatus
from tardis_model.arrays import Raw
from tardis_model.chain import before_end, flush_spectra
from tardis_model.compiled.mask_estimate import MaskEstimate
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.detection.events import Events, unpack_events
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.fit import behind_conditioner, choose_tables
from tardis_model.hardware.tables.framing import Framer, finished_columns
from tardis_model.hardware.tables.packing import Tables
from tardis_model.planning.plan import Plan
from tardis_model.planning.runs import RunTable
from tardis_model.survey.port_options import PortOptions
from tardis_sim.engines.dedisperser import read_counters
from tardis_sim.export.tops import ChainTop
from tardis_sim.verilator.harness import Harness, Surroundings

_POLL_CYCLES = 2000


def open_rtl_chain(plan: Plan, settings: Conditioning, beams: int = 1) -> "RtlChain":
    """The chain around the core that `plan` would choose."""
    return RtlChain(plan.runs, choose_tables(behind_conditioner(plan), beams), settings)


class RtlChain:
    """See `Chain` for the stream's contract. Every event comes from the simulated hardware."""

    def __init__(
        self,
        runs: RunTable,
        tables: Tables,
        settings: Conditioning,
        surroundings: Surroundings | None = None,
        ports: PortOptions | None = None,
    ) -> None:
        self._top = ChainTop(runs, tables, settings, ports=ports or PortOptions())
        self._surroundings = surroundings or Surroundings()
        self._stats: dict[str, int] = {}
        self._settings, self.summed = settings, 0
        self._top.simulator()  # so that a missing compiler shows before any work is done

    def run(self, chunks: Iterable[Raw], threshold: int, drain: bool = False) -> Iterator[Events]:
        shape, runs = self._top.tables.shape, self._top.runs
        framer, self._mask = Framer(shape), MaskEstimate(self._settings, shape.beams)
        self.summed = packets = 0
        with self._top.running(self._surroundings) as chain:
            chain.write_register(SEARCH_REGISTERS["threshold"], threshold)
            for rounds in framer.frames(self._mask.observed(chunks), flush_spectra(runs, drain)):
                chain.feed(rounds.astype(np.uint16))
                packets = self._settle(chain, packets, framer.jobs_due * shape.trials)
                self.summed = finished_columns(shape, packets // shape.trials)
                words = chain.take_outputs()
                events = unpack_events(words["data"], words["id"], words["user"])
                yield before_end(events, runs, framer.spectra, drain)
            self._stats = {
                "dropped_events": chain.read_register(SEARCH_REGISTERS["dropped_events"]),
                "cycles": read_counters(chain)["cycles"],
                "memory_bytes_read": chain.bytes_read,
                "memory_bytes_written": chain.bytes_written,
            }

    def mask_counts(self) -> MaskCounts:
        return self._mask.counts()

    def stats(self) -> dict[str, int]:
        return self._stats

    def _settle(self, chain: Harness, packets: int, due: int) -> int:
        """Run until `due` packets are searched and no event waits. Counts on from `packets`."""
        since = chain.cycle
        while True:
            if more := (chain.read_register(SEARCH_REGISTERS["packets"]) - packets) % (1 << 32):
                packets, since = packets + more, chain.cycle
            status = chain.read_register(SEARCH_REGISTERS["search_status"])
            if packets >= due and not status & SearchStatus.EVENTS_WAITING:
                return packets
            if chain.cycle - since > self._top.patience:
                raise TardisError(
                    f"the simulated chain stopped after {packets} of {due} packets: "
                    "please report this with your survey"
                )
            chain.idle(_POLL_CYCLES)
