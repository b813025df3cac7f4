"""Counts from the RTL with the DDR3 model, against the planner's estimates and the targets."""

from dataclasses import replace

import pytest

from tardis_model.hardware.sizing.cost import ECP5_85F, predict_cost
from tardis_model.hardware.sizing.fit import choose_tables
from tardis_model.survey.engine_options import EngineOptions
from tardis_sim.engines.measure import measure_latency_s, measure_throughput
from tardis_sim.export.tops import CoreTop


def measured_and_predicted(plan, beams):
    tables = choose_tables(plan, beams)
    throughput = measure_throughput(CoreTop(plan.runs, tables), 0.001, ECP5_85F)
    cost = predict_cost(tables, 0.001, ECP5_85F)
    factor = throughput.realtime_factor(ECP5_85F.clock_mhz)
    assert factor == pytest.approx(cost.realtime_factor, rel=0.04)
    assert throughput.memory_bytes_per_second / 1e6 == pytest.approx(cost.memory_mb_s, rel=0.04)
    assert factor * throughput.memory_bytes_per_second < 600e6 * (1 - 29 / 586)
    return tables, throughput, cost


def test_one_craft_beam_sustains_48_runs_a_cycle(craft_plan):
    assert measured_and_predicted(craft_plan, 1)[1].runs_per_cycle >= 48


@pytest.mark.slow
def test_36_craft_beams_run_live_with_margin(craft_plan):
    tables, throughput, cost = measured_and_predicted(craft_plan, 36)
    assert throughput.realtime_factor(ECP5_85F.clock_mhz) >= 1.25
    latency_s = measure_latency_s(CoreTop(craft_plan.runs, tables), 0.001, ECP5_85F)
    assert latency_s <= 0.6 and latency_s == pytest.approx(cost.latency_s, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("beams", [1, 36])
def test_craft_in_tiers_runs_as_predicted(craft_tiers_plan, beams):
    tables, _, cost = measured_and_predicted(craft_tiers_plan, beams)
    latency_s = measure_latency_s(CoreTop(craft_tiers_plan.runs, tables), 0.001, ECP5_85F)
    assert latency_s == pytest.approx(cost.latency_s, rel=0.03)


@pytest.mark.hardware
def test_a_short_block_brings_one_beam_under_20_ms(craft_plan):
    plan = replace(craft_plan, survey=replace(craft_plan.survey, engine=EngineOptions(block=8)))
    tables, _, cost = measured_and_predicted(plan, 1)
    latency_s = measure_latency_s(CoreTop(plan.runs, tables), 0.001, ECP5_85F)
    assert latency_s <= 0.020 and latency_s == pytest.approx(cost.latency_s, rel=0.1)
