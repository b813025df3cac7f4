"""The RTL under the C++ harness, against the golden model and the timing model."""

from dataclasses import replace

import numpy as np
import pytest

from support.engine_cases import (
    joined,
    joined_tiers,
    noise,
    random_runs,
    random_sizes,
    random_tier_case,
    tier_noise,
)
from tardis_host.engines.choice import Engine
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.timing import predict_packets
from tardis_model.hardware.tables.framing import to_frames
from tardis_model.hardware.tables.packing import pack
from tardis_model.hardware.tables.shape import Sizes
from tardis_model.planning.plan import make_plan
from tardis_model.planning.runs import RunTable
from tardis_model.survey.band import Band
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey
from tardis_sim.benches.golden import golden_packets
from tardis_sim.engines.dedisperser import RtlDedisperser, open_rtl_dedisperser
from tardis_sim.export.tops import CoreTop
from tardis_sim.verilator.harness import Surroundings


def random_survey_runs(rng):
    low_mhz = rng.uniform(400, 1400)
    band = Band(low_mhz, low_mhz * rng.uniform(1.05, 1.3), int(rng.integers(1, 14)), 0.002)
    pulse = Pulse(rng.uniform(0.001, 0.01), rng.uniform(-3, 3), rng.choice([0, 0.0003]))
    grid = TrialGrid(0, rng.uniform(20, 80), count=int(rng.integers(2, 12)))
    return make_plan(Survey(band, grid, (pulse,))).runs


def check_values_and_cycles(runs, tables, spectra, latencies):
    shape = tables.shape
    for latency in latencies:
        packets = predict_packets(tables, len(spectra) // shape.frame, latency)
        beam, trial, _, columns, cycle = np.array(packets).T
        with CoreTop(runs, tables).running(Surroundings(latency)) as core:
            core.feed(to_frames(spectra, shape))
            core.collect(columns.sum())
            core.idle(packets[0].first_cycle)
            words = core.take_outputs()
        place = np.concatenate([np.arange(count) for count in columns])
        beam, trial, columns, cycle = np.repeat([beam, trial, columns, cycle], columns, axis=1)
        assert np.array_equal(words["id"], beam) and np.array_equal(words["user"], trial)
        assert np.array_equal(words["last"], place == columns - 1)
        golden = np.concatenate(list(golden_packets(runs, spectra, packets, shape.scale)))
        assert np.array_equal(words["data"], golden)
        assert np.array_equal(words["cycle"], cycle + place)


SEEDS = [*range(5), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 40))]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_surveys_and_tables(seed):
    rng = np.random.default_rng(seed)
    sizes = random_sizes(rng)
    if seed % 2:
        runs = random_survey_runs(rng)
    else:
        # Some runs are too long for a window, and some trials too far apart to share one.
        trials, channels = rng.integers(1, 12, 2).tolist()
        runs = random_runs(rng, trials, channels, reach=2 * sizes.window, longest=sizes.window)
    tables = pack(runs, sizes, beams=int(rng.integers(1, 7)))
    shape = tables.shape
    spectra = noise(rng, 3 * shape.ring, shape.beams, shape.channels, shape.sample_bits)
    check_values_and_cycles(runs, tables, spectra, latencies=(1, int(rng.integers(2, 200))))


@pytest.mark.parametrize("seed", [0, 1, 4, *SEEDS[5:25]])
def test_random_tiers(seed):
    rng = np.random.default_rng(seed)
    runs, sizes = random_tier_case(rng, int(rng.integers(2, 12)), int(rng.integers(1, 7)), 0.7)
    if seed % 3 == 1:
        sizes = replace(sizes, sample_bits=4, packed=1)
    tables = pack(runs, replace(sizes, history=("axi", "bram")[seed % 2]), 1 + seed % 5)
    shape = tables.shape
    # The coarsest tier's ring wraps too.
    count = (shape.ring << shape.top_tier) + 3 * shape.block
    spectra = tier_noise(rng, count, shape.beams, shape.channels, shape.scale)
    check_values_and_cycles(runs, tables, spectra, latencies=(1, int(rng.integers(2, 200))))
    chunks = np.array_split(spectra[: 2 * shape.block + 5], 7)
    engines = RtlDedisperser(runs, tables), DirectDedisperser(runs, shape.beams, shape.scale)
    np.testing.assert_equal(*(joined_tiers(engine, chunks) for engine in engines))


@pytest.mark.parametrize(
    ("rows", "history"), [([(0, 0, 0, 1)], "axi"), ([], "bram")], ids=["one run", "no runs"]
)
def test_the_smallest_core(rows, history):
    runs = RunTable.from_rows(1, 1, rows)
    tables = pack(runs, Sizes(1, 1, 1, 1, 1, 2, history, sample_bits=1))
    check_values_and_cycles(runs, tables, noise(np.random.default_rng(0), 50, 1, 1, 1), [1, 9])


@pytest.mark.hardware
def test_craft_for_longer_than_its_history(craft_plan):
    engine = open_rtl_dedisperser(craft_plan)
    spectra = noise(np.random.default_rng(0), 17_500, 1, 304)
    assert len(spectra) > engine.tables.shape.ring > craft_plan.runs.delays.max()
    golden = joined(DirectDedisperser(craft_plan.runs), [spectra])
    assert golden.shape == (1, 442, len(spectra))
    assert np.array_equal(joined(engine, [spectra]), golden)
    assert engine.stats()["runs_summed"] >= 48 * engine.stats()["cycles"]
    check_values_and_cycles(craft_plan.runs, engine.tables, spectra[:1024], [30])


@pytest.mark.slow
def test_craft_in_tiers_for_longer_than_its_history(craft_tiers_plan):
    runs, engine = craft_tiers_plan.runs, open_rtl_dedisperser(craft_tiers_plan)
    shape = engine.tables.shape
    spectra = tier_noise(np.random.default_rng(0), (shape.ring << shape.top_tier) + 1000, 1, 304)
    engines = engine, DirectDedisperser(runs)
    np.testing.assert_equal(*(joined_tiers(one, [spectra]) for one in engines))
    check_values_and_cycles(runs, engine.tables, spectra[:2048], [30])


@pytest.mark.slow
def test_craft_in_tiers_is_summed_exactly_at_the_full_rate(craft_tiers_plan):
    spectra = noise(np.random.default_rng(0), 14_000, 1, 304)
    golden = joined(DirectDedisperser(craft_tiers_plan.runs.at_full_rate()), [spectra])
    assert np.array_equal(joined(Engine("rtl").dedisperser(craft_tiers_plan), [spectra]), golden)


@pytest.fixture(scope="module")
def five_beams():
    runs = random_runs(np.random.default_rng(7), trials=6, channels=9)
    return runs, pack(runs, Sizes(2, 4, 32, 8, 4, 128, "axi", sample_bits=6), beams=5)


@pytest.mark.parametrize("length", [1, 31, 32, 33, 700])
def test_results_and_cycles_do_not_depend_on_chunks(five_beams, length):
    spectra = noise(np.random.default_rng(length), length, 5, 9, bits=6)
    engine = RtlDedisperser(*five_beams)
    golden = joined(DirectDedisperser(five_beams[0], 5), [spectra])
    assert np.array_equal(joined(engine, [spectra]), golden)
    stats = engine.stats()
    assert np.array_equal(joined(engine, np.array_split(spectra, 13)), golden)
    assert engine.stats() == stats


def test_nothing_leaks_between_beams(five_beams):
    spectra = np.zeros((500, 5, 9), np.uint8)
    spectra[:, 2] = 63
    sums = joined(RtlDedisperser(*five_beams, Surroundings(clock_mhz=100)), [spectra])
    assert np.array_equal(sums[2, :, -1], 63 * five_beams[0].samples)
    assert not np.delete(sums, 2, axis=0).any()


def test_samples_wider_than_the_core_are_refused(five_beams):
    with pytest.raises(TardisError, match="64 does not fit in 6 bits"):
        joined(RtlDedisperser(*five_beams), [np.full((4, 5, 9), 64, np.uint8)])


def test_a_missing_compiler_is_named(five_beams, monkeypatch, tmp_path):
    monkeypatch.setenv("TARDIS_CACHE", str(tmp_path))
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(TardisError, match=r"needs a C\+\+ compiler.*no-such-compiler.*install"):
        RtlDedisperser(*five_beams)
