"""The Amaranth components."""

from amaranth.lib import wiring

from tardis_host.pipeline.options import SearchOptions
from tardis_hw.axi_tops.chain import AxiChain
from tardis_hw.axi_tops.core import AxiDedisperser as AxiDedisperser
from tardis_hw.dedispersion.core import Dedisperser as Dedisperser
from tardis_model.detection.calibration import calibrate
from tardis_model.hardware.tables.packing import Tables
from tardis_model.planning.plan import Plan


def axi_chain(plan: Plan, tables: Tables, options: SearchOptions | None = None) -> wiring.Component:
    """The whole chain around the core that `tables` describe: raw samples in, events out."""
    survey, options = plan.survey, options or SearchOptions()
    settings = options.conditioning(survey.band, survey)
    return AxiChain(tables, settings, calibrate(plan.runs, settings), survey.ports)
