"""`design`: how sensitive a survey is, and what would make it more so."""

import argparse
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tardis_host.cli.arguments import whole_number
from tardis_host.cli.planning import add_chip, chosen_chip
from tardis_host.outputs.quoted import quoted_band
from tardis_host.studies.comparison import (
    AS_GIVEN,
    DEFAULT_PULSES,
    MAX_PULSES,
    SNR_TOLERANCE,
    Variant,
    compare_changes,
    recommended,
)
from tardis_host.studies.design_plots import injection_plot, sensitivity_plot
from tardis_host.support.atomic import whole_directory
from tardis_host.support.digits import counted, significant
from tardis_host.support.printable import printable
from tardis_host.support.text_table import text_table
from tardis_model.design.advice import resolution_advice
from tardis_model.design.tradeoffs import changed
from tardis_model.hardware.sizing.cost import Chip
from tardis_model.planning.plan import make_plan
from tardis_model.survey.file import load_survey
from tardis_model.survey.limits import check_range
from tardis_model.survey.survey import Survey
from tardis_model.survey.writing import survey_text

_RECOMMENDED_FILE = "recommended.toml"
_HEADINGS = (
    *("", "S/N kept", "gain", "mean", "worst", "trials"),
    *("work", "MB", "RAMs", "beams", "fits"),
)
_LEGEND = {
    "S/N kept": "the S/N as a fraction of that of the same pulse, undispersed and finely sampled",
    "gain": "the change in S/N kept, relative to the survey as given",
    "mean, worst": "the S/N as a fraction of an ideal matched filter's on the same data",
    "work, MB": "millions of runs (adjacent samples) summed per second; the minimum delay buffer",
    "RAMs, beams": "block RAMs used on one {chip}, and the beams it could search in real time",
    "fits": "whether it fits the chip; a dash if that is slow to compute, or no core could hold it",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", type=Path, help="the survey file")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("design"),
        metavar="DIR",
        help="the folder for the plot and the recommended survey (default: design)",
    )
    parser.add_argument(
        "--pulses",
        type=whole_number(1),
        metavar="N",
        help="how many noise-free pulses, of random DM and phase, to test each row with "
        f"(default: {DEFAULT_PULSES}, or fewer if they would take minutes)",
    )
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, help="the random seed of the pulses (default: 0)"
    )
    add_chip(parser)
    parser.add_argument(
        "--inject",
        type=whole_number(2),
        metavar="N",
        help="instead, inject N random bursts into noise, search for them, and compare the "
        "recovered S/N with the prediction",
    )


def run(args: argparse.Namespace) -> None:
    survey = load_survey(args.survey)
    if args.inject:
        with whole_directory(args.output) as scratch:
            _inject(survey, args.inject, args.seed).savefig(scratch / "injection.png", dpi=130)
        print(f"Wrote {printable(args.output / 'injection.png')}.")
        return
    chip = chosen_chip(args, survey)
    with whole_directory(args.output) as scratch:
        rows = _compare(survey, chip, args.pulses, args.seed)
        figure = sensitivity_plot(survey, rows[AS_GIVEN].assessment)
        figure.savefig(scratch / "sensitivity.png", dpi=130)
        text = survey_text(rows[best := recommended(rows)].survey)
        (scratch / _RECOMMENDED_FILE).write_text(text)
    print(f"Wrote {printable(args.output / 'sensitivity.png')}.", end="\n\n")
    _print_paragraphs(_recommendation(rows, best, chip))
    print(f"Here it is to paste, as in {printable(args.output / _RECOMMENDED_FILE)}:")
    print(f"\n{text}", end="")


def _compare(survey: Survey, chip: Chip, asked: int | None, seed: int) -> dict[str, Variant]:
    check_range("--pulses", asked or 1, 1, MAX_PULSES)
    _print_paragraphs(f"This survey has {quoted_band(survey.band)}.", *resolution_advice(survey))
    pulses, rows, left_out = compare_changes(survey, chip, asked, seed)
    notes = [f"Left out {change}: {cause}." for change, cause in left_out.items()]
    if not asked and pulses < DEFAULT_PULSES:
        notes.append(
            f"The comparison was shortened to save time: give --pulses {DEFAULT_PULSES} for the "
            "full one."
        )
    dms = rows[AS_GIVEN].assessment.recovery.dm
    _print_paragraphs(
        f"Each row changes one thing, and searches {counted(pulses, 'noise-free pulse')} from DM "
        f"{significant(dms[0])} to {significant(dms[-1])}.",
        *notes,
    )
    print(text_table(_HEADINGS, _cells(survey, rows)), end="\n\n")
    for columns, meaning in _LEGEND.items():
        print(f"{columns:<13}{meaning.format(chip=chip.name)}")
    print()
    return rows


def _recommendation(rows: dict[str, Variant], best: str, chip: Chip) -> str:
    chosen, given = rows[best], rows[AS_GIVEN]
    text = "Recommended: the survey as given."
    if best != AS_GIVEN:
        work = chosen.assessment.load.runs_per_s / given.assessment.load.runs_per_s
        text = (
            f'Recommended: "{best}", which changes the S/N by {_gain(chosen, given)} for '
            f"{significant(work, 2)} times the work."
        )
    if not chosen.fits:
        return (
            f"{text} No row with your channels and sample time is known to fit one {chip.name}, "
            "and none that could do better on it takes less work: `plan` says whether it fits, "
            "and what to relax."
        )
    if best == AS_GIVEN:
        return (
            f"{text} It fits one {chip.name}. No row that keeps your channels and sample time and "
            f"fits too gains {SNR_TOLERANCE:.0%} in S/N, or keeps the S/N for less work and does "
            "better on the chip."
        )
    return (
        f"{text} Of the rows that keep your channels and sample time and fit one {chip.name}, it "
        f"takes the least work to come within {SNR_TOLERANCE:.0%} of the best S/N."
    )


def _inject(survey: Survey, count: int, seed: int) -> Figure:
    # Imported here so that `design` without --inject need not load the search.
    from tardis_host.studies.prediction import bursts_in_noise, recovery

    surveys = {AS_GIVEN: survey, "one sample a channel": changed(survey, "one sample a channel")}
    plans = {name: make_plan(each) for name, each in surveys.items()}
    jobs = bursts_in_noise(survey, count, seed)
    outcomes = {name: recovery(jobs, plan, progress=True) for name, plan in plans.items()}
    dms = outcomes[AS_GIVEN].dm
    _print_paragraphs(
        f"{count} bursts in 8-bit noise, DM {dms[0]:.4g} to {dms[-1]:.4g}. Predicted and recovered "
        "are mean fractions of an ideal matched filter's S/N."
    )
    rows = [
        (
            name,
            f"{np.count_nonzero(each.recovered)}",
            f"{np.mean(each.predicted / each.ideal):.3f}",
            f"{np.mean(each.recovered / each.ideal):.3f}",
            f"{each.agreement.mean():.3f} ± {each.agreement.std(ddof=1) / count**0.5:.3f}",
        )
        for name, each in outcomes.items()
    ]
    headings = ("", "found", "predicted", "recovered", "recovered / predicted")
    print(text_table(headings, rows), end="\n\n")
    return injection_plot(dms, {name: each.agreement for name, each in outcomes.items()})


def _print_paragraphs(*paragraphs: str) -> None:
    print(*(textwrap.fill(text, 100) for text in paragraphs), sep="\n", end="\n\n", flush=True)


def _gain(row: Variant, given: Variant) -> str:
    gain = round(row.snr / given.snr - 1, 3)
    return f"{gain:+.1%}" if gain else "0.0%"


def _cells(survey: Survey, rows: dict[str, Variant]) -> list[tuple[str, ...]]:
    cells = list[tuple[str, ...]]()
    for change, row in rows.items():
        (recovery, load), cost, on_chip = row.assessment, row.cost, ("-", "-", "-")
        if cost:
            on_chip = f"{cost.block_rams}", f"{cost.live_beams:,.1f}", "yes" if row.fits else "no"
        bits = min(survey.engine.sample_bits, survey.engine.conditioned_bits)
        figures = (
            f"{row.snr:.3f}",
            _gain(row, rows[AS_GIVEN]),
            f"{recovery.completeness.mean():.3f}",
            f"{recovery.completeness.min():.3f}",
            f"{load.trials}",
            significant(load.runs_per_s / 1e6),
            significant(load.history_samples * bits / 8e6, 2),
        )
        cells.append((change, *figures, *on_chip))
    return cells
