"""The Amaranth components."""

import warnings

from amaranth.lib import wiring

from tardis_host.pipeline.options import SearchOptions
from tardis_hw.axi_tops.chain import AxiChain
from tardis_hw.axi_tops.core import AxiDedisperser as AxiDedisperser
from tardis_hw.axi_tops.memories import masters, overlap_advice
from tardis_hw.chain import store_words
from tardis_hw.dedispersion.core import Dedisperser as Dedisperser
from tardis_hw.dedispersion.history import BlockRamHistory as BlockRamHistory
from tardis_model.detection.calibration import calibrate
from tardis_model.errors import TardisError
from tardis_model.hardware.tables.packing import Tables
from tardis_model.planning.plan import Plan


def axi_chain(plan: Plan, tables: Tables, options: SearchOptions | None = None) -> wiring.Component:
    """The whole chain around the core that `tables` describe: raw samples in, events out.

    Its ports are those of `verilog --detect`, and follow the `[ports]` of the `plan`'s survey.
    `options` give the conditioner's mask, clipping and zero-DM subtraction. The threshold is a
    register, which starts at an S/N of 7.
    """
    survey, options = plan.survey, options or SearchOptions()
    settings = options.conditioning(survey.band, survey)
    if tables.shape.sample_bits != settings.bits:
        raise TardisError(
            f"the conditioner gives {settings.bits}-bit samples, and these tables are for "
            f"{tables.shape.sample_bits}: set [engine] sample_bits = {settings.bits}"
        )
    found = masters(tables.shape, store_words(tables.shape, True), survey.ports)
    if advice := overlap_advice(found, survey.ports):
        warnings.warn(advice, stacklevel=2)
    return AxiChain(tables, settings, calibrate(plan.runs, settings), survey.ports)
