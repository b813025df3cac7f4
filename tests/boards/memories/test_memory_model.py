"""The DDR3 model that planning and `bench` rely on, against LiteDRAM's own controller."""

from dataclasses import fields

import pytest

from support.board_cases import SURVEYS, fitted_board, plan_of
from tardis_boards.virtual.measure import measure_cycles_per_second
from tardis_model.hardware.sizing.cost import predict_cost
from tardis_model.hardware.tables.packing import pack
from tardis_model.hardware.tables.shape import Sizes
from tardis_sim.engines.measure import measure_throughput
from tardis_sim.export.tops import ChainTop


@pytest.mark.slow
def test_the_model_is_close_to_the_real_controller_with_36_beams_live():
    plan = plan_of(SURVEYS / "craft-36.toml")
    fitted = fitted_board("ecpix5-85f", plan)
    chip = fitted.chip
    shape = fitted.tables.shape
    sizes = Sizes(**{field.name: getattr(shape, field.name) for field in fields(Sizes)})
    same_core = ChainTop(plan.runs, pack(plan.runs, sizes, shape.beams), fitted.settings)
    throughput = measure_throughput(same_core, plan.survey.band.sample_s, chip)
    modelled = throughput.realtime_factor(chip.clock_mhz)
    real = fitted.board.clock_hz / measure_cycles_per_second(fitted)
    print(f"real-time factor: {modelled:.3f} with the model, {real:.3f} with LiteDRAM")
    predicted = predict_cost(fitted.tables, plan.survey.band.sample_s, chip).realtime_factor
    assert predicted == pytest.approx(real, rel=0.03)
    assert real >= 1 and modelled == pytest.approx(real, rel=0.1)
