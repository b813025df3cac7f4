"""`simulate`: a noise recording with chosen bursts in it."""

import argparse
from dataclasses import replace
from pathlib import Path

from tardis_host.cli.arguments import above_zero, whole_number
from tardis_host.recordings.packing import DEPTHS
from tardis_host.recordings.sigproc.writer import write_filterbank
from tardis_host.recordings.simulated import MAX_DURATION_S, Burst, default_duration_s, simulate
from tardis_host.support.atomic import check_room, whole_file
from tardis_host.support.printable import printable
from tardis_host.support.progress import with_progress
from tardis_model.errors import TardisError
from tardis_model.survey.file import load_survey
from tardis_model.survey.limits import check_range
from tardis_model.survey.pulse import Pulse

_EXAMPLE = "dm=500,time=2,snr=20"
_REQUIRED_KEYS = ("dm", "time", "snr")
_PULSE_FIELDS = {
    "width": "width_s",
    "spectral_index": "spectral_index",
    "scattering": "scattering_s",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "survey", type=Path, help="the survey file, which sets the channels and the sample time"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT.fil",
        help="the SIGPROC filterbank to write",
    )
    parser.add_argument(
        "--duration",
        type=above_zero,
        metavar="SECONDS",
        help="the recording's length (default: enough for the survey's longest sweep and every "
        "burst)",
    )
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, help="the random seed of the noise (default: 0)"
    )
    parser.add_argument(
        "--burst",
        action="append",
        default=[],
        metavar=_EXAMPLE,
        help=f"add a burst; may be repeated. Optional keys: {', '.join(_PULSE_FIELDS)} (default: "
        "the survey's first pulse). Times are in seconds; snr is an ideal matched filter's",
    )


def run(args: argparse.Namespace) -> None:
    survey = load_survey(args.survey)
    band = survey.band
    bursts = [_burst(text, survey.pulses[0]) for text in args.burst]
    duration_s = args.duration or default_duration_s(survey, bursts)
    check_range("--duration", duration_s, band.sample_s, MAX_DURATION_S)
    spectra = round(duration_s / band.sample_s)
    bits = max(depth for depth in DEPTHS if depth <= survey.engine.sample_bits)
    with whole_file(args.output, inputs=[args.survey]) as scratch:
        check_room(args.output, spectra * band.channels * bits // 8)
        chunks = simulate(band, spectra, bursts, args.seed, bits)
        write_filterbank(scratch, band, bits, with_progress(chunks, "simulating", spectra))
    print(
        f"Wrote {printable(args.output)}: {spectra * band.sample_s:g} s of {band.channels} "
        f"channels at {bits} bits" + ("." if bursts else f", noise only (add --burst {_EXAMPLE}).")
    )
    for burst in bursts:
        print(
            f"  burst at {burst.time_s:g} s, DM {burst.dm:g}, S/N {burst.snr:g}, "
            f"{burst.pulse.width_s * 1e3:g} ms wide"
        )


def _burst(text: str, default_pulse: Pulse) -> Burst:
    try:
        values = _values(text)
        shape = {field: values[key] for key, field in _PULSE_FIELDS.items() if key in values}
        pulse = replace(default_pulse, **shape)  # type: ignore[arg-type]
        return Burst(values["dm"], values["time"], values["snr"], pulse)
    except TardisError as error:
        raise TardisError(f"--burst {text}: {error}") from None


def _values(text: str) -> dict[str, float]:
    known = (*_REQUIRED_KEYS, *_PULSE_FIELDS)
    values = {}
    for item in filter(str.strip, text.split(",")):
        key, _, number = item.partition("=")
        key = key.strip().lower().removesuffix("_s")  # accept the spelling of CSV and survey files
        if key not in known or key in values:
            raise TardisError(f"{key!r} is unknown or repeated: the keys are {', '.join(known)}")
        try:
            values[key] = float(number)
        except ValueError:
            raise TardisError(f"{key} must be a number with no unit, as in {_EXAMPLE}") from None
    if missing := [key for key in _REQUIRED_KEYS if key not in values]:
        raise TardisError(f"give {' and '.join(missing)} too, as in {_EXAMPLE}")
    return values
