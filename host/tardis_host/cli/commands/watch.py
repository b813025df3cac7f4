"""`watch`: search beams as they come, and trigger on bursts."""

import argparse
import logging
import math
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from tardis_host.cli.arguments import (
    above_zero,
    add_engine,
    add_output_directory,
    add_reading,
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
from tardis_host.engines.choice import ENGINES, Engine
from tardis_host.inputs.masks import Mask
from tardis_host.inputs.site import read_site
from tardis_host.live.source import LiveSource, expected_header
from tardis_host.outputs.folder_lock import claimed_folder
from tardis_host.outputs.live.publisher import OutputSettings
from tardis_host.outputs.live.triggers import TRIGGER_PORT, TriggerRules
from tardis_host.pipeline.batch.processes import usable_cores
from tardis_host.pipeline.survey_choice import TrialChoice, check_band, survey_for
from tardis_host.pipeline.watch.live_search import LiveSearch
from tardis_host.pipeline.watch.settings import WatchSettings
from tardis_host.pipeline.watch.sources import open_sources
from tardis_host.recordings import Reading
from tardis_host.support.addresses import parse_address
from tardis_host.support.galaxy import Galaxy
from tardis_host.support.progress import planning_progress
from tardis_host.support.utc import from_dada
from tardis_model.errors import TardisError
from tardis_model.planning.plan import make_plan
from tardis_model.survey.band import Band
from tardis_model.survey.file import load_survey

_OVERRIDE = "a candidate with this many times the last trigger's S/N is not held off"

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="SOURCE",
        help="a recording; - or a named pipe; dada://[HOST][:PORT] for dada_dbnic; or "
        "spead://[HOST]:PORT?epoch=SECONDS",
    )
    parser.add_argument(
        "--survey", type=Path, required=True, help="the survey file, for the band and the trials"
    )
    add_output_directory(parser, "the lists, the plots and the report")
    add_engine(parser, ENGINES)
    cores = "cores for the CPU engine (default: all)"
    parser.add_argument("--threads", type=whole_number(1), metavar="N", help=cores)
    group = parser.add_argument_group("with --engine board")
    boards = "a board: udp://HOST[:PORT], or a serial port; repeat it to share the beams"
    group.add_argument("--device", action="append", metavar="WHERE", help=boards)
    group.add_argument("--resend", action="store_true", help="send lost packets again")
    _add_sources(parser)
    add_detection(parser)
    add_mask(parser)
    _add_triggers(parser)
    _add_outputs(parser)
    _add_health_check(parser)


def _add_seconds(group: argparse._ArgumentGroup, flag: str, meaning: str) -> None:
    group.add_argument(flag, type=above_zero, metavar="SECONDS", help=meaning)


def _add_sources(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sources")
    _add_seconds(group, "--duration", "stop after this much data has come")
    _add_seconds(group, "--ring", "raw spectra to hold (default: the longest sweep and 24 s more)")
    _add_seconds(group, "--patience", "the wait for a late beam (default: 0.2 for SPEAD, else 1)")
    group.add_argument("--real-time", action="store_true", help="replay files in real time")
    add_reading(group)


def _add_triggers(parser: argparse.ArgumentParser) -> None:
    group, usual = parser.add_argument_group("triggers"), TriggerRules()
    receiver = "send dada_dbevent's message here; may be repeated"
    group.add_argument("--trigger", action="append", metavar="tcp://HOST:PORT", help=receiver)
    for flag, default, metavar, meaning in (
        ("--trigger-snr", usual.min_snr, "S", "the minimum S/N of a trigger, if above --snr"),
        ("--trigger-dm-min", usual.dms[0], "D", "the lowest DM of a trigger"),
        ("--trigger-dm-max", usual.dms[1], "D", "the highest DM of a trigger"),
        ("--trigger-max-width", usual.max_width_s, "SECONDS", "the greatest width of a trigger"),
        ("--trigger-margin", usual.margin_s, "SECONDS", "extra time either side of the sweep"),
        ("--hold-off", usual.hold_off_s, "SECONDS", "the minimum time between triggers"),
        ("--hold-off-override", usual.override_ratio, "RATIO", _OVERRIDE),
    ):
        shown = " (default: %(default)g)" * (0 < default < math.inf)
        group.add_argument(
            flag, type=zero_or_more, default=default, metavar=metavar, help=meaning + shown
        )
    excess = "the least DM of a trigger above the Galaxy's; it needs the galaxy extra"
    group.add_argument("--trigger-excess-dm", type=zero_or_more, metavar="D", help=excess)
    known = "send no trigger for a candidate that matches one of --sources"
    group.add_argument("--no-trigger-known", action="store_true", help=known)
    began = (
        "the receiver's UTC_START, as 2026-01-31-23:59:59, with its PICOSECONDS as a fraction "
        "(default: the source's; SPEAD has none)"
    )
    group.add_argument("--utc-start", metavar="TIME", help=began)
    site = "write an FRB VOEvent for each trigger, with the constants in this file"
    group.add_argument("--voevent", type=Path, metavar="SITE", help=site)
    group.add_argument(
        "--voevent-role",
        choices=("test", "observation"),
        help="the role in each VOEvent (default: test)",
    )


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("outputs")
    room = "the disk space for plots and spectra (default: %(default)g)"
    group.add_argument("--keep", type=above_zero, default=10.0, metavar="GB", help=room)
    served = "serve Prometheus metrics (default host: loopback)"
    group.add_argument("--metrics", metavar="[HOST:]PORT", help=served)
    add_known_sources(group)


def _add_health_check(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("health check")
    every = "add a burst to the data this often, to each beam in turn; it never triggers"
    _add_seconds(group, "--inject-every", every)
    snr = "the S/N of those bursts (default: 3 times --snr)"
    group.add_argument("--inject-snr", type=above_zero, metavar="S", help=snr)


def run(args: argparse.Namespace) -> int:
    has_excess = args.trigger_excess_dm is not None
    with claimed_folder(args.output, "watch"), Galaxy() if has_excess else nullcontext() as galaxy:
        if galaxy:
            galaxy.dm((0.0, 0.0)).result()  # a fault shows now, and not at the first burst
        return _watch(args, galaxy)


def _watch(args: argparse.Namespace, galaxy: Galaxy | None) -> int:
    survey, mask, choice = load_survey(args.survey), chosen_mask(args), _choice(args)
    choice = replace(choice, galaxy=galaxy)
    reading = Reading(0.0, None, args.average_time, args.average_channels, args.polarisations)
    plan = make_plan(survey, planning_progress)
    with open_sources(args.inputs, survey.band, reading) as sources:
        beams = [beam for source in sources for beam in source.beams]
        for beam in beams:
            check_band(beam, survey)
        # A header may give the sample time to more digits, which matters late in a night.
        plan = replace(plan, survey=survey_for(beams[0], survey, TrialChoice()))
        if mask:
            channels = _masked(mask, sources, survey.band, reading)
            choice = replace(choice, options=replace(choice.options, mask=channels))
        search = LiveSearch(sources, plan, choice)
        search.run()
    ring, counts, sent = search.ring, search.publisher.counts, search.publisher.triggers.outcomes
    for note in search.status.sensitivity_notes():
        log.warning("%s", note)
    if args.inject_every:
        log.info("injected bursts: %(found)d found and %(missed)d missed", search.health.outcomes)
    log.info(
        "ended because %s: searched %.6g s and lost %.4g s, on average over %d beams, with %d "
        "gaps; %d candidates, of which %d are flagged; %d triggers sent and %d failed. See %s",
        *(search.ending, search.status.searched_s, search.status.lost_s.mean()),
        *(ring.beams, ring.gaps.sum(), counts.total(), counts["flagged"]),
        *(sent["sent"], sent["failed"] + sent["refused"], args.output / "report.html"),
    )
    return int(search.has_failed)


def _choice(args: argparse.Namespace) -> WatchSettings:
    devices = args.device or [None]
    if (args.device or args.resend) and args.engine != "board":
        raise TardisError("--device and --resend are for a board: add --engine board")
    if len(set(devices)) < len(devices):
        raise TardisError("a --device is given twice: name each board once")
    if args.inject_snr and not args.inject_every:
        raise TardisError("--inject-snr is for the health check: add --inject-every SECONDS")
    if args.voevent_role and not args.voevent:
        raise TardisError("--voevent-role is for VOEvents: add --voevent SITE")
    if args.no_trigger_known and not args.sources:
        raise TardisError("--no-trigger-known needs a table of sources: add --sources FILE")
    outputs = OutputSettings(
        args.output,
        _rules(args),
        args.voevent and read_site(args.voevent),
        args.voevent_role or "test",
        1e9 * args.keep,
        args.metrics and parse_address(args.metrics, "http"),
    )
    engines = [Engine(args.engine, device, args.threads or usable_cores()) for device in devices]
    timing = args.ring, args.patience, args.duration, args.real_time
    return WatchSettings(
        outputs,
        engines,
        chosen_options(args),
        chosen_known(args),
        *timing,
        args.resend,
        inject_every_s=args.inject_every,
        inject_snr=args.inject_snr,
    )


def _rules(args: argparse.Namespace) -> TriggerRules:
    if args.trigger_dm_min > args.trigger_dm_max:
        raise TardisError("--trigger-dm-min is above --trigger-dm-max, so nothing could trigger")
    began = args.utc_start and from_dada(args.utc_start)
    if args.utc_start and began is None:
        raise TardisError(f"--utc-start must be like 2026-01-31-23:59:59, got {args.utc_start!r}")
    return TriggerRules(
        [parse_address(where, "tcp", TRIGGER_PORT) for where in args.trigger or ()],
        args.trigger_snr,
        (args.trigger_dm_min, args.trigger_dm_max),
        args.trigger_max_width,
        args.hold_off,
        args.trigger_margin,
        began,
        args.hold_off_override,
        not args.no_trigger_known,
        args.trigger_excess_dm,
    )


def _masked(mask: Mask, sources: list[LiveSource], band: Band, reading: Reading) -> tuple[int, ...]:
    """One mask serves every beam."""
    stored = next((source.stored for source in sources if source.stored), None)
    if stored is None and mask.order == "file":
        raise TardisError("no header has come to tell the order of channels: give --mask-order")
    channels = mask.channels(stored or expected_header("the survey", reading.stored_band(band)))
    return tuple(sorted({n // reading.average_channels for n in channels} - {band.channels}))
