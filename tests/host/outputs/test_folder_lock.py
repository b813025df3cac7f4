"""One run may not overwrite another's folder."""

import pytest

from support.commands import run
from support.nights import SURVEY, beams, sky
from tardis_host.outputs.folder_lock import claimed_folder

OPTIONS = {"search": "--plots=0", "watch": "--keep=1e-9"}


def ran(command, folder):
    (path,) = beams(folder, sky(0, spectra=1200))
    return run(command, path, "--survey", SURVEY, OPTIONS[command], "-o", folder / "out")


@pytest.mark.parametrize("command", OPTIONS)
def test_a_folder_in_use_is_refused(tmp_path, capsys, command):
    with claimed_folder(tmp_path / "out", command):
        assert ran(command, tmp_path) == 1 and ran(command, tmp_path) == 1
    assert "in use by another run" in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(("first", "second"), [("watch", "search"), ("search", "watch")])
def test_the_other_commands_results_are_left_alone(tmp_path, capsys, first, second):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.glob("out/*.*")}

    assert ran(first, tmp_path) == 0
    before = contents()
    assert ran(second, tmp_path) == 1 and contents() == before
    assert f"holds the results of `{first}`" in capsys.readouterr().err
