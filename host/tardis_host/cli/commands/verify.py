"""`verify`: compare a survey's Verilog with the reference model, under cocotb."""

import argparse
import logging
from pathlib import Path

from tardis_host.cli import planning
from tardis_host.cli.arguments import whole_number
from tardis_host.outputs.kit_folder import RESULT_FILE, kit_directory
from tardis_host.outputs.plan_files import write_plan
from tardis_host.support.printable import printable
from tardis_model.errors import TardisError
from tardis_sim.export.tops import ChainTop, CoreTop
from tardis_sim.kit import verifying
from tardis_sim.kit.files import write_kit
from tardis_sim.kit.vectors import VERIFY_CYCLES, shortcoming, spectra_within

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    planning.add_export_arguments(parser)
    parser.add_argument(
        "--simulator",
        choices=verifying.SIMULATORS,
        default="verilator",
        help="the Verilog simulator to use (default: %(default)s)",
    )
    parser.add_argument(
        "--spectra",
        type=whole_number(1),
        metavar="N",
        help="simulate this many spectra per beam, and at least one block (default: until the "
        f"delay buffer has wrapped, or for about {VERIFY_CYCLES:,} cycles if that is sooner)",
    )
    parser.add_argument("--waves", action="store_true", help="write each test's waveforms")
    parser.add_argument(
        "--exported",
        type=Path,
        metavar="DIR",
        help="check the Verilog and memory images already exported to this folder, instead of "
        "generating new ones",
    )


def run(args: argparse.Namespace) -> None:
    verifying.require_tools(args.simulator)
    if args.exported and args.exported.resolve() == args.output.resolve():
        raise TardisError("-o would rewrite the export that is to be checked: give another folder")
    plan, top, chip = planning.chosen_top(args)
    tops = {Path(): top}
    # Cycle counts are predicted only for the bare core, so it is checked separately.
    if isinstance(top, ChainTop) and not args.exported:
        tops[Path("core-alone")] = CoreTop(top.runs, top.tables, ports=top.ports)
    kits = [
        (folder, one, args.spectra or spectra_within(one, VERIFY_CYCLES))
        for folder, one in tops.items()
    ]
    seconds = sum(verifying.expected_seconds(*kit[1:], args.simulator) for kit in kits)
    log.info(f"this will take roughly {_duration(seconds)}; --spectra N sets its length")

    lines, failure = [], None
    folders = [verifying.LOGS, *(folder.name for folder in tops if folder.name)]
    with kit_directory(args.output, folders) as scratch:
        write_plan(scratch, plan, top.tables, chip)
        for folder, one, spectra in kits:
            (kit := scratch / folder).mkdir(exist_ok=True)
            vectors = write_kit(kit, one, args.survey.name, chip.clock_mhz, spectra)
            if args.exported:
                verifying.take_export(args.exported, kit, one)
            for outcome in verifying.verify(kit, one, vectors, args.simulator, args.waves):
                line, failure = outcome
                lines.append(line)
                print(line, flush=True)
            if failure:
                break
        passed = f"Passed. {shortcoming(top, kits[0][2])}".strip()
        result = f"FAILED: {failure}" if failure else passed
        (scratch / RESULT_FILE).write_text("\n".join([*lines, result, ""]))
    if failure:
        raise TardisError(f"{failure}; the log is in {args.output / folder / verifying.LOGS}")
    print(f"{result} The kit and the logs are in {printable(args.output)}.")


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(round(seconds, -1), 10):.0f} seconds"
