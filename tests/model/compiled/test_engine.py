"""The compiled stages against their twins, bit for bit."""

import numpy as np
import pytest

from support.detection_cases import shifting_spectra
from support.engine_cases import joined, joined_tiers, noise, random_tiers
from tardis_model.chain import FLUSH_COLUMNS, ModelChain
from tardis_model.compiled.conditioner import CompiledConditioner
from tardis_model.compiled.detector import CompiledDetector
from tardis_model.compiled.engine import CompiledChain, CompiledDedisperser
from tardis_model.compiled.sums import Tiles
from tardis_model.conditioning.conditioner import Conditioner, Conditioning
from tardis_model.conditioning.mask_counts import MaskCounts
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.detection.calibration import calibrate
from tardis_model.detection.detector import Detector
from tardis_model.planning.plan import make_plan
from tardis_model.planning.runs import RunTable
from tardis_model.survey.band import Band
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.survey import Survey

STEPS = [[1], [1, 2, 4], [2, 16], [1, 8, 32]]


def rough_sky(rng, spectra, channels, dtype=np.uint8):
    """Noise with all that the conditioner reacts to, each in a stretch of its own."""
    top = np.iinfo(dtype).max
    sigma = top / 40 * rng.uniform(0.3, 1, channels)
    sky = rng.normal(size=(spectra, channels))

    def stretch(length):
        return slice(start := rng.integers(spectra // 4, spectra), start + length)

    for length, lift in [(1, 4), (3, 30), (9, 3), (300, 0.3), (400, 1.5), (40, -9), (600, 8)]:
        sky[stretch(length)] += lift
        sky[stretch(length), : channels // 3] += lift
    sky[stretch(900), rng.integers(channels)] *= 6
    sky[stretch(900), rng.integers(channels)] = 0
    raw = np.clip(np.rint(top / 3 + sky * sigma), 0, top).astype(dtype)
    raw[stretch(1)] = raw[stretch(70)] = 0
    raw[stretch(50), : channels // 2] = raw[300:340, channels // 2 :] = 0  # lost packets
    return raw


def in_pieces(rng, array):
    return np.split(array, np.sort(rng.integers(0, len(array), 6)).repeat([1, 1, 2, 1, 1, 1]))


def as_rows(batches):
    return sorted(row for events in batches for row in events.tolist())


@pytest.mark.parametrize("seed", range(12))
def test_the_conditioner(seed):
    rng = np.random.default_rng(seed)
    channels, slowness = [1, 7, 16, 50, 90, 512][seed % 6], [0, 1, 2, 3][seed % 4]
    mask = tuple(range(3, channels // 2, 2)) if seed % 2 else ()
    settings = Conditioning(
        channels, seed % 5, seed % 3 == 2, mask, slowness, 4 if seed % 5 > 2 else 8
    )
    raw = rough_sky(rng, 30_000 if slowness else 8000, channels, [np.uint8, np.uint16][seed // 6])
    if seed >= 6:
        raw = np.concatenate([shifting_spectra(rng, 6000, channels), raw])
    compiled, twin = CompiledConditioner(settings), Conditioner(settings)
    found = np.concatenate([compiled.process(piece) for piece in in_pieces(rng, raw)])
    np.testing.assert_array_equal(found, twin.process(raw))
    assert found.std() > settings.scale.sigma / 2
    np.testing.assert_equal(*(MaskCounts.of([one], len(raw)) for one in (compiled, twin)))


def assert_same_sums(runs, chunks):
    beams = chunks[0].shape[1]
    engine = CompiledDedisperser(runs, beams)
    expected = joined_tiers(DirectDedisperser(runs, beams), chunks)
    for sums, right in zip(joined_tiers(engine, chunks), expected, strict=True):
        assert sums.dtype == right.dtype
        np.testing.assert_array_equal(sums, right)
    assert engine.stats() == {"spectra": sum(map(len, chunks))}


@pytest.mark.parametrize("seed", range(12))
def test_the_sums_of_any_table_however_the_input_is_cut(seed):
    rng = np.random.default_rng(seed)
    # With little reach, even random runs are often alike.
    reach, longest = [(1, 1), (2, 1), (6000, 90)][seed % 3]
    trials, channels = [(3, 1), (700, 5), (40, 300), (90, 33)][seed // 3]
    runs = random_tiers(rng, trials, channels, STEPS[seed % 4], reach, longest)
    spectra = noise(rng, [1, 130, 9000, 9000, 5000][seed % 5], 1 + seed % 2, channels)
    assert_same_sums(runs, in_pieces(rng, spectra))


def test_changes_that_overflow_16_bits_and_sums_that_overflow_32():
    channels = 700
    runs = RunTable.from_rows(2, channels, [(0, c, 0, 12_100 + c % 2) for c in range(channels)])
    spectra = np.full((12_400, 1, channels), 255, np.uint8)
    spectra[:200:2] = 0
    assert joined(CompiledDedisperser(runs), [spectra]).max() > 2**31
    assert_same_sums(runs, [spectra])


def test_a_fine_plan_shares_most_of_its_additions():
    band = Band(1200, 1500, 1024, 1e-4)
    runs = make_plan(Survey(band, TrialGrid(0, 300), tiers=True, max_width_s=0.01)).runs
    additions = sum(len(tile.slots) + len(tile.terms) for _, tile in Tiles(runs).all)
    assert additions < len(runs) / 4
    assert_same_sums(runs, [noise(np.random.default_rng(0), 500, 1, band.channels)])


@pytest.mark.parametrize("seed", range(8))
def test_the_detector(seed):
    rng = np.random.default_rng(seed)
    channels = [1, 200][seed % 2]
    runs = random_tiers(rng, 9, channels, [1], reach=[3, 900][seed // 2 % 2])
    table, threshold = calibrate(runs, Conditioning(channels)), [1, 96, 150, 20_000][seed // 2]
    series = rng.normal(size=(runs.trials, 64 * 150))
    series[:, 3000:6000] += 3 * np.sin(np.arange(3000) / 30)
    for height in (5, 9, 15, 22, 31, 100, 1e3, 1e5, -20, -1e4):
        for trial, start in enumerate(rng.integers(0, series.shape[1], runs.trials)):
            series[trial, start : start + rng.integers(1, 90)] += height
    sums = (table.offset[:, None] + series * 8 * np.sqrt(runs.samples)[:, None]).astype(np.int32)
    compiled = CompiledDetector(table, threshold)
    parts = np.split(sums[:, compiled.column :], [64, 640, 704], axis=1)
    found = as_rows(compiled.process(part.copy(), part.shape[1]) for part in parts)
    assert found and found == as_rows([Detector(table, threshold).process(sums)])


@pytest.mark.parametrize("seed", range(8))
def test_the_chain(monkeypatch, seed):
    monkeypatch.setattr("tardis_model.compiled.engine._BLOCK_SPECTRA", (1000, 5000 + seed))
    rng = np.random.default_rng(seed)
    channels, beams, drain = 24, 1 + seed % 2, seed % 3 > 0
    runs = random_tiers(rng, 80, channels, STEPS[seed % 4], reach=300)
    settings = Conditioning(channels, 2, seed == 5, (4,), seed // 2, 4 if seed in (1, 3, 6) else 8)
    raw = np.stack([rough_sky(rng, 19_000 + 7 * seed, channels) for _ in range(beams)], axis=1)
    chain, batches, summed = CompiledChain(runs, settings, beams, threads=1 + seed % 3), [], 0
    for events in chain.run(in_pieces(rng, raw), 100, drain):
        assert ((events["column"] + FLUSH_COLUMNS + 1) * runs.steps[events["trial"]] > summed).all()
        batches.append(events)
        summed = chain.summed
    expected = as_rows(ModelChain(runs, settings, beams).run([raw], 100, drain))
    assert len(expected) > 100 and as_rows(batches) == expected
