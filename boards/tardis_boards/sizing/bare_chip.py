"""Fitting a survey to a chip with no board around it."""

from dataclasses import replace

from tardis_hw.chain import stage_block_rams, store_words
from tardis_hw.lib.records import WORD_BITS
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.chips import ports_on, with_hashed_tables
from tardis_model.hardware.sizing.cost import Chip
from tardis_model.hardware.sizing.fit import behind_conditioner, choose_tables, fit_core
from tardis_model.planning.plan import Plan
from tardis_sim.export.tops import ChainTop, CoreTop, Top


def fit_top(plan: Plan, chip: Chip, settings: Conditioning | None) -> tuple[Top, Chip]:
    """Size the core alone, or the whole chain if there are `settings`.

    Also return the chip, with the block RAM that is used outside the core marked as taken.
    """
    runs, beams = plan.runs, plan.survey.band.beams
    ports, chip = ports_on(chip, plan.survey.ports, settings is not None)
    if settings is None:
        tables, chip = fit_core(plan, chip)
        return CoreTop(runs, tables, ports=ports), chip
    if plan.survey.engine.sample_bits not in (8, settings.bits):
        raise TardisError(
            f"with --detect the conditioner gives the core {settings.bits}-bit samples: "
            "remove [engine] sample_bits"
        )
    chip = replace(chip, detects=True)
    taken = stage_block_rams(chip.block_ram, runs.channels, runs.trials)
    tables = choose_tables(behind_conditioner(plan), beams, replace(chip, taken_block_rams=taken))
    if tables.shape.history == "bram":  # then the other stages' state is in block RAM too
        _, *stores = store_words(tables.shape, True).values()
        taken += sum(chip.block_ram.count(WORD_BITS, words) for words in stores)
    chip = with_hashed_tables(replace(chip, taken_block_rams=taken), tables.shape, True)
    return ChainTop(runs, tables, settings, ports=ports), chip
