"""The conditioner and the detector, each alone under cocotb, against their twins."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from support.cocotb_benches.runner import run_bench
from support.cocotb_benches.stage import OUTCOME_FILE, Case, Stored
from support.conditioner_branches import BRANCHES, Watched
from support.detection_cases import (
    eventful_spectra,
    shifting_spectra,
    sort_events,
    wandering_spectra,
)
from support.engine_cases import random_tiers
from tardis_hw.conditioning.conditioner import Conditioner
from tardis_hw.dedispersion.layouts import sum_layout
from tardis_hw.detection.detector import Detector
from tardis_hw.detection.event_queue import RANKED
from tardis_model.conditioning import conditioner
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.detection import detector
from tardis_model.detection.calibration import calibrate
from tardis_model.detection.events import EVENT_FIELDS, unpack_events
from tardis_model.hardware.tables.framing import jobs
from tardis_model.hardware.tables.packing import pack
from tardis_model.hardware.tables.search_images import write_search_images
from tardis_model.hardware.tables.shape import Sizes, bits_for
from tardis_sim.export.verilog import to_verilog

CHANNELS, FRAME = 9, 24
RUNS = random_tiers(np.random.default_rng(5), 3, CHANNELS, [1, 2, 4])
CALIBRATION = calibrate(RUNS, Conditioning(RUNS.channels))
# A packet of the last trial is shorter than an epoch.
SHAPE = pack(RUNS, Sizes(2, 2, 168, FRAME, 4, 256, "bram"), beams=2).shape
# Enough channels for the band to be judged with some of them masked.
SETTINGS = Conditioning(11, clip_spectra=3, mask=(5,))


def play(name, stage, case, directory, settings=SETTINGS):
    def verilog():
        return to_verilog(Stored(stage(), list(case.settings)), name)

    write_search_images(directory, settings, CALIBRATION, SHAPE)
    bench = "support.cocotb_benches.stage"
    run_bench(repr(SHAPE), name, verilog, bench, "stream_through", directory, case)
    return pickle.loads((directory / OUTCOME_FILE).read_bytes())


def condition(settings, raw, directory, most_slowness=0, **how):
    """The hardware's samples, and how many spectra it dropped."""
    names = ("clip_spectra", "zero_dm", "slowness")[: 3 if most_slowness else 2]
    ports = {name: int(getattr(settings, name)) for name in names}
    stage = partial(Conditioner, settings.channels, 1, FRAME, most_slowness=most_slowness)
    name = f"conditioner_{settings.channels}_{most_slowness}"
    outcome = play(name, stage, Case(raw.ravel().tolist(), ports, **how), directory, settings)
    return np.reshape(outcome.words, raw.shape), outcome.pulses


def test_conditioned_samples_equal_the_twins_despite_stalls_and_a_reset(tmp_path):
    raw, twin = eventful_spectra(np.random.default_rng(2), SETTINGS.channels), Watched(SETTINGS)
    expected = twin.process(raw)
    assert twin.taken >= BRANCHES and (expected.min(), expected.max()) == (0, 255)

    found, dropped = condition(
        SETTINGS, raw, tmp_path, pause_chance=0.02, words_before_reset=[65_535] * 1000
    )
    np.testing.assert_array_equal(found, expected)
    assert dropped == twin.dropped_spectra


def test_the_common_level_and_slow_means_equal_the_twins_at_many_speeds(tmp_path):
    """Built for the most slowness, and set to the least that lengthens the time constant."""
    settings = replace(SETTINGS, channels=CHANNELS, slowness=1)
    raw = wandering_spectra(np.random.default_rng(1), 6336, CHANNELS, 1500, 5250)
    raw[6100:] += 2000 * np.arange(CHANNELS, dtype=np.uint16)
    twin, parts, speeds = Watched(settings), [], set()
    for epoch in np.split(raw, len(raw) // conditioner.EPOCH_SPECTRA):
        parts.append(twin.process(epoch))
        speeds.add(twin._urgency >> conditioner.SPEED_FRACTION)
    assert len(speeds) > 7, f"change the input: {speeds}"
    assert "grows young" in twin.taken

    how = {"pause_chance": 0.01, "words_before_reset": raw[3000:3100].ravel().tolist()}
    found, _ = condition(settings, raw, tmp_path, conditioner.MAX_SLOWNESS, **how)
    np.testing.assert_array_equal(found, np.concatenate(parts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "most_slowness", "settings"),
    [
        (11, 0, {"clip_spectra": 255}),
        (11, 0, {"clip_spectra": 1, "zero_dm": True}),
        (11, 0, {}),
        (3, 0, {"clip_spectra": 3}),  # too few to share anything, even padding
        (18, 2, {"clip_spectra": 4, "slowness": 1}),
        (18, 2, {"clip_spectra": 4, "slowness": 2, "zero_dm": True}),
    ],
)
def test_every_setting_equals_the_twins_at_any_depth(tmp_path, channels, most_slowness, settings):
    rng, settings = np.random.default_rng(channels), Conditioning(channels, **settings)
    raw = [
        eventful_spectra(rng, 18)[:, :channels],
        shifting_spectra(rng, 2400, channels, first=200),
        np.linspace(20_000, 60_000, 600)[:, None] + rng.normal(0, 60, (600, channels)),
        rng.choice([0, 65_535], (240, channels)),
        np.minimum(rng.poisson(np.linspace(1, 0.02, 2400)[:, None], (2400, channels)), 3),
    ]
    raw = np.concatenate(raw).astype(np.uint16)
    found, _ = condition(settings, raw, tmp_path, most_slowness)
    np.testing.assert_array_equal(found, conditioner.Conditioner(settings).process(raw))


def make_sums(columns, loudness):
    """Noise of `loudness` times the predicted, then a burst, a trough and both rails."""
    rng = np.random.default_rng(2)
    noise = rng.standard_normal((SHAPE.beams, SHAPE.trials, columns)) * loudness
    noise[:, :, 500:505] += 40
    noise[:, 1, 640:800] -= 3
    noise[:, 2, 1200:2400] += 3 * np.sin(np.arange(1200) / 90)  # the mean must speed up
    for first in range(1153, 2500, 320):  # these peak as an epoch begins, just as its trims change
        noise[:, 0, first : first + 64] += 8
    noise[0, :, 900:980], noise[1, :, 900:980] = 1e6, -1e6
    samples = (RUNS.samples // RUNS.steps)[:, None]
    sums = 64 * samples + noise * 8 * np.sqrt(samples)
    return np.clip(np.rint(sums), 0, 255 * samples).astype(np.int64)


def detect(sums, threshold, directory, **how):
    """The outcome, its events, the twin's, and the spectrum up to which every beam is done.

    A trial with a longer step takes only the first of its `sums`.
    """
    layout, words = sum_layout(SHAPE), []
    early = np.pad(sums, ((0, 0), (0, 0), (SHAPE.block, 0)))
    columns = [0] * SHAPE.beams
    for beam, first in jobs(SHAPE, range(sums.shape[2] // FRAME)):
        columns[beam] = first + SHAPE.block
        for trial, step in enumerate(RUNS.steps.tolist()):
            packet = early[beam, trial, first // step + SHAPE.block :][: SHAPE.block // step]
            packet = packet | bits_for(step) << layout["tier"].offset
            packet = packet | beam << layout["beam"].offset | trial << layout["trial"].offset
            packet[-1] |= 1 << layout["last"].offset
            words += packet.tolist()
    expected = []
    for beam in range(SHAPE.beams):
        expected.append(detector.Detector(CALIBRATION, threshold).process(sums[beam]))
        expected[-1]["beam"] = beam

    case = Case(words, {"threshold": threshold}, words_before_reset=words[:700], **how)
    outcome = play("detector", lambda: Detector(SHAPE), case, directory)
    words, bits = np.array(outcome.words, object), sum(EVENT_FIELDS.values())
    places, events = words >> bits, words % (1 << bits)
    found = unpack_events(events.astype(np.uint64), places % 2, places // 2 % 4)
    assert np.array_equal(1 << places // 8, RUNS.steps[found["trial"]])
    return outcome, found, np.concatenate(expected), min(columns)


def test_events_equal_the_twins_despite_stalls_and_a_reset(tmp_path):
    loudness = np.array([1, 3])[:, None, None]
    outcome, found, expected, spectra = detect(
        make_sums(4704, loudness), 80, tmp_path, pause_chance=0.02
    )
    limits = spectra // RUNS.steps - 2 * detector.EPOCH_COLUMNS
    found, expected = (
        sort_events(some[some["column"] < limits[some["trial"]]]) for some in (found, expected)
    )
    assert np.bincount(expected["trial"]).min() > 15
    np.testing.assert_array_equal(found, expected)
    assert outcome.pulses == 0


def test_a_storm_never_stalls_the_input_and_the_strongest_are_kept(tmp_path):
    sums = make_sums(2688, 1)
    flowing, every, _, _ = detect(sums, 1, tmp_path)
    blocked, kept, _, _ = detect(sums, 1, tmp_path, output_blocked=True)
    assert (
        blocked.input_cycles == flowing.input_cycles < 3 * sums[:, 0].size * (1 / RUNS.steps).sum()
    )
    assert flowing.pulses == 0
    assert blocked.pulses == len(every) - len(kept) > len(kept)
    assert set(kept.tolist()) <= set(every.tolist())
    # After those that were already on their way come the strongest of all the rest.
    np.testing.assert_array_equal(kept[:-RANKED], every[: len(kept) - RANKED])
    rest = np.sort(every["snr"][len(kept) - RANKED :])[::-1]
    np.testing.assert_array_equal(kept["snr"][-RANKED:], rest[:RANKED])
