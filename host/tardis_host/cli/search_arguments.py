"""The options that `search` and `watch` share."""

import argparse
from pathlib import Path
from typing import get_args

from tardis_host.cli.arguments import above_zero
from tardis_host.inputs.known_sources import DEFAULT_RADIUS_DEG, KnownSources, read_sources
from tardis_host.inputs.mask_files import Meaning, read_mask
from tardis_host.inputs.masks import Mask, Order
from tardis_host.pipeline.options import SearchOptions
from tardis_model.errors import TardisError


def add_detection(parser: argparse.ArgumentParser) -> None:
    group, defaults = parser.add_argument_group("detection"), SearchOptions()
    group.add_argument(
        "--snr",
        type=above_zero,
        default=defaults.snr,
        metavar="S",
        help="the minimum S/N of a candidate (default: %(default)g)",
    )
    group.add_argument(
        "--zero-dm",
        action="store_true",
        help="subtract each spectrum's mean, to suppress broadband RFI",
    )
    group.add_argument(
        "--no-clip", action="store_true", help="do not clip short broadband impulses"
    )
    group.add_argument(
        "--no-refine",
        action="store_true",
        help="list candidates as detected, without refining them by a fit to the raw samples",
    )


def add_mask(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("RFI channel mask")
    group.add_argument(
        "--mask",
        type=Path,
        metavar="FILE",
        help="the channels to mask: a file of numbers and ranges like 10-20 or 1200-1210 MHz; "
        "rfifind's .mask, .zapchans or .weights; Heimdall's -zap_chans; or a killfile",
    )
    group.add_argument(
        "--mask-order",
        choices=get_args(Order),
        help="whether the mask's channel 0 is the highest in frequency, the lowest, or the first "
        "in the recording (default: the convention of the tool that wrote it; highest for a "
        "plain list)",
    )
    group.add_argument(
        "--mask-as",
        type=str.lower,
        choices=get_args(Meaning),
        help="how to interpret the mask's numbers, if the file is ambiguous",
    )


def add_known_sources(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--sources",
        type=Path,
        metavar="FILE",
        help="label candidates that match a known source in this table of name, ra, dec and dm, "
        "or in PSRCAT's output",
    )
    group.add_argument(
        "--source-radius",
        type=above_zero,
        metavar="DEGREES",
        help="the maximum separation of a known source from the header's position (default: "
        f"{DEFAULT_RADIUS_DEG:g})",
    )


def chosen_options(args: argparse.Namespace) -> SearchOptions:
    return SearchOptions(
        snr=args.snr, zero_dm=args.zero_dm, clip=not args.no_clip, refine=not args.no_refine
    )


def chosen_mask(args: argparse.Namespace) -> Mask | None:
    if (args.mask_order or args.mask_as) and not args.mask:
        raise TardisError("--mask-order and --mask-as describe a mask: add --mask FILE")
    return read_mask(args.mask, args.mask_order, args.mask_as) if args.mask else None


def chosen_known(args: argparse.Namespace) -> KnownSources:
    if args.source_radius and not args.sources:
        raise TardisError("--source-radius is for a table of sources: add --sources FILE")
    sources = read_sources(args.sources) if args.sources else ()
    return KnownSources(sources, args.source_radius or DEFAULT_RADIUS_DEG)
