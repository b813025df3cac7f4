"""The whole chain under Verilator against its twins."""

import numpy as np
import pytest

from support.detection_cases import (
    shifting_spectra,
    sort_events,
    troubled_spectra,
    wandering_spectra,
)
from support.engine_cases import random_runs, random_tiers
from tardis_hw.axi_tops.registers import BARRED_BIT, IDENTITY, REGISTERS, SEARCH_REGISTERS
from tardis_model.chain import ARITHMETIC, FLUSH_COLUMNS, ModelChain
from tardis_model.conditioning.conditioner import Conditioner, Conditioning, slowness_for
from tardis_model.detection.events import unpack_events
from tardis_model.hardware.tables.framing import to_frames
from tardis_model.hardware.tables.packing import pack
from tardis_model.hardware.tables.shape import Sizes
from tardis_sim.engines.chain import RtlChain, open_rtl_chain
from tardis_sim.export.tops import ChainTop
from tardis_sim.verilator.harness import Surroundings

# More channels than one burst of state holds, and blocks that are out of step with the epochs.
CHANNELS, BEAMS, SPECTRA, THRESHOLD = 70, 3, 2401, 80
SIZES = Sizes(4, 4, 48, 8, 3, 128, "axi")


@pytest.fixture(scope="module")
def core():
    runs = random_runs(np.random.default_rng(2), trials=7, channels=CHANNELS)
    return runs, pack(runs, SIZES, BEAMS)


@pytest.fixture(scope="module")
def raw():
    rng = np.random.default_rng(3)
    beams = [
        troubled_spectra(rng, SPECTRA, CHANNELS),
        shifting_spectra(rng, SPECTRA, CHANNELS, first=1600),
        troubled_spectra(rng, SPECTRA, CHANNELS, 1.5, 1, 3),
    ]
    return np.stack(beams, axis=1)


def events_of(chain, chunks, drain=False):
    return sort_events(np.concatenate(list(chain.run(chunks, THRESHOLD, drain))))


@pytest.mark.parametrize(
    ("settings", "surroundings"),
    [
        (Conditioning(CHANNELS, clip_spectra=4, mask=(7, 69)), Surroundings(latency=300)),
        (Conditioning(CHANNELS, zero_dm=True), Surroundings(clock_mhz=110)),
    ],
)
def test_every_event_equals_the_models(core, raw, settings, surroundings):
    runs, tables = core
    expected = events_of(ModelChain(runs, settings, BEAMS), [raw])
    chain = RtlChain(runs, tables, settings, surroundings)
    found = events_of(chain, np.split(raw, [5, 1000, 1001]))
    assert len(np.unique(expected[["beam", "trial"]])) > 15
    assert len(np.unique(expected["width"])) == 12
    np.testing.assert_array_equal(found, expected)
    assert chain.stats()["dropped_events"] == 0


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("slowness", "zero_dm", "spectra", "bits"),
    [
        (2, False, 10_001, 8),
        (2, True, 4801, 8),
        (2, False, 6001, 4),
        pytest.param(5, False, 70_001, 8, marks=pytest.mark.slow),
    ],
)
def test_every_event_of_every_tier_equals_the_models(slowness, zero_dm, spectra, bits):
    """Through every gear, with gaps in the input and a memory that keeps the stages waiting.

    In 4 bits its sums are narrower than the detector's samples.
    """
    rng, channels = np.random.default_rng(4), 15
    runs = random_tiers(rng, 9, channels, [1, 2, 8, 16])
    tables = pack(runs, Sizes(2, 4, 192, 8, 3, 256, "axi", bits, packed=int(bits == 4)), BEAMS)
    raw = [
        troubled_spectra(rng, spectra, channels),
        wandering_spectra(rng, spectra, channels, spectra - 1000, spectra),
        shifting_spectra(rng, spectra, channels, first=spectra // 2),
    ]
    raw[1][1700:] += 5000  # so early that the band is calm again before it sways
    raw, settings = np.stack(raw, axis=1), Conditioning(channels, 4, zero_dm, (7,), slowness, bits)
    expected = events_of(ModelChain(runs, settings, BEAMS), [raw], drain=True)
    surroundings = Surroundings(clock_mhz=250, round_words=3000, round_cycles=22_000)
    chain = RtlChain(runs, tables, settings, surroundings)
    found = events_of(chain, np.split(raw, [5, 1000, 1001]), drain=True)
    assert len(np.unique(expected[["beam", "trial"]])) > 20
    assert set(runs.steps[expected["trial"]]) == {1, 2, 8, 16}
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
def test_craft_in_tiers_gives_the_models_events(craft_tiers_plan):
    plan = craft_tiers_plan
    settings = Conditioning(304, 4, slowness=slowness_for(plan.survey.widest_spectra))
    raw = wandering_spectra(np.random.default_rng(5), 9000, 304, 5000, 8000)[:, None]
    expected = events_of(ModelChain(plan.runs, settings), [raw], drain=True)
    assert set(plan.runs.steps[expected["trial"]]) == set(plan.runs.steps) != {1}
    found = events_of(open_rtl_chain(plan, settings), [raw], drain=True)
    np.testing.assert_array_equal(found, expected)


def test_no_event_comes_before_the_column_said_to_be_searched(core, raw):
    settings, raw = Conditioning(CHANNELS), raw.clip(max=255)
    chunks = np.split(raw, sorted([0, 1700, *range(1700, SPECTRA, 37)]))
    chunks[::2] = [chunk.astype(np.uint8) for chunk in chunks[::2]]
    chain, marks, batches = RtlChain(*core, settings), [-FLUSH_COLUMNS], []
    for events in chain.run(chunks, THRESHOLD):
        assert (events["column"] >= marks[-1]).all()
        marks.append(chain.summed - FLUSH_COLUMNS)
        batches.append(events)
    assert marks == sorted(marks) and marks[-1] > SPECTRA - SIZES.block  # beams are staggered
    assert marks[-2] > SPECTRA - FLUSH_COLUMNS - 4 * SIZES.block
    expected = events_of(ModelChain(core[0], settings, BEAMS), [raw])
    assert len(expected) > 100
    np.testing.assert_array_equal(sort_events(np.concatenate(batches)), expected)


def test_registers_set_the_mask_and_count_spectra(core, raw):
    runs, tables = core
    raw, wanted = raw[:2400], Conditioning(CHANNELS, clip_spectra=4, mask=(20,))
    built = Conditioning(CHANNELS, clip_spectra=4, mask=(7,))
    with ChainTop(runs, tables, built).running(Surroundings()) as chain:
        chain.write_register(SEARCH_REGISTERS["threshold"], THRESHOLD)
        for word in (7, 20 | 1 << BARRED_BIT, 128 + 30 | 1 << BARRED_BIT):
            chain.write_register(SEARCH_REGISTERS["mask"], word)
        chain.feed(to_frames(raw, tables.shape))
        chain.idle(50_000)
        read = {name: chain.read_register(address) for name, address in SEARCH_REGISTERS.items()}
        assert chain.read_register(REGISTERS["identity"]) == IDENTITY
        words = chain.take_outputs()

    twins = [Conditioner(wanted) for _ in range(BEAMS)]
    for beam, twin in enumerate(twins):
        twin.process(raw[:, beam])
    assert read["clipped_spectra"] == sum(twin.clipped_spectra for twin in twins) > 0
    assert read["dropped_spectra"] == sum(twin.dropped_spectra for twin in twins) > 0
    assert read["arithmetic"] == ARITHMETIC
    assert (read["threshold"], read["clip_spectra"], read["search_status"]) == (THRESHOLD, 4, 0)
    found = sort_events(unpack_events(words["data"], words["id"], words["user"]))
    expected = events_of(ModelChain(runs, wanted, BEAMS), [raw])
    np.testing.assert_array_equal(
        found[found["column"] < 2250], expected[expected["column"] < 2250]
    )
