import numpy as np
import pytest

from tardis_model.errors import TardisError
from tardis_model.planning.runs import MAX_DELAY, RunTable

ROWS = [(1, 0, 7, 1), (1, 0, 7, 2), (1, 299, 255, 255), (3, 4, MAX_DELAY, 1), (4, 0, 0, 3)]


def test_columns_are_sorted_and_wide_however_they_are_stored():
    runs = RunTable.from_rows(6, 300, ROWS[::-1])
    columns = [runs.trial, runs.channel, runs.start, runs.length]
    assert np.array_equal(np.transpose(columns), ROWS)
    assert {column.dtype for column in [*columns, runs.lag]} == {np.dtype(np.int64)}
    assert runs.delays.tolist() == [0, 509, 0, MAX_DELAY, 2, 0]
    assert runs.samples.tolist() == [0, 258, 0, 1, 3, 0]


@pytest.mark.parametrize(("max_trials", "sizes"), [(None, [2, 2, 1]), (1, [2, 1, 1, 1])])
def test_parts_make_up_the_table(monkeypatch, max_trials, sizes):
    monkeypatch.setattr("tardis_model.planning.runs._PART_RUNS", 2)
    runs = RunTable.from_rows(6, 300, ROWS)
    parts = [np.column_stack(part) for part in runs.parts(max_trials)]
    assert list(map(len, parts)) == sizes
    assert np.array_equal(np.concatenate(parts), ROWS)
    assert [len(runs.part(runs.of_trial(trial)).trial) for trial in range(6)] == [0, 3, 0, 1, 1, 0]


def test_a_sample_before_the_start_is_refused():
    with pytest.raises(TardisError, match="start must be 0 to"):
        RunTable.from_samples(2, [(np.array([0, 1]), np.array([3, -1]))])
