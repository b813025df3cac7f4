from dataclasses import replace

import pytest

from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.chips import CHIPS
from tardis_model.hardware.sizing.cost import ECP5_85F, predict_cost
from tardis_model.hardware.sizing.fit import choose_tables, shortfalls
from tardis_model.hardware.sizing.splitting import bare_chip_split, split_advice
from tardis_model.planning.plan import make_plan
from tardis_model.survey.engine_options import EngineOptions
from tardis_model.survey.file import load_survey


def fitted(plan, beams=1, device=ECP5_85F, **sizes):
    plan = replace(plan, survey=replace(plan.survey, engine=EngineOptions(**sizes)))
    tables = choose_tables(plan, beams, device)
    cost = predict_cost(tables, plan.survey.band.sample_s, device)
    return tables.shape, cost, shortfalls(tables, cost, device)


@pytest.fixture(scope="module")
def small_plan(surveys):
    return make_plan(load_survey(surveys / "small.toml"))


def test_all_of_craft_fits_with_margin(craft_plan):
    _, cost, problems = fitted(craft_plan, beams=36)
    assert not problems
    assert cost.realtime_factor >= 1.25 and cost.latency_s <= 0.6 and cost.block_rams <= 178


def test_a_short_block_brings_one_beam_under_20_ms(craft_plan):
    _, cost, problems = fitted(craft_plan, block=8)
    assert not problems and cost.latency_s < 0.020


def test_a_small_survey_gets_a_small_engine_with_no_external_memory(small_plan):
    shape, cost, problems = fitted(small_plan)
    assert shape.history == "bram" and cost.history_bytes == 0 and cost.block_rams < 16
    assert not problems


def test_the_stages_slow_the_prediction_but_do_not_change_the_core(small_plan):
    bare = replace(ECP5_85F, ample_beams=1000)
    (shape, cost, _), (same, slower, _) = (
        fitted(small_plan, device=replace(bare, detects=detects)) for detects in (False, True)
    )
    assert same == shape and slower.live_beams < 1000 < cost.live_beams


def test_a_smaller_device_gets_a_smaller_engine(craft_plan):
    _, cost, problems = fitted(craft_plan, beams=4, device=CHIPS["ecp5-45f"])
    assert not problems and cost.block_rams <= 92


@pytest.mark.parametrize(
    "sizes",
    [{"block": 100}, {"steps": 32}, {"frame": 1}, {"window": 2}, {"lanes": 5, "tile": 3}],
    ids=str,
)
def test_any_size_may_be_given_alone(small_plan, sizes):
    shape, _, _ = fitted(small_plan, **sizes)
    assert {name: getattr(shape, name) for name in sizes} == sizes


def test_sizes_that_cannot_go_together_are_refused(small_plan):
    with pytest.raises(TardisError, match=r"window must be at least block \+ steps"):
        fitted(small_plan, block=64, window=64)


def test_too_many_beams_are_split_over_boards(craft_plan):
    assert 32 <= fitted(craft_plan, beams=64)[1].live_beams < 64
    band = replace(craft_plan.survey.band, beams=100)
    plan = replace(craft_plan, survey=replace(craft_plan.survey, band=band))
    assert fitted(craft_plan, beams=100)[2] and not fitted(craft_plan, beams=50)[2]
    assert "over 2 boards, with up to 50 on each" in bare_chip_split(plan, ECP5_85F)[0]
    assert not bare_chip_split(plan, CHIPS["ecp5-25f"])


@pytest.mark.parametrize("most", [1, 2, 7, 39])
def test_a_split_takes_the_fewest_boards(most):
    for beams in range(most + 1, 130):
        (advice,) = split_advice(beams, lambda share: share <= most)
        assert f"over {-(-beams // most)} boards" in advice


def test_a_history_too_large_for_the_chip_says_what_to_relax(craft_plan):
    _, _, problems = fitted(craft_plan, history="bram")
    assert 'set [engine] history = "axi"' in problems[0]


def test_advice_blames_the_survey_when_no_smaller_engine_would_fit(craft_plan):
    _, _, problems = fitted(craft_plan, beams=36, device=CHIPS["ecp5-25f"])
    assert "for the tables: use fewer trials" in problems[0]
