"""runs.csv: a table of runs that people can read and write."""

from pathlib import Path

import numpy as np

from tardis_model.errors import TardisError
from tardis_model.plan import Plan, survey_trials
from tardis_model.runs import RunTable
from tardis_model.survey import Survey
from tardis_model.text import read_text

COLUMNS = ("trial", "channel", "start", "length")


def write_runs(path: Path, runs: RunTable) -> None:
    np.savetxt(path, runs.rows, fmt="%d", delimiter=",", header=",".join(COLUMNS), comments="")


def read_runs(path: Path, survey: Survey) -> Plan:
    """The survey's trials, summing the file's runs. A trial that the file leaves out sums none."""
    trials = survey_trials(survey)
    lines = read_text(path).splitlines()
    try:
        rows = np.loadtxt(lines[1:], dtype=np.int64, delimiter=",", ndmin=2)
        return Plan(survey, trials, RunTable.from_rows(len(trials), survey.band.channels, rows))
    except (TardisError, ValueError) as error:
        raise TardisError(f"{path}: {error}") from None
