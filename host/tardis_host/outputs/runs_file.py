"""runs.csv: the runs of adjacent samples that each trial sums, as an editable table."""

from array import array
from pathlib import Path

import numpy as np

from tardis_host.support.typed_tables import TypedTable
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan, survey_trials
from tardis_model.planning.runs import MAX_DELAY, RunTable
from tardis_model.survey.survey import Survey

COLUMNS = ("trial", "channel", "start", "length")
MAX_RUNS_BYTES = 1 << 29  # about 30 million runs


def write_runs(path: Path, runs: RunTable) -> None:
    with path.open("w") as file:
        print(*COLUMNS, sep=",", file=file)
        for part in runs.parts():
            np.savetxt(file, np.column_stack(part), fmt="%d", delimiter=",")


def read_runs(path: Path, survey: Survey) -> Plan:
    """A plan with the survey's trials and the file's runs. A trial not listed sums nothing."""
    trials = survey_trials(survey)
    channels = survey.band.channels
    ranges = ((0, len(trials) - 1), (0, channels - 1), (0, MAX_DELAY), (1, MAX_DELAY))
    table = TypedTable(path, COLUMNS, MAX_RUNS_BYTES)
    values = array("q")
    for line in table.lines():
        for name, cell, (least, most) in zip(COLUMNS, table.cells(line), ranges, strict=True):
            if not least <= (value := table.whole_number(line, cell)) <= most:
                raise table.fault(line, f"for this survey {name} must be {least} to {most}")
            values.append(value)
        if values[-2] + values[-1] > MAX_DELAY:
            raise table.fault(line, f"a run must end by sample {MAX_DELAY}")
    if not values:
        raise TardisError(f"{path} lists no runs: give lines of {', '.join(COLUMNS)}")
    try:
        runs = RunTable.from_rows(len(trials), channels, values, [one.step for one in trials])
    except TardisError as error:
        raise TardisError(f"{path}: {error}") from None
    return Plan(survey, trials, runs)
