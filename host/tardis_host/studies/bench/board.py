"""A survey's speed on the virtual ECPIX-5, compared with the prediction of `plan --board`."""

from collections.abc import Iterator

from tardis_boards.catalogue import find_board
from tardis_boards.sizing.fit import fit_board
from tardis_boards.virtual.measure import measure_cycles_per_second, measure_latency_s
from tardis_host.pipeline.options import SearchOptions
from tardis_host.support.text_table import text_table
from tardis_model.hardware.sizing.cost import predict_cost
from tardis_model.planning.plan import make_plan
from tardis_model.survey.survey import Survey


def board_report(survey: Survey) -> Iterator[str]:
    board, band = find_board("ecpix5-85f"), survey.band
    fitted = fit_board(board, make_plan(survey), SearchOptions().conditioning(band, survey))
    cost = predict_cost(fitted.tables, band.sample_s, fitted.chip)
    factor = board.clock_hz / measure_cycles_per_second(fitted)
    latency = f"{measure_latency_s(fitted):.3f}" if factor >= 1 else "unbounded"
    yield text_table(
        (f"{board.name} at {board.chip.clock_mhz:g} MHz", "RTL simulation", "predicted"),
        [
            ("real-time factor", f"{factor:.3f}", f"{cost.realtime_factor:.3f}"),
            ("beams", f"{factor * band.beams:.1f}", f"{cost.live_beams:.1f}"),
            ("latency, s", latency, f"{cost.latency_s:.3f}"),
        ],
    )
