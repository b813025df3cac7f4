"""The matched filter against the model's own cells, and the samples that it is given."""

import numpy as np
import pytest

from support.skies import COARSE, noise, to_bytes
from tardis_host.candidates.refinement.cutout import Cutout, gather
from tardis_host.candidates.refinement.levelling import levelled
from tardis_host.candidates.refinement.shape import Shape
from tardis_host.conditioning.feed import Feed
from tardis_host.recordings import ArrayRecording
from tardis_host.recordings.blocks import BeamSpectra
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.planning.cells import pulse_cells
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse


def feed_of(samples, band):
    return BeamSpectra(Feed(ArrayRecording(samples, band), Conditioning(band.channels)), 0)


def patch_of(feed, shape, step=0):
    gather([cutout := Cutout(shape, 1024, step)], feed)
    return levelled(cutout, shape, 100, np.ones(shape.band.channels, bool))


@pytest.mark.parametrize("step", [1, 7])
def test_a_cutout_holds_the_means_of_the_recorded_spectra(monkeypatch, step):
    monkeypatch.setattr("tardis_host.candidates.refinement.cutout._CHUNK_SAMPLES", 100 * 64)
    samples = to_bytes(noise(COARSE, 900))
    samples[300:310], samples[490:520] = 0, samples[489]
    cutouts = [Cutout(Shape(COARSE, time, 90, 2, range(64)), 64, step) for time in (5, 290, 700)]
    gather(cutouts, feed_of(samples, COARSE))
    padded = np.pad(samples.astype(float), ((1000, 1000), (0, 0)), constant_values=np.nan)
    padded[1300:1310] = padded[1490:1520] = np.nan
    for cutout in cutouts:
        means, fractions = cutout.recorded
        for channel, start in enumerate(cutout.starts):
            bins = padded[1000 + start * step :, channel][: 64 * step].reshape(64, step)
            enough = np.isfinite(bins).any(axis=1)
            np.testing.assert_allclose(fractions[:, channel], np.isfinite(bins).mean(axis=1), 1e-6)
            np.testing.assert_allclose(means[enough, channel], np.nanmean(bins[enough], 1), 1e-6)


@pytest.mark.parametrize(
    ("channels", "dm", "pulse", "smear"),
    [
        (64, 3, Pulse(0.001), 1),
        (64, 200, Pulse(0.001), 1),
        (64, 200, Pulse(0.002, profile="gaussian"), 0),
        (64, 50, Pulse(0.02, profile="gaussian"), 1),
        (64, 50, Pulse(0.003, scattering_s=0.008, scattering_mhz=852), 1),
        (1100, 100, Pulse(0.006), 1),
    ],
)
def test_it_reads_the_snr_of_the_models_own_filter(channels, dm, pulse, smear):
    band = Band(700, 1004, channels, 0.001)
    channel, sample, energy = pulse_cells(band, pulse, dm, 1.5003, smear)
    sky = noise(band, 3500)
    sky[sample, channel] += 200 * energy / np.linalg.norm(energy)
    time, is_square = 1000 * (1.5003 + pulse.centre_s), pulse.profile == "rectangular"
    sizes = 1000 * pulse.width_s, range(channels), 1000 * pulse.scattering_s
    shape = Shape(band, time, dm, *sizes, smear, is_square)
    feed = feed_of(np.rint(5000 + 50 * sky).astype(np.uint16), band)
    assert patch_of(feed, shape).snr(shape) == pytest.approx(198, rel=0.03)


@pytest.mark.parametrize("redness", [0, 0.4])
def test_its_snr_has_unit_variance_in_white_noise_and_in_red(redness):
    sky = noise(COARSE, 30_000)
    shared = np.convolve(np.random.default_rng(1).standard_normal(len(sky)), np.ones(25), "same")
    feed = feed_of(to_bytes(sky + redness * shared[:, None] / 5), COARSE)
    shapes = [Shape(COARSE, time, 2, 8, range(64)) for time in range(1000, 29_000, 200)]
    snrs = [patch_of(feed, shape).snr(shape) for shape in shapes]
    assert np.std(snrs) == pytest.approx(1, abs=0.17) and abs(np.mean(snrs)) < 0.25
