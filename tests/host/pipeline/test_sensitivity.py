"""The figures in docs/method.md. With `-s`, each test prints what it measured."""

from dataclasses import replace

import numpy as np
import pytest

import tardis_fpga as tardis
from support.float_search import float_snr
from support.skies import (
    COARSE,
    CRAFT,
    noise,
    plan_for,
    search,
    to_bytes,
    unflagged,
    with_burst,
    with_interference,
)
from tardis_host.conditioning.feed import Feed
from tardis_host.pipeline.options import SearchOptions
from tardis_host.pipeline.search import search_recording
from tardis_host.recordings import ArrayRecording, open_recording
from tardis_host.recordings.simulated import simulate
from tardis_model.conditioning.conditioner import SETTLING_SPECTRA, Conditioner, Conditioning
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.detection.calibration import calibrate, recorded_fraction
from tardis_model.detection.detector import EPOCH_COLUMNS, WIDTHS, Detector


def test_frb_180417_is_one_row(recordings):
    recording = open_recording(recordings / "askap_frb180417_beam28.fil")
    (found,) = search_recording(recording, plan_for(recording.band, dm_max=1000)).candidates
    print(f"FRB 180417: S/N {found.snr:.1f}, DM {found.dm:.1f}, {found.time_s:.4f} s")
    assert found.dm == pytest.approx(475, abs=6) and found.time_s == pytest.approx(2.029, abs=0.005)
    assert 0.95 * 16.8 <= found.snr < 20 and not found.flag


@pytest.mark.parametrize(
    ("dm", "width_s"), [(50, 0.001), (300, 0.001), (300, 0.016), (1000, 0.004)]
)
def test_the_chain_is_within_three_percent_of_floating_point(dm, width_s):
    plan, times_s = plan_for(CRAFT, dms=(float(dm),)), 0.3 + 1.5003 * np.arange(12)
    sky = noise(CRAFT, 17_500 + int(plan.runs.delays[0]), seed=dm)
    for time_s in times_s:
        sky = with_burst(sky, CRAFT, dm, time_s, 20, width_s)
    floating = float_snr(sky, plan.runs)
    ideal = [floating[round(1000 * time_s) - 64 :][:128].max() for time_s in times_s]
    found = search(to_bytes(sky), plan, refine=False).candidates
    assert len(found) == len(times_s)
    ratio = sum(one.snr for one in found) / sum(ideal)
    print(f"DM {dm}, {1000 * width_s:g} ms: {ratio:.3f} of the floating-point S/N")
    assert 0.97 < ratio < 1.02


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (0, 2))])
def test_a_faint_burst_survives_interference(seed):
    plan = plan_for(CRAFT, dm_min=10, dm_max=500, epsilon=1.492, spacing_width_s=0)
    sky = with_burst(noise(CRAFT, 8000, seed), CRAFT, (150, 300, 450)[seed], 2.5, 12, 0.004)
    (clean,) = search(to_bytes(sky), plan).candidates
    found = unflagged(search(with_interference(sky, CRAFT, seed), plan))[0]
    print(f"S/N {found.snr:.1f} in interference, {found.snr / clean.snr:.2f} of the clean S/N")
    assert found.time_s == pytest.approx(2.5, abs=0.015)
    assert found.dm == pytest.approx(clean.dm, abs=6) and found.snr >= 0.85 * clean.snr


def test_a_faint_burst_survives_in_a_parkes_recording(recordings):
    recording = open_recording(recordings / "parkes_8bit.fil")
    band, samples = recording.band, recording.read(0, recording.length)
    plan = plan_for(band, dm_max=80, epsilon=3)
    sigmas = samples.std(axis=0)
    burst = with_burst(np.zeros(samples.shape), band, 50, 0.9, 12, 0.002)
    cleans = [search(noise(band, len(samples), seed) + burst, plan) for seed in range(3)]
    clean = np.mean([result.candidates[0].snr for result in cleans])
    rounding = np.random.default_rng(0).random(samples.shape)
    injected = np.clip(samples + burst * sigmas + rounding, 0, 255).astype(np.uint8)
    result = search(injected, plan)
    found = unflagged(result)[0]
    print(f"Parkes: S/N {found.snr:.1f} against {clean:.1f}, {len(result.candidates)} row(s)")
    assert found.time_s == pytest.approx(0.9, abs=0.003) and found.dm == pytest.approx(50, abs=1)
    assert found.snr == pytest.approx(clean, rel=0.15) and len(result.candidates) == 1


def test_most_of_a_faint_pulsars_pulses_are_found(recordings):
    found = tardis.search(recordings / "tutorial.fil", dm_max=100)
    in_phase = [one for one in found if abs(one.time_s % 0.25 - 0.125) < 0.01]
    print(f"tutorial.fil: {len(in_phase)} of {len(found)} rows at the pulsar's phase")
    assert len(found) == len(in_phase) >= 85


def craft_bursts(plan, snr, count):
    """Of 1 ms at DM 12 to 3000: each one that is found, with its row."""
    random = np.random.default_rng(snr)
    dms = np.sort(12 * 250 ** random.random(count))
    times_s = 2 + 2.5 * np.arange(count) + 0.001 * random.random(count)
    bursts = [
        tardis.Burst(*pair, snr, tardis.Pulse(0.001)) for pair in zip(dms, times_s, strict=True)
    ]
    rows = tardis.search(tardis.simulate(CRAFT, times_s[-1] + 15, bursts, seed=snr), plan)
    pairs = [(bursts[np.abs(times_s - one.time_s).argmin()], one) for one in rows]
    pairs = [(burst, one) for burst, one in pairs if abs(one.dm - burst.dm) < 0.02 * burst.dm + 5]
    assert len(rows) - 1 <= len(dict(pairs)) == len(pairs) and not any(one.flag for one in rows)
    errors = np.array([abs(one.dm - burst.dm) / one.dm_error for burst, one in pairs])
    within = [float(np.mean(errors < sigmas)) for sigmas in (1, 2)]
    print(f"S/N {snr}: the DM is within 1 and 2 errors for {within[0]:.2f} and {within[1]:.2f}")
    assert within == [
        pytest.approx(0.68, abs=1.4 / count**0.5),
        pytest.approx(0.95, abs=0.8 / count**0.5),
    ]
    return [one for _, one in pairs]


@pytest.mark.parametrize("count", [30, pytest.param(400, marks=pytest.mark.slow)])
def test_most_bursts_of_snr_8_are_found(craft_plan, count):
    share = len(craft_bursts(craft_plan, 8, count)) / count
    print(f"S/N 8: {share:.2f} found")
    assert share >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "least"), [(4, 0.7), (8, 0.75)])
def test_the_survey_of_108_beams_finds_most_bursts_of_snr_8(surveys, bits, least):
    survey = tardis.load_survey(surveys / "craft-108.toml")
    survey = replace(survey, engine=replace(survey.engine, conditioned_bits=bits))
    share = len(craft_bursts(tardis.make_plan(survey), 8, 400)) / 400
    print(f"S/N 8, craft-108 in {bits} bits: {share:.2f} found")
    assert share >= least


@pytest.mark.parametrize("count", [20, pytest.param(200, marks=pytest.mark.slow)])
def test_bursts_of_snr_30_read_it(craft_plan, count):
    found = craft_bursts(craft_plan, 30, count)
    shares, chain = np.array([(one.snr, one.chain_snr) for one in found]).T / 30
    print(f"S/N 30: mean {shares.mean():.3f}, least {shares.min():.3f}; chain {chain.mean():.3f}")
    assert len(found) == count and 0.96 < shares.mean() < 1.03 and np.mean(shares > 0.9) >= 0.95


def test_bursts_from_a_millisecond_to_half_a_second_read_their_snr(craft_tiers_plan):
    widths_s, dms = np.geomspace(0.001, 0.5, 8), (40, 2500, 100, 1500, 300, 900, 20, 600)
    bursts = [
        tardis.Burst(dm, 5 + 14 * index, 30, tardis.Pulse(width_s))
        for index, (dm, width_s) in enumerate(zip(dms, widths_s, strict=True))
    ]
    rows = tardis.search(tardis.simulate(CRAFT, 120, bursts), craft_tiers_plan)
    rows.sort(key=lambda one: one.time_s)
    print("widths:", *(f"{one.snr / 30:.2f} ({one.chain_snr / 30:.2f})" for one in rows))
    assert [one.time_s for one in rows] == pytest.approx([one.time_s for one in bursts], abs=0.05)
    assert min(one.snr for one in rows) > 0.85 * 30
    assert [one.width_s for one in rows[4:]] == pytest.approx(widths_s[4:], rel=0.2)


@pytest.mark.slow
def test_an_hour_of_craft_noise_gives_a_row_at_most(craft_tiers_plan):
    snrs = []
    for seed in range(6):
        noise_alone = tardis.simulate(CRAFT, 600, seed=100 + seed)
        found = tardis.search(noise_alone, craft_tiers_plan, options=SearchOptions(snr=6.5))
        snrs += [one.snr for one in found]
    print(f"an hour of noise: {np.sort(snrs).round(2)} above 6.5")
    assert sum(snr >= 7 for snr in snrs) <= 1


def every_snr(plan, table, chunks):
    """Blocks of (width, column, trial), through the chain's twins."""
    conditioner = Conditioner(SearchOptions().conditioning(plan.survey.band))
    detector = Detector(table, 1)
    for (sums,) in DirectDedisperser(plan.runs).run(
        conditioner.process(raw)[:, None] for raw in chunks
    ):
        for start in range(0, sums.shape[2] - EPOCH_COLUMNS + 1, 4096):
            yield detector.snr(sums[0, :, start : start + 4096])


@pytest.mark.slow
def test_ten_minutes_of_craft_noise(craft_plan):
    skipped = SETTLING_SPECTRA + int(craft_plan.runs.delays.max())
    chunks = simulate(CRAFT, skipped + 600_000, [], seed=1)
    squares, strongest, columns, start = 0.0, 0.0, 0, 0
    for snr in every_snr(
        craft_plan, calibrate(craft_plan.runs, Conditioning(craft_plan.runs.channels)), chunks
    ):
        strongest = max(strongest, snr.max())
        if start >= skipped:
            squares, columns = squares + (snr**2).sum(axis=1, dtype=float), columns + snr.shape[1]
        start += snr.shape[1]
    variance = squares / columns
    print(f"strongest {strongest:.2f}; variance {variance.min():.3f} to {variance.max():.3f}")
    # Noise sometimes speeds up a trial's running mean, which then removes some from wide boxcars.
    assert strongest < 7.5 and 0.92 < variance.min() < variance.max() < 1.05


@pytest.mark.slow
def test_variance_from_the_first_samples_to_the_last():
    plan, spectra, files = plan_for(COARSE, dms=(0.0, 30.0, 300.0)), 5120, 1000
    runs, table = plan.runs, calibrate(plan.runs, Conditioning(plan.runs.channels))
    squares = 0.0
    for seed in range(files):
        recording = ArrayRecording(to_bytes(noise(COARSE, spectra, seed)), COARSE)
        feed = Feed(recording, Conditioning(COARSE.channels))
        chunks = [
            *feed.lead_in.chunks(),
            *feed.chunks(),
            np.zeros((23 * EPOCH_COLUMNS, 64), np.uint8),
        ]
        squares += np.concatenate(list(every_snr(plan, table, chunks)), axis=1) ** 2 / files
    starts, ends = [], []
    for lane, width in enumerate(WIDTHS):
        for trial, delay in enumerate(runs.delays):
            variance = squares[lane, SETTLING_SPECTRA + delay + width - 1 :, trial][:spectra]
            share = np.array([recorded_fraction(runs, trial, width, n) for n in range(900, 0, -1)])
            starts.append(variance[:512].mean())
            ends.append((variance[-900:] / share)[share > 0.1].mean())
    print(f"start {min(starts):.3f} to {max(starts):.3f}; end {min(ends):.3f} to {max(ends):.3f}")
    assert 0.91 < min(starts + ends) < max(starts + ends) < 1.05
