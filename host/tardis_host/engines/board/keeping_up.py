"""Whether a board that was built for one survey can search another in real time."""

from dataclasses import replace

from tardis_host.engines.board.connection import Connection
from tardis_host.engines.board.transports import SerialTransport
from tardis_model.hardware.link.slip import PAYLOAD_RATE
from tardis_model.hardware.link.udp import payload_rate
from tardis_model.hardware.sizing.cost import Chip, predict_cost
from tardis_model.hardware.sizing.link import link_loads, link_problem
from tardis_model.hardware.tables.packing import pack_into
from tardis_model.planning.plan import Plan


def live_problems(board: Connection, plan: Plan) -> list[str]:
    """Why the board would fall behind this plan's survey, each with what to relax."""
    band, found = plan.survey.band, []
    if band.beams > board.shape.beams:
        found.append(f"it holds {board.shape.beams} of {band.beams} beams: build it for more")
    is_serial = isinstance(board.transport, SerialTransport)
    rate = PAYLOAD_RATE if is_serial else payload_rate(board.input_bytes)
    if (load := sum(link_loads(plan, board.detects, rate))) > 1:
        found.append(link_problem(plan, board.detects, 1 / load))
    # A board does not tell its memory's speed, so this takes it to be as fast as block RAM.
    tables = pack_into(plan.runs, board.shape)
    tables = replace(tables, shape=replace(tables.shape, history="bram"))
    chip = Chip(board.name, 0, 0, board.read("clock_hz") / 1e6, detects=board.detects)
    if (most := predict_cost(tables, band.sample_s, chip).live_beams) < band.beams:
        found.append(
            f"its search keeps up with at most {most:.3g} of {band.beams} beams: use fewer trials, "
            "or lengthen sample_s"
        )
    return found
