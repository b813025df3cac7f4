import contextlib
import csv
import os
import signal
import socket
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from support.commands import candidates, run, start, wait_until
from support.recording_files import BAND, MJD, write_fil, write_psrfits
from support.skies import noise, to_bytes, with_burst
from tardis_host.outputs.folder_lock import LOCK_NAME
from tardis_host.pipeline.batch import cluster, running
from tardis_host.pipeline.batch.jobs import Failure, Job, SearchRequest, make_jobs
from tardis_host.pipeline.batch.processes import run_in_processes
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.survey_choice import DmChoice, TrialChoice
from tardis_model.errors import TardisError

FLAGS = ("--dm-max", 600, "--plots", 0)
REQUEST = SearchRequest(trials=TrialChoice(DmChoice(most=600)), options=SearchOptions(plots=1))


def write_burst(path, number):
    sky = with_burst(noise(BAND, 3000, number), BAND, 300, 0.5 * number + 0.5, 30 - 4 * number)
    return write_fil(path, to_bytes(sky), tstart=MJD + number)


@pytest.fixture
def files(tmp_path):
    return [str(write_burst(tmp_path / f"{number}.fil", number)) for number in range(3)]


def bursts(directory):
    return [
        (Path(row["file"]).name, round(float(row["time_s"]), 1)) for row in candidates(directory)
    ]


@dataclass
class Running:
    """Part of a job that makes the worker that receives it run `code`."""

    code: str

    def __reduce__(self):
        return exec, (self.code, {})


def test_a_bad_file_is_reported_and_the_rest_go_on(tmp_path, files, capsys):
    Path(files[1]).write_text("not a recording")
    assert run("search", *files, *FLAGS, "--jobs", 2, "-o", tmp_path / "out") == 1
    assert bursts(tmp_path / "out") == [("0.fil", 0.5), ("2.fil", 1.5)]
    assert sorted(path.stem for path in tmp_path.glob("out/*.cand")) == ["beam-00", "beam-02"]
    assert "Beam 2: " in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    rows = csv.DictReader((tmp_path / "out" / "candidates.csv").read_text().splitlines())
    assert sorted((row["beam"], row["beams"]) for row in rows) == [("0", "0"), ("2", "2")]
    errors = capsys.readouterr().err
    assert "1.fil: it is not a SIGPROC" in errors and "1 of 3 could not be searched" in errors

    assert run("search", files[1], *FLAGS, "-o", tmp_path / "out") == 1
    assert len(bursts(tmp_path / "out")) == 2


def test_a_rerun_searches_only_what_has_changed(tmp_path, files, monkeypatch):
    searched, real = [], Job.run

    def rerun(request=REQUEST, **options):
        searched.clear()
        return running.run_jobs(make_jobs(files, request), tmp_path / "out", **options)

    monkeypatch.setattr(
        Job, "run", lambda job, **_: searched.append(job.files[0].name) or real(job)
    )
    first = rerun()
    assert len(searched) == 3
    assert rerun() == first and not searched

    status = Path(files[1]).stat()
    write_burst(Path(files[1]), 3)
    os.utime(files[1], ns=(status.st_atime_ns, status.st_mtime_ns))
    assert rerun()[1].candidates[0].time_s == pytest.approx(2, abs=0.01)
    assert searched == ["1.fil"]

    for saved in (tmp_path / "out/results").iterdir():
        saved.write_bytes(saved.read_bytes()[:99] + b"\xff")
    for change in (
        {},
        {"fresh": True},
        {"request": replace(REQUEST, trials=TrialChoice(DmChoice(most=500)))},
    ):
        rerun(**change)
        assert len(searched) == 3


def test_only_the_best_waterfalls_are_held(tmp_path, files, monkeypatch):
    monkeypatch.setattr(running, "_MAX_WATERFALLS", 1)
    results = running.run_jobs(make_jobs(files[::-1], REQUEST), tmp_path)
    assert [bool(result.candidates[0].waterfall) for result in results] == [False, False, True]


def test_split_observations_are_joined_and_beams_are_not(tmp_path):
    def part(name, row, **primary):
        values = to_bytes(noise(BAND, 10))
        return str(
            write_psrfits(tmp_path / name, values, rows=1, row_numbers=[row], primary=primary)
        )

    def groups(*paths):
        return ["".join(file.name for file in job.files) for job in make_jobs(paths, REQUEST)]

    assert groups(part("b", 1), part("a", 0), part("d", 3)) == ["ab", "d"]
    assert groups(part("a", 0), part("A", 0), part("b", 1)) == ["a", "A", "b"]
    beams = [part(f"{beam}{row}", row, IBEAM=beam) for row in (0, 1) for beam in (7, 8)]
    assert groups(*beams) == ["7071", "8081"]


def test_a_killed_worker_costs_only_its_own_file(files):
    jobs = dict(enumerate(make_jobs(files, REQUEST)))
    jobs[0] = replace(jobs[0], survey=Running("import os; os.kill(os.getpid(), 9)"))
    outcomes = dict(run_in_processes(jobs, 1))
    assert isinstance(outcomes[0], Failure) and "0.fil" in outcomes[0].message
    assert [len(outcomes[key].candidates) for key in (1, 2)] == [1, 1]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_with_their_parent(tmp_path, files, number):
    marks = tmp_path / "marks"
    marks.mkdir()
    stall = f"import os, time; os.mkdir(f'{marks}/{{os.getpid()}}'); time.sleep(300)"
    before = "from tardis_host.pipeline.batch.jobs import Job\n"
    before += f"Job.__reduce__ = lambda _: (exec, ({stall!r},))"
    with start("search", *files, "--jobs", 2, "-o", tmp_path / "out", before=before) as process:
        wait_until(lambda: len(list(marks.iterdir())) == 2)
        process.send_signal(number)
        # The workers share the parent's output, so it closes only when they have all ended.
        errors = process.communicate(timeout=60)[1]
    assert b"Traceback" not in errors
    assert {path.name for path in tmp_path.glob("out/*")} <= {LOCK_NAME}


def test_a_cluster_finishes_after_a_worker_is_killed_in_mid_job(tmp_path, files):
    from distributed import Client, LocalCluster

    def die_on_first_job(mark):
        real = Job.run

        def run_once_marked(job):
            with contextlib.suppress(FileExistsError):
                mark.mkdir()
                os.kill(os.getpid(), signal.SIGKILL)
            return real(job)

        Job.run = run_once_marked

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as local, Client(local) as client:
        client.run(die_on_first_job, tmp_path / "killed")
        flags = ("--scheduler", local.scheduler_address, "-o", tmp_path / "out")
        assert run("search", *files, *FLAGS, *flags) == 0
    assert (tmp_path / "killed").exists()
    assert bursts(tmp_path / "out") == [("0.fil", 0.5), ("1.fil", 1.0), ("2.fil", 1.5)]


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(TardisError, match="cannot reach a Dask scheduler"):
            list(cluster.run_on_cluster({}, "tcp://{}:{}".format(*deaf.getsockname())))
