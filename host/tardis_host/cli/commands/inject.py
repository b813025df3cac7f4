"""`inject`: measure how complete a search of the user's own recordings is."""

import argparse
from collections.abc import Sequence

import numpy as np

from tardis_host.cli.arguments import add_output_directory, whole_number, zero_or_more
from tardis_host.cli.commands.search import add_search, check_together, chosen_request, processes
from tardis_host.outputs.folder_lock import claimed_folder
from tardis_host.pipeline.batch.jobs import Failure, Job, make_jobs
from tardis_host.pipeline.batch.running import run_jobs
from tardis_host.studies.completeness_files import binned, completeness_plot, write_injections
from tardis_host.studies.injection import Outcome, Population, Range, injection_jobs, outcomes
from tardis_host.support.atomic import whole_directory
from tardis_host.support.digits import counted
from tardis_host.support.printable import printable
from tardis_host.support.text_table import text_table
from tardis_model.errors import TardisError

_LIST, _PLOT = "injections.csv", "completeness.png"
_RANGES = {
    "snr": "the S/N that an ideal matched filter would give (default: 0.6 to 4 times --snr)",
    "dm": "the DM (default: those searched, while a sweep takes at most half of the data)",
    "width": "the width at half height, in seconds (default: from one sample to 16, or to 0.02)",
    "scattering": "the tail's time constant at mid-band, in seconds (default: 0)",
    "bandwidth": "the fraction of the band that a burst fills (default: 1)",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_output_directory(parser, "the list of bursts and the plot")
    group = parser.add_argument_group("bursts")
    count, seed = "how many bursts to inject (default: 100)", "their random seed (default: 0)"
    group.add_argument("--count", type=whole_number(1), default=100, metavar="N", help=count)
    group.add_argument("--seed", type=whole_number(0), default=0, help=seed)
    for name, meaning in _RANGES.items():
        group.add_argument(f"--burst-{name}", type=_range, metavar="LOW[:HIGH]", help=meaning)
    add_search(parser)


def _range(text: str) -> Range:
    ends = [zero_or_more(word) for word in text.split(":", 1)]
    if ends[0] > ends[-1]:
        raise argparse.ArgumentTypeError(f"must have its lower end first, got {text!r}")
    return ends[0], ends[-1]


def run(args: argparse.Namespace) -> int:
    check_together(args)
    shape = args.burst_scattering or (0.0, 0.0), args.burst_bandwidth or (1.0, 1.0)
    population = Population(args.burst_snr, args.burst_dm, args.burst_width, *shape)
    with claimed_folder(args.output, "search"):
        plain = list[Job]()
        for job in make_jobs(args.files, chosen_request(args)):
            if isinstance(job, Failure):
                raise TardisError(job.message)
            plain.append(job)
        jobs = injection_jobs(plain, population, args.count, args.seed)
        results = run_jobs(jobs, args.output, processes(args), args.scheduler, args.fresh)
        if failed := results.count(None):
            raise TardisError(
                f"{failed} of {len(jobs)} searches failed: run this again to do only those"
            )
        each = outcomes(jobs, results)
        with whole_directory(args.output) as scratch:
            write_injections(scratch / _LIST, each)
            completeness_plot(each, args.snr).savefig(scratch / _PLOT, dpi=130)
    searches = f"{len(jobs)} search{'es' * (len(jobs) > 1)}"
    print(f"Injected {counted(len(each), 'burst')}, in {searches} of the data.", _summary(each))
    print(f"\nList: {printable(args.output / _LIST)}\nPlot: {printable(args.output / _PLOT)}")
    return 0


def _summary(each: Sequence[Outcome]) -> str:
    is_found = np.array([one.is_found for one in each])
    snrs = np.array([one.burst.snr for one in each])
    flagged = sum(one.candidate is not None for one in each) - sum(is_found)
    text = f"Found {sum(is_found)}" + f", and {flagged} more with a flag" * bool(flagged) + "."
    rows = [
        (f"{low:.1f} to {high:.1f}", f"{injected}", f"{found}", f"{found / injected:.2f}")
        for low, high, injected, found in zip(
            *binned(snrs, is_found, logarithmic=True), strict=True
        )
    ]
    text += "\n\n" + text_table(("S/N", "injected", "found", "fraction"), rows)
    if ratios := [one.candidate.snr / one.burst.snr for one in each if one.candidate]:
        text += f"\n\nThe median listed S/N is {np.median(ratios):.2f} times that injected."
    return text
