"""`figures`: redraw the paper's figures, and compare its numbers with ours."""

import argparse

from tqdm import tqdm

from tardis_host.cli.arguments import add_output_directory
from tardis_host.studies.paper_figures import FIGURES
from tardis_host.support.atomic import whole_directory
from tardis_host.support.printable import printable
from tardis_host.support.text_table import text_table
from tardis_model.paper.numbers import paper_numbers


def configure(parser: argparse.ArgumentParser) -> None:
    add_output_directory(parser, "the figures")


def run(args: argparse.Namespace) -> None:
    with whole_directory(args.output) as scratch:
        for name, draw in tqdm(FIGURES.items(), unit=" figures", disable=None, leave=False):
            draw().savefig(scratch / f"{name}.png", dpi=130)
    rows = [(what, f"{paper:.3g}", f"{ours:.3g}") for what, paper, ours in paper_numbers()]
    print(text_table(("", "paper", "ours"), rows))
    print(f"\nWrote {len(FIGURES)} figures to {printable(args.output)}.")
