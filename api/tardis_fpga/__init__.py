"""tardis-fpga as a library. These names are its public interface; see docs/library.md."""

import importlib as _importlib
import typing as _typing
from importlib.metadata import version as _version

from tardis_fpga.functions import Candidates as Candidates
from tardis_fpga.functions import dedisperse as dedisperse
from tardis_fpga.functions import search as search
from tardis_fpga.functions import search_beams as search_beams
from tardis_fpga.functions import simulate as simulate
from tardis_host.candidates.candidate import Candidate as Candidate
from tardis_host.pipeline.options import SearchOptions as SearchOptions
from tardis_host.recordings import ArrayRecording as ArrayRecording
from tardis_host.recordings import Reading as Reading
from tardis_host.recordings import Recording as Recording
from tardis_host.recordings import open_recording as open_recording
from tardis_host.recordings.simulated import Burst as Burst
from tardis_model.errors import TardisError as TardisError
from tardis_model.hardware.sizing.chips import chip_preset as chip_preset
from tardis_model.hardware.sizing.cost import Chip as Chip
from tardis_model.hardware.sizing.fit import choose_tables as choose_tables
from tardis_model.hardware.tables.packing import Tables as Tables
from tardis_model.planning.plan import Plan as Plan
from tardis_model.planning.plan import make_plan as make_plan
from tardis_model.planning.runs import RunTable as RunTable
from tardis_model.planning.templates import Trial as Trial
from tardis_model.survey.band import Band as Band
from tardis_model.survey.engine_options import EngineOptions as EngineOptions
from tardis_model.survey.file import load_survey as load_survey
from tardis_model.survey.grid import TrialGrid as TrialGrid
from tardis_model.survey.port_options import PortOptions as PortOptions
from tardis_model.survey.pulse import Pulse as Pulse
from tardis_model.survey.survey import Survey as Survey

__version__ = _version("tardis-fpga")

if _typing.TYPE_CHECKING:
    from tardis_fpga.hardware import BlockRamHistory as BlockRamHistory
    from tardis_fpga.hardware import Dedisperser as Dedisperser
    from tardis_fpga.hardware import axi_chain as axi_chain
    from tardis_hw.axi_tops.core import AxiDedisperser as AxiDedisperser
else:
    # These load on first use, so that planning and searching do not wait for Amaranth.
    _HARDWARE = ("AxiDedisperser", "BlockRamHistory", "Dedisperser", "axi_chain")
    __all__ = [name for name, value in globals().items() if callable(value) and name[0] != "_"]
    __all__ += _HARDWARE

    def __getattr__(name: str) -> object:
        if name not in _HARDWARE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"{__name__}.hardware"), name)

    def __dir__() -> list[str]:
        return __all__
