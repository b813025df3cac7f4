"""The one search that files, pipes, `watch` and `search_beams` drive."""

from dataclasses import replace

import numpy as np
import pytest

import tardis_fpga as tardis
from support.nights import SURVEY, sky
from tardis_host.engines.choice import Engine
from tardis_host.engines.group import open_chains
from tardis_host.live.recent import RecentSpectra
from tardis_host.live.source import expected_header
from tardis_host.pipeline.stream import Decisions, Search
from tardis_host.recordings.blocks import Block
from tardis_model.compiled.engine import CompiledChain
from tardis_model.compiled.mask_estimate import MaskEstimate

OPTIONS = tardis.SearchOptions(snr=9)
PROMPT = Decisions(prompt=True, hindsight=False)


@pytest.fixture(scope="module")
def plan():
    return tardis.make_plan(tardis.load_survey(SURVEY))


def searched(plan, samples, decisions, polls=True):
    """What `due` and `finish` gave. The observation changes at spectrum 7000."""
    band, recent, due = plan.survey.band, RecentSpectra(1), []
    headers = [expected_header(name, band) for name in ("first", "second")]
    with open_chains([Engine()], plan, OPTIONS.conditioning(band, plan.survey)) as chains:
        search = Search(plan, OPTIONS, chains, recent, decisions)
        for first in range(0, len(samples), 500):
            recent.add(samples[first : first + 500, None], 0)
            header = headers[first >= 7000]
            search.push([Block.of(0, first, samples[first : first + 500], header)])
            search.flush()
            due += search.due() if polls else []
        rest = search.finish()
    return [
        sorted((round(row.candidate.time_s, 2), header.name) for row, header in found)
        for found in (due, rest)
    ]


def test_the_same_bursts_come_promptly_or_at_the_end_each_with_its_own_header(plan):
    samples = sky(0, (300, 1, 20), (300, 6.85, 20), (300, 8, 20), spectra=10_000)
    bursts = [(1, "first"), (6.85, "first"), (8, "second")]
    assert searched(plan, samples, PROMPT) == [bursts, []]
    assert searched(plan, samples, Decisions()) == [[], bursts]
    assert searched(plan, samples, Decisions(prompt=True)) == [bursts, bursts]
    assert searched(plan, samples, PROMPT, polls=False) == [[], bursts]


def test_a_block_out_of_order_is_refused(plan):
    band = plan.survey.band
    with open_chains([Engine()], plan, OPTIONS.conditioning(band)) as chains:
        search = Search(plan, OPTIONS, chains, RecentSpectra(1), PROMPT)
        search.start([], first=100)
        with pytest.raises(ValueError, match="must start at 100"):
            search.push([Block.of(0, 0, sky(0, spectra=10), expected_header("", band))])


@pytest.mark.parametrize("beams", [1, 3])
def test_the_estimate_of_a_hardware_mask_agrees_with_the_cpu_engine(plan, beams):
    samples = np.stack([sky(beam) for beam in range(beams)], axis=1)
    for beam in range(beams):
        samples[:, beam, : 4 * beam + 4] = 7
    settings = OPTIONS.conditioning(replace(plan.survey.band, beams=beams))
    estimate, chain = MaskEstimate(settings, beams), CompiledChain(plan.runs, settings, beams)
    list(chain.run(estimate.observed(np.split(samples, [7, 7, 3000])), 1000))
    if beams == 1:
        assert all(map(np.array_equal, estimate.counts(), chain.mask_counts()))
    else:
        masked = 1 - estimate.counts().searched_fraction.mean(axis=1)
        assert masked == pytest.approx([4 / 32, 8 / 32, 12 / 32], abs=0.01)
