"""Small fitted boards that the board tests share, so that each is compiled once."""

import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support import CHECKOUT
from tardis_boards.catalogue import find_board
from tardis_boards.sizing.fit import fit_board
from tardis_boards.virtual.server import virtual_board
from tardis_host.cli.planning import default_conditioning
from tardis_model.planning.plan import make_plan
from tardis_model.survey.file import load_survey

SURVEYS = CHECKOUT / "surveys"
ASKAP = SURVEYS / "askap-icebreaker.toml"
SMALL = SURVEYS / "small.toml"
TIERS, TIERS_WIDTH_S = "tiers", 0.3  # a design with steps up to 4, and a slowness of 1
STREAMED = "streamed"  # the same in 4 bits, with its tables in the memory and the largest buffer


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def plan_of(path, max_width_s=None, **grid):
    survey = replace(load_survey(path), max_width_s=max_width_s)
    return make_plan(replace(survey, grid=replace(survey.grid, **grid)))


def fitted_board(name, plan):
    return fit_board(find_board(name), plan, default_conditioning(plan))


@cache
def design(board):
    """Each starts with ASKAP's averaged band. A board with DRAM gets a few beams of it."""
    survey = load_survey(ASKAP)
    if board != "icebreaker":
        engine = replace(survey.engine, lanes=2, block=128, frame=32, sample_bits=4)
        survey = replace(survey, band=replace(survey.band, beams=3), engine=engine)
    if board not in (TIERS, STREAMED):
        return fitted_board(board, make_plan(survey))
    engine = replace(survey.engine, block=384, window=512)
    if board == STREAMED:
        engine = replace(engine, conditioned_bits=4)
    plan = make_plan(replace(survey, engine=engine, max_width_s=TIERS_WIDTH_S))
    ecpix = find_board("ecpix5-85f")
    if board == STREAMED:
        chip, buffers = ecpix.chip, replace(ecpix.buffers, input_words=1 << 14)
        ecpix = replace(ecpix, chip=replace(chip, streams_tables=True), buffers=buffers)
    return fit_board(ecpix, plan, default_conditioning(plan))


@contextmanager
def serving(fitted, port=0):
    with virtual_board(fitted, port) as board:
        thread = threading.Thread(target=board.serve)
        thread.start()
        try:
            yield board
        finally:
            board.stop()
            thread.join()


def noise(spectra, beams, channels, bits=8, seed=0):
    most = (1 << bits) - 1
    values = np.random.default_rng(seed).binomial(most, 0.4, (spectra, beams, channels))
    return values.astype(np.uint8 if bits <= 8 else np.uint16)


def event_set(batches):
    return {event for batch in batches for event in batch.tolist()}
