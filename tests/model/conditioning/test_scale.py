"""What 4-bit conditioned samples cost, and that their S/N is still calibrated. `-s` prints it."""

import numpy as np
import pytest

from support.engine_cases import joined_tiers
from tardis_model.compiled.conditioner import CompiledConditioner
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.conditioning.scale import BYTES, NIBBLES
from tardis_model.dedispersion.decimation import decimate
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.detection.calibration import calibrate
from tardis_model.detection.detector import Detector
from tardis_model.planning.runs import RunTable

CHANNELS, STEPS, SETTLED = 96, np.array([1, 1, 2, 4, 8]), 16_384
DEPTHS = {8: (100, 12, 255), 2: (1.5, 1, 3), 1: (0.5, 1, 1)}


def recorded(depth, spectra):
    level, sigma, most = DEPTHS[depth]
    sky = np.random.default_rng(depth).standard_normal((spectra, CHANNELS), np.float32)
    return np.clip(np.rint(level + sigma * sky), 0, most).astype(np.uint8)


def conditioned(raw, bits, mask=()):
    settings = Conditioning(CHANNELS, mask=mask, slowness=2, bits=bits)
    return CompiledConditioner(settings).process(raw), settings


@pytest.mark.parametrize("depth", DEPTHS)
def test_a_faint_burst_keeps_97_percent_of_its_snr_in_every_tier(depth):
    """That fraction is the correlation of the two depths' samples."""
    raw = recorded(depth, 2 * SETTLED)
    fine, coarse = (conditioned(raw, bits)[0][SETTLED:] for bits in (8, 4))
    assert coarse.mean() == pytest.approx(NIBBLES.baseline, abs=0.01)
    for step in (1, 2, 4, 8, 16):
        pair = decimate(fine, step, BYTES).ravel(), decimate(coarse, step, NIBBLES).ravel()
        print(f"{depth}-bit data, step {step}: {(share := np.corrcoef(pair)[0, 1]):.3f}")
        assert share > 0.97


def noise_snr(raw, bits, masked):
    """The rms of each (width, trial)."""
    trial, channel = np.indices((len(STEPS), CHANNELS)).reshape(2, -1)
    rows = [trial, channel, channel * STEPS[trial], (1 + (trial > 0)) * STEPS[trial]]
    runs = RunTable.from_rows(len(STEPS), CHANNELS, np.column_stack(rows), STEPS)
    samples, settings = conditioned(raw, bits, tuple(range(masked)))
    table, found = calibrate(runs, settings), []
    tiers = joined_tiers(DirectDedisperser(runs, 1, settings.scale), [samples[:, None]])
    for tier, sums in zip(runs.tiers, tiers, strict=True):
        snr = Detector(table.of(tier.trials), 1).snr(sums[0])[:, SETTLED // tier.step :]
        found.append(np.sqrt((snr**2).mean(axis=1)))
    return np.hstack(found)


@pytest.mark.parametrize(
    ("depth", "masked", "least"),
    [(8, 0, 0.98), (2, 0, 0.97), (1, 0, 0.97), (8, 24, 0.95), (8, 48, 0.89)],
)
def test_noise_has_unit_snr_and_a_wide_mask_only_lowers_it(depth, masked, least):
    """The wide boxcars have few independent values, so they are held to what bytes give."""
    raw = recorded(depth, 150_000)
    fine, coarse = (noise_snr(raw, bits, masked) for bits in (8, 4))
    print(f"{depth}-bit data, {masked} masked: {coarse[0]}, and {fine[0]} in bytes")
    assert least < coarse[0].min() and coarse[0].max() < 1.015
    # With 1-bit data the coarsest tier's running mean speeds up, and lowers wide boxcars.
    excess = coarse / coarse[0] - fine / fine[0]
    assert -(0.15 if depth == 1 else 0.05) < excess.min() and excess.max() < 0.05
