"""Fitting a survey to a board."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from tardis_boards.board import Board
from tardis_hw.chain import Detection, stage_block_rams, store_words
from tardis_hw.lib.store import lay_out
from tardis_hw.node.node import Node, board_stores
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.conditioning.scale import BYTES
from tardis_model.detection.calibration import calibrate
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import MAX_ROOM_BYTES
from tardis_model.hardware.link.table_image import table_image
from tardis_model.hardware.sizing.block_ram import block_rams
from tardis_model.hardware.sizing.cost import Chip, predict_cost
from tardis_model.hardware.sizing.fit import behind_conditioner, choose_tables, shortfalls
from tardis_model.hardware.sizing.link import link_loads, link_problem
from tardis_model.hardware.sizing.splitting import refusal, split_advice
from tardis_model.hardware.tables.packing import Tables, pack_into
from tardis_model.hardware.tables.shape import Shape
from tardis_model.planning.plan import Plan
from tardis_model.planning.runs import RunTable

_MAX_RAM_FRACTION_WITH_HEADROOM = 0.6  # of the block RAM; a fuller chip is slower to route
_COUNTS = ("trials", "tile_count", "most_passes", "fetch_count", "code_count", "move_count")
_STREAMED_COUNTS = ("trials", "fetch_count", "code_count")


@dataclass(frozen=True)
class FittedBoard:
    """One survey on one board. `tables.shape` has the sizes that other plans must fit.

    `board` is configured for the survey: it has the input buffer that the survey needs, and
    streams its tables from memory if they do not fit on the chip.
    """

    board: Board
    plan: Plan
    tables: Tables
    settings: Conditioning

    @cached_property
    def detection(self) -> Detection | None:
        if not self.board.detects:
            return None
        return Detection(self.settings, calibrate(self.plan.runs, self.settings))

    @cached_property
    def image(self) -> bytes:
        """The table image of this plan, as it is sent over the link."""
        return table_image(self.tables, self.detection.calibration if self.detection else None)

    def node(self) -> Node:
        return Node(self.tables, self.detection, self.board.buffers, self.board.clock_hz)

    @property
    def chip(self) -> Chip:
        """The chip, with the block RAM of the buffers and the other stages marked as taken."""
        return _chip_for_core(self.board, self.tables.shape)

    @property
    def block_rams(self) -> int:
        """The predicted count for the whole board."""
        return _block_rams(self.board, self.tables.shape)

    @property
    def link_factor(self) -> float:
        return _link_factor(self.board, self.plan, self.tables)


def fit_board(board: Board, plan: Plan, settings: Conditioning) -> FittedBoard:
    """Size the board for `plan`. Refuse a survey that it cannot hold, or keep up with."""
    survey = plan.survey

    def fits(beams: int) -> bool:
        subset = replace(survey, band=replace(survey.band, beams=beams))
        return not _first_fitting_build(board, replace(plan, survey=subset))[2]

    built, tables, problems = _first_fitting_build(board, plan)
    if problems:
        raise refusal(board.name, problems, split_advice(survey.band.beams, fits))
    return FittedBoard(
        built, plan, pack_into(plan.runs, _with_headroom(built, tables.shape)), settings
    )


def _first_fitting_build(board: Board, plan: Plan) -> tuple[Board, Tables, list[str]]:
    """Try the board's own place for the tables, and then streamed tables if it detects.

    Return the first configuration that fits. If none does, return the last, with its problems.
    """
    choices = [board.chip.streams_tables, True] if board.detects else [board.chip.streams_tables]
    for streams in choices:
        built = replace(board, chip=replace(board.chip, streams_tables=streams))
        while _link_load(built, plan) > 1 and (larger := _with_larger_buffer(built)):
            built = larger
        tables, problems = _size_core(built, plan)
        if _link_factor(built, plan, tables) < 1 and (larger := _with_larger_buffer(built)):
            built, (tables, problems) = larger, _size_core(larger, plan)
        if not problems:
            break
    return built, tables, problems


def _with_larger_buffer(board: Board) -> Board | None:
    """The board with twice the input buffer, or None if that cannot make its link faster."""
    words, rate = board.buffers.input_words, board.link.bytes_per_second
    if 4 * words >= MAX_ROOM_BYTES or rate(8 * words) <= rate(4 * words):
        return None
    return replace(board, buffers=replace(board.buffers, input_words=2 * words))


def _size_core(board: Board, plan: Plan) -> tuple[Tables, list[str]]:
    """Return the board's best core for the plan, and any reasons why it does not fit."""
    survey, band = plan.survey, plan.survey.band
    if not board.detects and survey.engine.conditioned_bits != BYTES.bits:
        raise TardisError(f"{board.name} sums 8-bit samples: remove [engine] conditioned_bits")
    steps = 8 * board.memory.word_bytes // survey.engine.conditioned_bits
    if survey.engine.steps not in (None, steps) or survey.engine.history == "bram":
        raise TardisError(
            f"{board.name} keeps its history in words of {steps} samples, outside block RAM: "
            "remove steps and history from [engine]"
        )
    lanes = board.logic.lanes if board.logic else survey.engine.lanes
    if survey.engine.lanes not in (None, lanes):
        raise TardisError(f"{board.name} has logic for lanes = {lanes}: remove lanes from [engine]")
    sized = behind_conditioner(plan, lanes=lanes, steps=steps, history="axi")
    chip = _chip_for_core(board, plan.runs)
    tables = choose_tables(sized, band.beams, chip)
    problems = shortfalls(tables, predict_cost(tables, band.sample_s, chip), chip)
    if not problems and not _fits(board, tables.shape):
        problems.append(
            "it needs slightly more memory than there is: use fewer trials or a lower DM"
        )
    if board.logic and (cells := board.logic.cells(tables.shape)) > board.logic.max_cells:
        one_beam = "one beam, " if band.beams > 1 else ""
        problems.append(
            f"it needs about {cells:,} logic cells and {board.logic.max_cells:,} can be placed: "
            f"use {one_beam}fewer trials or a lower dm_max"
        )
    if (factor := _link_factor(board, plan, tables)) < 1:
        problems.append(link_problem(plan, board.detects, factor))
    return tables, problems


def _block_rams(board: Board, shape: Shape) -> int:
    core = block_rams(shape, board.chip.block_ram, reloadable=True)
    return sum(core.values()) + _chip_for_core(board, shape).taken_block_rams


def _chip_for_core(board: Board, sizes: Shape | RunTable) -> Chip:
    kind, buffers = board.chip.block_ram, board.buffers
    taken = kind.count(32, buffers.input_words) + kind.count(32, buffers.result_words)
    if board.detects:
        trials_on_chip = 0 if board.chip.streams_tables else sizes.trials
        taken += stage_block_rams(kind, sizes.channels, trials_on_chip)
    return replace(
        board.chip, taken_block_rams=taken + board.queue_block_rams, detects=board.detects
    )


def _fits(board: Board, shape: Shape) -> bool:
    # Tables pack worse as RAM than as ROM, so they may use half of the reserved block RAM.
    spare = board.chip.block_rams - math.ceil(board.chip.kept_block_rams / 2)
    stores = board_stores(shape, store_words(shape, board.detects))
    memory_bytes = lay_out(stores)[1] * shape.word_bytes
    return _block_rams(board, shape) <= spare and memory_bytes <= board.chip.memory_bytes


def _with_headroom(board: Board, shape: Shape) -> Shape:
    """Enlarge each size up to twofold while the chip has room, so that other plans can load."""
    rams = max(_block_rams(board, shape), _MAX_RAM_FRACTION_WITH_HEADROOM * board.chip.block_rams)

    def is_affordable(larger: Shape) -> bool:
        has_cells = (
            not board.logic or board.logic.cells(larger) <= board.logic.max_cells_with_headroom
        )
        return has_cells and _block_rams(board, larger) <= rams and _fits(board, larger)

    for name in ("length_bits", "sum_bits"):
        larger = replace(shape, **{name: getattr(shape, name) + 1})
        shape = larger if is_affordable(larger) else shape
    larger = replace(shape, ring=2 * shape.ring)
    shape = larger if is_affordable(larger) else shape
    needed = {name: getattr(shape, name) for name in _COUNTS}
    # A larger plan needs more of every count, so they first grow together, and then one by one.
    # Streamed tables skip the second stage: they cost little, but a larger image loads slower.
    alone = [[name] for name in _COUNTS if not (shape.streamed and name in _STREAMED_COUNTS)]
    for names in (_COUNTS, *alone):
        counts = (
            {name: needed[name] + math.ceil(needed[name] * sixty_fourths / 64) for name in names}
            for sixty_fourths in range(64, 0, -1)
        )
        shape = next(filter(is_affordable, (replace(shape, **one) for one in counts)), shape)
    return shape


def _link_load(board: Board, plan: Plan) -> float:
    rate = board.link.bytes_per_second(4 * board.buffers.input_words)
    return sum(link_loads(plan, board.detects, rate))


def _link_factor(board: Board, plan: Plan, tables: Tables) -> float:
    """The real-time factor that the link allows. Samples and sums share its time.

    The link also idles while the core downsamples, since the input buffer fills during that pause.
    """
    pause = predict_cost(tables, plan.survey.band.sample_s, board.chip).input_pause
    return 1 / (_link_load(board, plan) + pause)
