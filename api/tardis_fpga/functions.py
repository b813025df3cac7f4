"""What the `dedisperse` and `search` commands do, with arrays and objects in place of files."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tardis_host.candidates.candidate import Candidate
from tardis_host.engines.choice import Engine, EngineName, SummingEngineName
from tardis_host.pipeline.beams import search_chunks
from tardis_host.pipeline.dedisperse import Dedispersion
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import search_recording
from tardis_host.pipeline.survey_choice import DmChoice, TrialChoice, check_band, survey_for
from tardis_host.recordings import ArrayRecording, Recording, open_recording, simulated
from tardis_host.recordings.simulated import Burst
from tardis_model.arrays import Floats
from tardis_model.dedispersion.dedisperser import sum_dtype
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan, make_plan
from tardis_model.survey.band import Band
from tardis_model.survey.limits import check_range
from tardis_model.survey.survey import Survey

Source = Recording | NDArray[Any] | Path | str


class Candidates(list[Candidate]):
    """A list of `Candidate`, strongest first, with what to know before trusting it.

    - `found`: the candidates.
    - `warnings`: sentences about anything that the search lost or left undone.
    - `mask`: an array (channel, stretch of time) of the share of the spectra in which a channel was
      left out.
    """

    def __init__(self, found: Iterable[Candidate], warnings: list[str], mask: Floats) -> None:
        super().__init__(found)
        self.warnings, self.mask = warnings, mask


def simulate(
    band: Band, duration_s: float, bursts: Iterable[Burst] = (), *, seed: int = 0
) -> NDArray[np.uint8]:
    """One beam of 8-bit Gaussian noise with `bursts` in it, as (time, channel)."""
    check_range("duration_s", duration_s, band.sample_s, simulated.MAX_DURATION_S)
    spectra = round(duration_s / band.sample_s)
    return np.concatenate(list(simulated.simulate(band, spectra, list(bursts), seed)))


def dedisperse(source: Source, plan: Plan | Survey, *, engine: SummingEngineName = "model") -> Any:
    """The exact sums out[trial, n], one for each spectrum. Samples past the end count as zero.

    Where trials have longer steps, it is a list of each trial's array, with one sum for each step.
    `source` and `plan` are as for `search`, and `engine` is `"model"` or `"rtl"`. Samples of more
    than 8 bits are scaled to 8 first.
    """
    recording = _recording(source, plan)
    if isinstance(plan, Survey):
        plan = make_plan(plan)
    dtype, length, tiers = sum_dtype(plan.runs), recording.length or 0, plan.runs.tiers
    sums = {
        tier.step: np.empty((tier.runs.trials, -(-length // tier.step)), dtype) for tier in tiers
    }
    rows = [(tier.step, row) for tier in tiers for row in range(tier.runs.trials)]
    series = Dedispersion(recording, plan, Engine(engine).dedisperser(plan))
    for trial, start, piece in series:
        step, row = rows[trial]
        if start + len(piece) > sums[step].shape[1]:  # a pipe, whose length is not known yet
            sums[step] = np.pad(sums[step], ((0, 0), (0, series.spectra // step + 1)))
        sums[step][row, start : start + len(piece)] = piece
    if tiers[-1].step == 1:
        return sums[1][:, : series.spectra]
    return [sums[step][row, : -(-series.spectra // step)] for step, row in rows]


def search(
    source: Source,
    plan: Plan | Survey | None = None,
    *,
    dm_min: float | None = None,
    dm_max: float | None = None,
    max_width_s: float | None = None,
    coherent: bool = False,
    sub_bands: int | None = None,
    threads: int = 1,
    engine: EngineName = "model",
    device: str | None = None,
    options: SearchOptions | None = None,
) -> Candidates:
    """One beam's `Candidates`, strongest first.

    - `source`: a file's path, a `Recording`, or an array of shape (time, channel).
    - `plan`: a `Plan` or a `Survey`; an array needs one. With neither, the band comes from the
      file's header, and the DMs run from 0 to 1000, in tiers if the engine has them.
    - `dm_min`, `dm_max`, `max_width_s`, `coherent`, `sub_bands`: take the place of the survey's. A
      `Plan`'s cannot be changed.
    - `threads`: the cores that the CPU engine may use.
    - `engine`: `"model"` for the CPU, `"rtl"` for the simulated Verilog, or `"board"`.
    - `device`: where the board is, as `--device` gives it.
    - `options`: the threshold and the mask, as `SearchOptions`.
    """
    chosen = Engine(engine, device, threads)
    recording = _recording(source, plan)
    trials = TrialChoice(DmChoice(dm_min, dm_max), max_width_s, coherent, sub_bands)
    if not isinstance(plan, Plan):
        abilities = None if plan else chosen.abilities()
        plan = make_plan(survey_for(recording, plan, trials, abilities))
    elif trials != TrialChoice():
        raise TardisError("a plan's DMs and widths are fixed: pass its survey to change them")
    options = replace(options or SearchOptions(), plots=0)  # nothing is drawn here
    result = search_recording(recording, plan, chosen, options)
    return Candidates(result.candidates, result.warnings, 1 - result.searched.values.astype(float))


def search_beams(
    chunks: Iterable[NDArray[Any]],
    plan: Plan | Survey,
    *,
    engine: EngineName = "board",
    device: str | None = None,
    options: SearchOptions | None = None,
) -> Iterator[tuple[int, Candidate]]:
    """Yields (beam, `Candidate`) for each burst in a stream of all the survey's beams.

    A chunk is (time, beam, channel) of uint8 or uint16, and may be empty. Nothing is found until
    the chain has learnt the band. The other arguments are those of `search`.
    """
    plan = make_plan(plan) if isinstance(plan, Survey) else plan
    yield from search_chunks(chunks, plan, Engine(engine, device), options or SearchOptions())


def _recording(source: Source, plan: Plan | Survey | None) -> Recording:
    survey = plan.survey if isinstance(plan, Plan) else plan
    if not isinstance(survey, Survey | None):
        raise TardisError(f"expected a Plan or a Survey, got {plan!r}: call load_survey on a path")
    band = survey.band if survey else None
    if isinstance(source, str | os.PathLike):
        source = open_recording(source, band=band)
    elif not isinstance(source, Recording):
        if band is None:
            raise TardisError("an array has no header: give a survey or a plan for its band")
        source = ArrayRecording(source, band)
    if survey:
        check_band(source, survey)
    return source
