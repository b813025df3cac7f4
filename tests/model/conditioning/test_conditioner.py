import numpy as np
import pytest

from support.detection_cases import shifting_spectra, troubled_spectra
from tardis_model.conditioning.conditioner import (
    SETTLING_SPECTRA,
    Conditioner,
    Conditioning,
)
from tardis_model.conditioning.scale import BYTES

CHANNELS = 48


def settled(sky, level=100, sigma=10, full_scale=255, **settings):
    """The output in σ, and the conditioner, after it has settled on other noise."""
    lead_in = np.random.default_rng(9).standard_normal((SETTLING_SPECTRA, CHANNELS))
    raw = np.rint(np.concatenate([lead_in, sky]) * sigma + level).clip(0, full_scale)
    conditioner = Conditioner(Conditioning(CHANNELS, **settings))
    out = conditioner.process(raw.astype(np.uint16))[SETTLING_SPECTRA:]
    return (out.astype(float) - BYTES.baseline) / BYTES.sigma, conditioner


@pytest.fixture
def sky():
    return np.random.default_rng(0).standard_normal((3000, CHANNELS))


@pytest.mark.parametrize(
    "depth",
    [(0.5, 1, 1), (1.5, 1, 3), (128, 16, 255), (60_000, 2, 65_535), (30_000, 7000, 65_535)],
)
def test_any_depth_comes_out_with_the_same_mean_and_noise(sky, depth):
    out, conditioner = settled(sky, *depth)
    assert conditioner.active.all()
    assert np.abs(out.mean(axis=0)).max() < 0.1
    assert out.std() == pytest.approx(1, abs=0.01)
    assert np.corrcoef(out.ravel(), sky.ravel())[0, 1] > 0.79


@pytest.mark.parametrize("spectra", [troubled_spectra, shifting_spectra])
def test_chunking_changes_nothing(spectra):
    rng = np.random.default_rng(1)
    raw = spectra(rng, 3000, CHANNELS)
    settings = Conditioning(CHANNELS, clip_spectra=4)
    whole, pieces = Conditioner(settings), Conditioner(settings)
    cuts = np.union1d(rng.integers(1750, size=50), np.arange(1750, 3000, 2))
    joined = np.concatenate([pieces.process(piece) for piece in np.split(raw, cuts)])
    np.testing.assert_array_equal(joined, whole.process(raw))
    assert pieces.clipped_spectra == whole.clipped_spectra > 4


def test_bad_channels_contribute_nothing_and_the_rest_make_up_the_noise(sky):
    sky[:, 1], sky[:, 2], sky[:, 3] = -100, 0.3, 100
    sky[:, 4] += 3 * np.sin(np.arange(len(sky)) / 20)
    sky[::40, 5] += 12
    out, conditioner = settled(sky, mask=(6, 7))
    assert np.flatnonzero(~conditioner.active).tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert not out[:, 6:8].any() and not out[128:, 1:4].any() and not out[640:, 4:6].any()
    assert out[640:].sum(axis=1).std() == pytest.approx(np.sqrt(CHANNELS), rel=0.04)


def test_a_channel_is_unmasked_when_its_fault_ends(sky):
    sky[:600, 0] = -100
    out, conditioner = settled(sky)
    assert conditioner.active.all()
    assert out[1500:, 0].std() == pytest.approx(1, abs=0.1)


def test_dropped_spectra_are_skipped_as_if_they_had_never_come(sky):
    holed = np.insert(sky, [1000] * 777, -100, axis=0)
    out, conditioner = settled(holed)
    assert conditioner.dropped_spectra == 777 and not out[1000:1777].any()
    np.testing.assert_array_equal(np.delete(out, np.s_[1000:1777], axis=0), settled(sky)[0])


def test_padding_is_skipped_like_dropped_spectra(sky):
    out, conditioner = settled(np.insert(sky, [1000] * 100, 0, axis=0), clip_spectra=6)
    assert conditioner.dropped_spectra == 99 and not out[1001:1100].any()
    assert conditioner.active_spectra.min() == settled(sky)[1].active_spectra.min() + 1


def test_a_broadband_impulse_is_clipped_to_four_sigmas_and_then_taken_out(sky):
    sky[100:120] += 2
    sky[50:60, : CHANNELS // 2] += 10
    sky[52:62, CHANNELS // 2 :] += 10  # a sweep, though it has power across the whole band
    out, conditioner = settled(sky, clip_spectra=6)
    band = out.mean(axis=1) * np.sqrt(CHANNELS)
    assert band[100:106] == pytest.approx(4, abs=0.3) and out[100:106].std() < 0.1
    assert abs(band[106:120].mean()) < 0.5 and np.abs(band[106:120]).max() < 3
    assert np.corrcoef(out[106:120].ravel(), sky[106:120].ravel())[0, 1] > 0.95
    assert conditioner.clipped_spectra == 6 and out[52:60].mean() > 9


def _stepped(level=0.0, gain=1.0, uneven=0.0):
    pattern = np.random.default_rng(5).standard_normal(CHANNELS)
    return lambda sky, time: np.where(time < 1000, sky, sky * gain + level + uneven * pattern)


@pytest.mark.parametrize("slowness", [0, 1])
@pytest.mark.parametrize(
    "change",
    [
        *(_stepped(level) for level in (0.5, 2, 9, 200, -0.5, -2, -5, -50)),
        *(_stepped(gain=gain) for gain in (1.4, 2, 4, 0.7, 0.25)),
        *(_stepped(100, 2, 10), _stepped(-50, 0.5, 5), _stepped(uneven=3)),
    ],
)
def test_the_band_recovers_soon_after_a_common_change(sky, change, slowness):
    changed = change(sky, np.arange(len(sky))[:, None])
    out, conditioner = settled(changed, 20_000, 100, 65_535, clip_spectra=6, slowness=slowness)
    after = out[1300:1800]
    assert out[1000:].reshape(-1, 40, CHANNELS).any(axis=1).mean(axis=1)[4:].min() > 0.8
    assert np.corrcoef(after.ravel(), sky[1300:1800].ravel())[0, 1] > 0.9
    assert after.std() == pytest.approx(1, abs=0.12)
    # With slow means, a small step is a wide burst until it has lasted too long for one.
    assert abs(out[2500:].mean() if slowness else after.mean()) < 0.1
    assert conditioner.upset_spectra <= 300


@pytest.mark.parametrize("period", [130, 250, 1000])
@pytest.mark.parametrize("height", [1, 10])
def test_a_switched_diode_masks_next_to_nothing(sky, period, height):
    sky = np.tile(sky, (2, 1))
    diode = height * (np.arange(len(sky)) % period < period / 2)
    out, conditioner = settled(sky + diode[:, None], 5000, 100, 65_535, clip_spectra=6)
    assert conditioner.active.mean() > 0.85
    assert np.corrcoef(out.ravel(), sky.ravel())[0, 1] > 0.8


@pytest.mark.parametrize(("period", "sweep"), [(250, 100), (100, 500), (170, 30)])
def test_a_bright_pulsar_masks_next_to_nothing_but_interference_still_does(period, sweep):
    time = np.arange(14_000)[:, None]
    sky = np.random.default_rng(0).standard_normal((len(time), CHANNELS))
    sky += 5 * ((time - np.linspace(0, sweep, CHANNELS)) % period < 10)
    sky[5000:, 7] += 8 * np.sin(time[5000:, 0] / 20)
    conditioner = Conditioner(Conditioning(CHANNELS, clip_spectra=6))
    conditioner.process(np.rint(5000 + 100 * sky[:SETTLING_SPECTRA]).astype(np.uint16))
    assert conditioner.active.mean() > 0.9
    conditioner.process(np.rint(5000 + 100 * sky[SETTLING_SPECTRA:]).astype(np.uint16))
    searched = conditioner.active_spectra / conditioner.active_spectra.max()
    assert searched[7] < 0.9 and np.delete(searched, 7).mean() > 0.97


def test_a_bright_burst_passes_whole_and_leaves_no_trace(sky):
    burst = np.zeros_like(sky)
    for channel in range(CHANNELS):
        burst[500 + 8 * channel :, channel][:40] = 12
    out, conditioner = settled(sky + burst, clip_spectra=50)
    change = out - settled(sky)[0]
    assert conditioner.active.all() and not conditioner.clipped_spectra
    assert change[burst > 0].mean() == pytest.approx(12, rel=0.02)
    assert np.abs(change[1200:].mean()) < 0.01 and change[1200:].std() < 0.1


@pytest.mark.parametrize("masked", [0, 24, 38])
def test_noise_is_neither_clipped_nor_followed_whatever_is_masked(sky, masked):
    _, conditioner = settled(np.tile(sky, (2, 1)), clip_spectra=6, mask=tuple(range(masked)))
    assert conditioner.clipped_spectra == conditioner.followed_spectra == 0


def test_zero_dm_removes_the_common_mode(sky):
    shared = 0.5 * np.random.default_rng(2).standard_normal((len(sky), 1))
    spreads = [settled(sky + shared, zero_dm=on)[0].mean(axis=1).std() for on in (False, True)]
    assert spreads[0] > 0.4 and spreads[1] < 0.02
