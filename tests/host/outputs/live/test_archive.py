"""Which of an earlier run's files make room for new ones."""

import os

import pytest

from support.recording_files import MJD
from tardis_host.outputs.candidate_list import Kind
from tardis_host.outputs.live.archive import Archive
from tardis_model.errors import TardisError


def test_real_bursts_outlive_known_sources_and_flagged_ones_across_restarts(tmp_path):
    rows = {1: ",", 2: ",B0531+21", 3: "step,", 4: None, 5: "step,"}  # by second, oldest first
    lines = ["beam,dm,mjd,flag,known_source"]
    for second, row in rows.items():
        (path := tmp_path / f"candidate-20230225T06000{second}.999-beam01-dm57.fil").write_text("x")
        os.utime(path, (second, second))
        mjd = f"{MJD + (second + 1) / 86_400:.10f}"
        lines += [f"1,56.7,{mjd},{row}"] if row else ["1,damaged"]
    (tmp_path / "candidates.csv").write_text("\n".join(lines))
    archive, left = Archive(tmp_path, 5, False, lambda: False), []
    for size in range(1, 5):
        if size == 4:
            with pytest.raises(TardisError, match="more important"):
                archive._make_room(size, Kind.KNOWN)
        archive._make_room(size, Kind.NEW)
        left.append("".join(path.name[24] for path in sorted(tmp_path.glob("*.fil"))))
    archive.finish()
    assert left == ["1245", "124", "14", "4"]
