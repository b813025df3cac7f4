"""A released survey still fits its board, and a released bitstream takes today's tables."""

import zlib

import numpy as np
import pytest

from released import bitstream, each_entry, internals, plan_of, recorded


@each_entry("boards")
def test_a_survey_still_fits_its_board(release, name):
    board, plan = recorded(release, "boards")[name]["board"], plan_of(release, name)
    assert internals.fitted_board(board, plan).tables.shape.beams == plan.survey.band.beams


@each_entry("boards")
def test_a_released_bitstream_takes_an_image_packed_today(release, name):
    board, plan = recorded(release, "boards")[name], plan_of(release, name)
    addresses = recorded(release, "hardware")["registers"]["board"]
    registers = {addresses[register]: value for register, value in board["registers"].items()}
    image = internals.image_for_board(registers, plan)

    assert len(image) == board["image_bytes"]
    assert zlib.crc32(image[:-4], board["checksum_seed"]) == int.from_bytes(image[-4:], "little")
    tables = bitstream.read_tables(image, board)
    summed = bitstream.summed_runs(tables, board, plan.runs.delays)
    assert np.array_equal(bitstream.run_edges(summed), bitstream.run_edges(plan.runs.rows))

    # The calibration may be improved, but each of its fields keeps its place and its unit.
    for field, mean in board["calibration_means"].items():
        column = tables["calibration"][field][: plan.runs.trials]
        assert column.mean() == pytest.approx(mean, rel=0.2), field
