"""The fraction of bursts found in troubled data, from a file and live, and the false rows."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from tardis_host.candidates.candidate import Candidate
from tardis_host.conditioning.feed import Feed
from tardis_host.engines.choice import Engine
from tardis_host.engines.group import open_chains
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.stream import Decisions, Search
from tardis_host.recordings import ArrayRecording
from tardis_host.recordings.blocks import Block
from tardis_host.recordings.simulated import Burst
from tardis_host.studies.bench.troubles import PULSAR_DM, TROUBLES, Scene
from tardis_host.support.text_table import text_table
from tardis_model.arrays import Floats
from tardis_model.planning.plan import Plan, make_plan
from tardis_model.survey.band import Band
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

_BANDS = Band(1150.0, 1500.0, 160, 0.001), Band(750.0, 1000.0, 256, 0.001)
_DMS, _SNRS, _WIDTHS_S = (100.0, 700.0), (12.0, 20.0), (0.001, 0.02)
_SECONDS_A_BURST = 3.0
_BLOCK_SPECTRA = 256


class Score(NamedTuple):
    bursts: int
    found: int
    false_rows: int  # unflagged, and neither a burst nor the pulsar
    seconds: float


def campaign_report(seeds: int = 10, bursts: int = 10) -> Iterator[str]:
    yield (
        f"Bursts of ideal S/N {_SNRS[0]:g} to {_SNRS[1]:g} in troubled data, {seeds * bursts} for "
        "each kind, searched with no option but the DM range."
    )
    rows, totals = [], np.zeros((2, len(Score._fields)))
    for kind in TROUBLES:
        scores = np.sum([search_trouble(kind, seed, bursts) for seed in range(seeds)], axis=0)
        rows.append([kind, *_cells(scores)])
        totals += scores
    heads = [
        "trouble",
        "found in a file",
        "false rows a minute",
        "found live",
        "false rows a minute",
    ]
    yield text_table(heads, [*rows, ["All", *_cells(totals)]])


def search_trouble(kind: str, seed: int, count: int) -> tuple[Score, Score]:
    """Simulate `count` bursts in one kind of trouble, and search them as a file and then live."""
    band, random = _BANDS[seed % len(_BANDS)], np.random.default_rng([seed, *kind.encode()])
    spectra = round((count * _SECONDS_A_BURST + band.sweep_s(_DMS[1])) / band.sample_s)
    scene = Scene(band, random.standard_normal((spectra, band.channels)), random)
    bursts = [_add_burst(scene, index) for index in range(count)]
    TROUBLES[kind](scene)
    samples = np.rint(8000 + 40 * scene.data).clip(0, 65_535).astype(np.uint16)
    file, live = _unflagged(ArrayRecording(samples, band), _plan(band))
    return _score(scene, bursts, file), _score(scene, bursts, live)


def _cells(scores: Floats) -> Iterator[str]:
    for bursts, found, false_rows, seconds in scores:
        yield f"{found / bursts:.1%}"
        yield f"{60 * false_rows / seconds:.2f}"


@cache
def _plan(band: Band) -> Plan:
    return make_plan(Survey(band, TrialGrid(0, _DMS[1]), tiers=True))


def _add_burst(scene: Scene, index: int) -> Burst:
    """Half of them fill only a part of the band."""
    time_s = (index + scene.random.uniform(0.1, 0.9)) * _SECONDS_A_BURST
    pulse = Pulse(scene.draw(*_WIDTHS_S), profile="gaussian")
    burst = Burst(scene.random.uniform(*_DMS), time_s, scene.random.uniform(*_SNRS), pulse)
    scene.add_burst(burst, scene.hump(scene.draw(0.5, 1)) if index % 2 else None)
    return burst


def _unflagged(recording: ArrayRecording, plan: Plan) -> list[list[Candidate]]:
    """The rows of a search that decides at the end, and of one that decides as the data come."""
    options, each = SearchOptions(), []
    settings = options.conditioning(recording.band, plan.survey)
    feed = Feed(recording, settings)
    for decisions in Decisions(), Decisions(prompt=True, hindsight=False):
        with open_chains([Engine()], plan, settings) as chains:
            search, rows = Search(plan, options, chains, feed, decisions), []
            search.start([feed.lead_in])
            for first in range(0, feed.spectra, _BLOCK_SPECTRA):
                samples = feed.read(0, first, min(first + _BLOCK_SPECTRA, feed.spectra))
                search.push([Block.of(0, first, samples, recording)])
                rows += search.due()
            rows += search.finish()
        each.append([one.row.candidate for one in rows if not one.row.candidate.flag])
    return each


def _score(scene: Scene, bursts: list[Burst], rows: list[Candidate]) -> Score:
    band, found = scene.band, 0
    for burst in bursts:
        width_s = burst.pulse.width_s + band.sweep_s(burst.dm) / band.channels + band.sample_s
        for row in rows:
            early_s, sweep_s = burst.time_s - row.time_s, band.sweep_s(burst.dm - row.dm)
            if abs(early_s + sweep_s / 2) < 2 * width_s and abs(sweep_s) < 10 * width_s:
                rows.remove(row)
                found += 1
                break
    false_rows = sum(abs(row.dm - PULSAR_DM) > 10 for row in rows)
    return Score(len(bursts), found, false_rows, scene.duration_s)
