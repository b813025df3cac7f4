"""`fit`: measure one burst."""

import argparse
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from tardis_host.candidates.refinement.burst_fit import REACH_S, BurstFitter, Request
from tardis_host.candidates.refinement.components import MAX_COMPONENTS
from tardis_host.cli.arguments import (
    above_zero,
    add_reading,
    any_number,
    whole_number,
    zero_or_more,
)
from tardis_host.cli.search_arguments import add_mask, chosen_mask
from tardis_host.conditioning.feed import Feed
from tardis_host.inputs.site import Site, read_site
from tardis_host.outputs.fit_cutouts import write_fitburst, write_raw
from tardis_host.outputs.fit_values import fit_summary, fit_values
from tardis_host.outputs.telegram import telegram_summary, telegram_values
from tardis_host.pipeline.options import SearchOptions
from tardis_host.recordings import Reading, Recording, open_recording
from tardis_host.recordings.blocks import BeamSpectra
from tardis_host.recordings.opening import is_pipe
from tardis_host.support.angles import from_sexagesimal
from tardis_host.support.atomic import check_writable, whole_directory
from tardis_host.support.printable import printable
from tardis_model.errors import TardisError
from tardis_model.survey.file import load_survey

_MARGIN_S, _MARGIN_SPECTRA = 10.0, 4096  # that may be read either side of the sweep, at least
_MAX_WINDOW_S = 10.0
_FILES = {
    "Values": "fit.json",
    "Plot": "fit.png",
    "Samples": "burst.fil",
    "For fitburst": "burst.npz",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="the recording, or its parts")
    parser.add_argument(
        "--time",
        type=any_number,
        required=True,
        metavar="SECONDS",
        help=f"its time at the band's top edge, as search lists it, to within {REACH_S:g} s",
    )
    parser.add_argument(
        "--dm", type=zero_or_more, required=True, metavar="D", help="the DM to start from"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="the folder for the values, the plot and the cut-outs (default: fit-SECONDS)",
    )
    group = parser.add_argument_group("the model")
    group.add_argument("--fix-dm", action="store_true", help="keep the DM at D, as for a repeater")
    group.add_argument(
        "--components",
        type=whole_number(1),
        metavar="N",
        help=f"how many to fit, up to {MAX_COMPONENTS} (default: as many as the samples call for)",
    )
    group.add_argument(
        "--window",
        type=above_zero,
        metavar="SECONDS",
        help="the dedispersed time to fit (default: the lesser of 0.05 and 1024 spectra, or more "
        "if the burst needs it)",
    )
    group = parser.add_argument_group("dates, flux and the Galaxy's DM")
    site = "the site file of watch --voevent, for the flux and the barycentric time"
    group.add_argument("--site", type=Path, metavar="FILE", help=site)
    position = "J2000, as 05:31:58.7,+33:08:52.5 or in degrees (default: the header's)"
    group.add_argument("--position", type=_position, metavar="RA,DEC", help=position)
    add_mask(parser)
    group = parser.add_argument_group("reading the recording")
    add_reading(group)
    group.add_argument("--survey", type=Path, help="a survey file, for the band of a .npy array")


def _position(text: str) -> tuple[float, float]:
    ra, _, dec = text.partition(",")
    with suppress(ValueError):
        hours, degrees = from_sexagesimal(ra), from_sexagesimal(dec)
        position = (
            float(ra) if hours is None else 15 * hours,
            float(dec) if degrees is None else degrees,
        )
        if 0 <= position[0] <= 360 and abs(position[1]) <= 90:
            return position
    raise argparse.ArgumentTypeError(
        f"must be like 05:31:58.7,+33:08:52.5 or 82.99,33.15, got {text!r}"
    )


def run(args: argparse.Namespace) -> None:
    from tardis_host.outputs.fit_plot import fit_plot  # slow to load

    if (args.components or 0) > MAX_COMPONENTS or (args.window or 0) > _MAX_WINDOW_S:
        raise TardisError(
            f"the limits are --components {MAX_COMPONENTS} and --window {_MAX_WINDOW_S:g}"
        )
    output = args.output or Path(f"fit-{args.time:.3f}")
    check_writable(output)
    site = read_site(args.site, needed=()) if args.site else Site()
    recording, mask = _around_burst(args)
    for path in (output / name for name in _FILES.values()):
        if path.exists() and any(map(path.samefile, args.files)):
            raise TardisError(f"{path} is one of the inputs: give another -o")
    band = recording.band
    feed = Feed(recording, SearchOptions(mask=mask).conditioning(band))
    fitter = BurstFitter(BeamSpectra(feed, 0), band, ~np.isin(np.arange(band.channels), mask))
    time, window = (
        (args.time - recording.offset_s) / band.sample_s,
        args.window and args.window / band.sample_s,
    )
    fit = fitter.fit(
        Request(time, args.dm, args.fix_dm, args.components, window, recording.channel_dm)
    )
    of_site = None if site.ra_deg is None or site.dec_deg is None else (site.ra_deg, site.dec_deg)
    position = args.position or recording.pointing.position_deg or of_site
    values = fit_values(fit, recording) | telegram_values(fit, recording, site, position)
    with whole_directory(output) as scratch:
        listed, plot, raw, dedispersed = (scratch / name for name in _FILES.values())
        listed.write_text(json.dumps(values, indent=2) + "\n")
        plot.write_bytes(fit_plot(fit, values))
        write_raw(raw, fit, recording)
        write_fitburst(dedispersed, fit, recording)
    print(*fit_summary(values), "", *telegram_summary(values), "", sep="\n")
    for label, name in _FILES.items():
        print(f"{label + ':':<14}{printable(str(output / name))}")


def _around_burst(args: argparse.Namespace) -> tuple[Recording, tuple[int, ...]]:
    """The part of the recording that the fit may need, and its masked channels."""
    if any(map(is_pipe, args.files)):
        raise TardisError("a fit reads its samples many times: save the pipe to a file first")
    averaging = Reading(0.0, None, args.average_time, args.average_channels)
    band = args.survey and averaging.stored_band(load_survey(args.survey).band)
    stored = open_recording(args.files, Reading(polarisations=args.polarisations), band)
    sweep_s, length_s = stored.band.sweep_s(args.dm), (stored.length or 0) * stored.band.sample_s
    if not -sweep_s - REACH_S < args.time < length_s:
        raise TardisError(
            f"{stored.name} lasts {length_s:g} s, and holds no sweep from {args.time:g} s: "
            "give --time from the start of the file"
        )
    if sweep_s > 100 * length_s:
        raise TardisError(
            f"the sweep at DM {args.dm:g} lasts {sweep_s:g} s, far longer than the file: check --dm"
        )
    bin_s = stored.band.sample_s * args.average_time
    margin_s = max(_MARGIN_S, _MARGIN_SPECTRA * bin_s, 4 * (args.window or 0))
    start_s = max(args.time - margin_s, 0) // bin_s * bin_s
    part = replace(averaging, start_s=start_s, duration_s=sweep_s + 2 * margin_s).apply(stored)
    masked = mask.channels(stored) if (mask := chosen_mask(args)) else ()
    return part, tuple(sorted({n // args.average_channels for n in masked} - {part.band.channels}))
