"""`search`: find bursts in recordings."""

import argparse
import logging
import time
from dataclasses import replace
from pathlib import Path

from tardis_host.candidates.candidate import Candidate
from tardis_host.cli.arguments import (
    above_zero,
    add_board_device,
    add_engine,
    add_output_directory,
    add_recordings,
    chosen_reading,
    whole_number,
    zero_or_more,
)
from tardis_host.cli.search_arguments import (
    add_detection,
    add_known_sources,
    add_mask,
    chosen_known,
    chosen_mask,
    chosen_options,
)
from tardis_host.cli.search_summary import summary
from tardis_host.engines.choice import ENGINES, Engine
from tardis_host.inputs.dm_lists import read_dms
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.directory import OutputChoice, write_results
from tardis_host.outputs.folder_lock import claimed_folder
from tardis_host.pipeline.batch.jobs import Job, SearchRequest, make_jobs
from tardis_host.pipeline.batch.processes import usable_cores
from tardis_host.pipeline.batch.running import run_jobs
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import Live
from tardis_host.pipeline.survey_choice import DEFAULT_DM_MAX, DmChoice, TrialChoice
from tardis_host.recordings.opening import is_pipe
from tardis_model.errors import TardisError
from tardis_model.survey.file import load_survey
from tardis_model.survey.survey import DEFAULT_MAX_WIDTH_S

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_output_directory(parser, "the list of candidates, the plots and the report")
    add_search(parser)
    _add_outputs(parser)


def add_search(parser: argparse.ArgumentParser) -> None:
    """Add the options that `chosen_request` and `processes` interpret."""
    add_engine(parser, ENGINES)
    parser.add_argument(
        "--threads",
        type=whole_number(1),
        default=1,
        metavar="N",
        help="cores for each file, with the model engine (default: 1)",
    )
    _add_trials(parser)
    add_detection(parser)
    add_mask(parser)
    add_recordings(parser)
    _add_many_files(parser)
    _add_board(parser)


def _add_board(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("with --engine board")
    add_board_device(group)
    group.add_argument(
        "--resend",
        action="store_true",
        help="send a live stream's lost packets again, as a file's are, instead of leaving gaps",
    )


def _add_trials(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("trials")
    group.add_argument(
        "--survey",
        type=Path,
        help="a survey file, for the trials (default: the usual ones for each file's band)",
    )
    group.add_argument(
        "--dm-min",
        type=zero_or_more,
        metavar="D",
        help="the lowest DM (default: the survey's, or 0)",
    )
    group.add_argument(
        "--dm-max",
        type=zero_or_more,
        metavar="D",
        help=f"the highest DM (default: the survey's, or {DEFAULT_DM_MAX:g})",
    )
    group.add_argument(
        "--dm-list", type=Path, metavar="FILE", help="try these DMs: a list, or DDplan's table"
    )
    group.add_argument(
        "--max-width",
        type=above_zero,
        metavar="SECONDS",
        help=f"the widest burst to match (default: the survey's, or {DEFAULT_MAX_WIDTH_S:g})",
    )
    group.add_argument(
        "--coherent",
        action="store_true",
        help="each channel was dedispersed within itself, at the header's DM if it has one",
    )
    group.add_argument(
        "--sub-bands",
        type=whole_number(1),
        metavar="N",
        help="also try overlapping parts of the band, down to 1/N of it, as repeaters need",
    )


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("outputs")
    group.add_argument(
        "--plots",
        type=whole_number(0),
        default=SearchOptions().plots,
        metavar="N",
        help="how many of the best candidates to plot; with 0 the report has no pictures "
        "(default: %(default)d)",
    )
    group.add_argument(
        "--cutouts", action="store_true", help="write each candidate as the .h5 that FETCH reads"
    )
    group.add_argument(
        "--coincidencer",
        action="store_true",
        help="also write the .cand lists under the names that Heimdall's coincidencer expects",
    )
    group.add_argument(
        "--separate",
        action="store_true",
        help="do not take files that cover the same time as beams of one observation",
    )
    add_known_sources(group)


def _add_many_files(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many files")
    group.add_argument(
        "--no-join",
        action="store_true",
        help="do not join files that follow each other in time or adjoin in frequency",
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=whole_number(1), metavar="N", help="files at a time (default: one a core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="search on this Dask cluster")
    group.add_argument(
        "--fresh", action="store_true", help="search again the files already done in DIR"
    )


def check_together(args: argparse.Namespace) -> None:
    has_board = args.engine == "board"
    if (args.device or args.resend) and not has_board:
        raise TardisError("--device and --resend are for a board: add --engine board")
    if has_board and (args.scheduler or (args.jobs or 1) > 1):
        raise TardisError("a board searches one file at a time: leave out --jobs and --scheduler")


def run(args: argparse.Namespace) -> int:
    check_together(args)
    if args.engine == "board" and args.cutouts and any(map(is_pipe, args.files)):
        raise TardisError("a live stream is not kept for --cutouts: save it to a file first")
    with claimed_folder(args.output, "search"):
        return _search(args)


def chosen_request(args: argparse.Namespace) -> SearchRequest:
    engine = Engine(args.engine, args.device, args.threads)
    dms = DmChoice(args.dm_min, args.dm_max, args.dm_list and read_dms(args.dm_list))
    return SearchRequest(
        survey=args.survey and load_survey(args.survey),
        trials=TrialChoice(dms, args.max_width, args.coherent, args.sub_bands),
        reading=chosen_reading(args),
        engine=engine,
        options=replace(chosen_options(args), plots=0),
        mask=chosen_mask(args),
        live=Live(_announce, args.resend) if engine.is_board else None,
        abilities=None if args.survey else engine.abilities(),
        join=not args.no_join,
    )


def processes(args: argparse.Namespace) -> int:
    return 1 if args.engine == "board" else args.jobs or max(usable_cores() // args.threads, 1)


def _search(args: argparse.Namespace) -> int:
    began, known, request = time.monotonic(), chosen_known(args), chosen_request(args)
    options = replace(request.options, plots=args.plots)
    request = replace(request, options=options, keep_pipes=args.cutouts, known=known)
    choice = OutputChoice(
        not args.separate, known, args.cutouts, args.coincidencer, args.command_line
    )
    jobs = make_jobs(args.files, request)
    each = run_jobs(jobs, args.output, processes(args), args.scheduler, args.fresh)
    beams = [
        Beam(number, result, job.stored)
        for number, (job, result) in enumerate(zip(jobs, each, strict=False))
        if result and isinstance(job, Job)
    ]
    if known.sources and (
        lost := [one for one in beams if not one.recording.pointing.position_deg]
    ):
        others = f" and {len(lost) - 1} more" * (len(lost) > 1)
        log.warning("no position in %s%s, so no source is matched", lost[0].result.name, others)
    if beams:
        written = write_results(beams, args.output, choice)
        print(
            *summary(beams, written, choice.match, args.output, time.monotonic() - began), sep="\n"
        )
    if len(beams) < len(each) > 1:
        log.error("%d of %d could not be searched", len(each) - len(beams), len(each))
    return int(len(beams) < len(each))


def _announce(one: Candidate) -> None:
    print(
        f"candidate time_s={one.time_s:.4f} dm={one.dm:.1f} snr={one.snr:.1f} "
        f"width_s={one.width_s:.3g}" + (f' flag="{one.flag}"' if one.flag else ""),
        flush=True,
    )
