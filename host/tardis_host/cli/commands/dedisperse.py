"""`dedisperse`: a recording's dedispersed time series."""

import argparse
import json
import logging
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tardis_host.cli.arguments import add_engine, add_recordings, chosen_reading
from tardis_host.engines.choice import Engine
from tardis_host.outputs.runs_file import read_runs
from tardis_host.outputs.series import write_dat, write_npy, write_tim
from tardis_host.pipeline.dedisperse import Dedispersion
from tardis_host.pipeline.long_runs import advise
from tardis_host.pipeline.survey_choice import check_band
from tardis_host.recordings import Recording, open_recording
from tardis_host.support.atomic import check_room, whole_file
from tardis_host.support.printable import printable
from tardis_host.support.progress import planning_progress
from tardis_model.dedispersion.dedisperser import Dedisperser, sum_dtype
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan, make_plan
from tardis_model.survey.file import load_survey

STATS_VERSION = 1
_PER_TRIAL = {".tim": write_tim, ".dat": write_dat}

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--survey", type=Path, required=True, help="the survey file")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT.npy",
        help="a NumPy array of shape (trials, spectra), or one array per downsampling tier; "
        "OUT.tim or OUT.dat instead writes one OUT_DM<dm> file per trial, for SIGPROC or PRESTO",
    )
    add_engine(parser)
    parser.add_argument(
        "--runs",
        type=Path,
        metavar="FILE",
        help="sum the samples listed in this runs.csv, instead of those that the planner selects",
    )
    parser.add_argument(
        "--stats",
        type=Path,
        metavar="FILE.json",
        help="write the engine's counters to this file; the rtl engine also counts clock cycles",
    )
    add_recordings(parser)


def run(args: argparse.Namespace) -> None:
    survey = load_survey(args.survey)
    recording = open_recording(args.files, chosen_reading(args), survey.band)
    check_band(recording, survey)
    inputs = [*args.files, args.survey, *([args.runs] if args.runs else [])]
    if args.stats and args.stats.resolve() == args.output.resolve():
        raise TardisError(f"--stats and -o are both {args.output}: give two names")
    with ExitStack() as outputs:
        # Open both outputs first, so that a bad path is reported before the work is done.
        stats = args.stats and outputs.enter_context(whole_file(args.stats, inputs))
        series = outputs.enter_context(whole_file(args.output, inputs))
        if not args.runs:
            advise(recording, survey)
        plan = read_runs(args.runs, survey) if args.runs else make_plan(survey, planning_progress)
        sum_bytes = np.dtype(sum_dtype(plan.runs)).itemsize
        check_room(args.output, int(((recording.length or 0) // plan.runs.steps).sum()) * sum_bytes)
        engine = Engine(args.engine).dedisperser(plan)
        summary = _write(series, args.output, recording, plan, engine)
        if stats:
            counted = {"version": STATS_VERSION, "engine": args.engine, **engine.stats()}
            stats.write_text(json.dumps(counted, indent=2) + "\n")
    print(printable(summary))


def _write(
    scratch: Path, output: Path, recording: Recording, plan: Plan, engine: Dedisperser
) -> str:
    write = _PER_TRIAL.get(output.suffix.lower())
    series = Dedispersion(recording, plan, engine, whole_sweeps=write is not None, progress=True)
    if write is None:
        paths = write_npy(scratch, series, plan, recording.length)
        if paths != [scratch]:
            names = f"{output.with_name(paths[0].name)} to {paths[-1].name}"
            return f"Wrote {plan.runs.trials} trials, in one array per tier: {names}."
        return f"Wrote {output}: {plan.runs.trials} trials of {series.spectra} samples."
    paths = write(scratch.with_suffix(""), series, plan, recording)
    if not paths:
        raise TardisError(
            f"{recording.name} is shorter than the sweep of every trial: lower the DMs, or write "
            ".npy, which counts samples past the end as zero"
        )
    if missing := plan.runs.trials - len(paths):
        log.warning(
            "%d trials have no file, because their dispersion sweep is longer than the recording",
            missing,
        )
    return f"Wrote {len(paths)} series, {output.with_name(paths[0].name)} to {paths[-1].name}."
