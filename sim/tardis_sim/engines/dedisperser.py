"""The dedisperser's RTL, simulated by Verilator, as an engine."""

from collections.abc import Iterable, Iterator

from tardis_hw.axi_tops.registers import COUNTERS, REGISTERS
from tardis_model.dedispersion.dedisperser import Spectra, Sums, check_spectra
from tardis_model.hardware.sizing.fit import choose_tables, runs_per_spectrum
from tardis_model.hardware.tables.framing import BeamColumns, Framer, job_sums
from tardis_model.hardware.tables.packing import Tables
from tardis_model.planning.plan import Plan
from tardis_model.planning.runs import RunTable
from tardis_sim.export.tops import CoreTop
from tardis_sim.verilator.harness import Harness, Surroundings

_FEED_VALUES = 1 << 19  # samples or sums handled at a time


def open_rtl_dedisperser(plan: Plan, beams: int = 1) -> "RtlDedisperser":
    """Simulate the core that the `plan` command would choose for this many beams."""
    return RtlDedisperser(plan.runs, choose_tables(plan, beams))


def read_counters(harness: Harness) -> dict[str, int]:
    """Read the RTL's performance counters, which count from reset."""
    harness.write_register(REGISTERS["snapshot"], 1)
    return {
        name: harness.read_register(REGISTERS[name])
        | harness.read_register(REGISTERS[name] + 4) << 32
        for name in COUNTERS
    }


class RtlDedisperser:
    """See `Dedisperser` for the stream's contract. Every sum comes from the simulated hardware."""

    def __init__(
        self, runs: RunTable, tables: Tables, surroundings: Surroundings | None = None
    ) -> None:
        self._top, self.tables = CoreTop(runs, tables), tables
        self._surroundings = surroundings or Surroundings()
        self._stats: dict[str, int] = {}
        self._top.simulator()  # build now, to report a missing compiler before any work is done

    def run(self, chunks: Iterable[Spectra]) -> Iterator[list[Sums]]:
        shape, framer = self.tables.shape, Framer(self.tables.shape)
        columns, job_words = BeamColumns(shape, self._top.runs), job_sums(shape, self._top.runs)
        round_values = shape.frame * shape.beams * max(shape.channels, shape.trials)
        rounds_per_feed, jobs = max(_FEED_VALUES // round_values, 1), 0

        def new_sums() -> Iterator[list[Sums]]:
            nonlocal jobs
            for job in core.take_outputs(job_words).reshape(-1, job_words):
                columns.add(int(job["id"][0]), job["data"])
                jobs += 1
            return columns.take(framer.spectra)

        with self._top.running(self._surroundings) as core:
            for rounds in framer.frames(map(self._checked, chunks)):
                for first in range(0, len(rounds), rounds_per_feed):
                    core.feed(rounds[first : first + rounds_per_feed])
                    yield from new_sums()
            while jobs < framer.jobs_due:
                core.collect((jobs + 1) * job_words)
                yield from new_sums()

            self._stats = {
                "spectra": framer.spectra,
                **read_counters(core),
                "runs_summed": jobs * round(shape.block * runs_per_spectrum(self._top.runs)),
                "memory_bytes_read": core.bytes_read,
                "memory_bytes_written": core.bytes_written,
            }

    def stats(self) -> dict[str, int]:
        return self._stats

    def _checked(self, chunk: Spectra) -> Spectra:
        shape = self.tables.shape
        check_spectra(chunk, shape.beams, shape.channels, shape.sample_bits)
        return chunk
