import numpy as np
import pytest

from support.recording_files import whole, write_fil
from tardis_host.recordings import open_recording
from tardis_host.recordings.injected import Injected, Injection
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

BAND = Band(1200.0, 1456.0, 256, 0.001)
NOISE = np.random.default_rng(0).standard_normal((2000, 256))
GAINS = np.linspace(3, 20, 256)
BURST = Injection(300, 0.5, 20, Pulse(0.01, profile="gaussian"), 1200, 1456)


def added(tmp_path, values, bits, burst=BURST):
    original = open_recording(write_fil(tmp_path / "a.fil", values, bits, band=BAND))
    injected = Injected(original, [burst])
    assert np.array_equal(np.concatenate(list(injected.chunks(77))), whole(injected))
    return whole(injected).astype(float) - whole(original)


@pytest.mark.parametrize(
    ("values", "bits"),
    [
        (NOISE > 0, 1),
        (np.clip(np.floor(NOISE + 2), 0, 3), 2),
        (255 * (NOISE > 0), 8),
        (np.rint(128 + GAINS * NOISE), 8),
        (1e-6 * GAINS * NOISE, 32),
    ],
    ids=["1 bit", "2 bits", "1 bit widened", "8 bits", "floats"],
)
def test_a_burst_has_its_snr_at_any_depth(tmp_path, values, bits):
    sigmas = added(tmp_path, values, bits) / values.std(axis=0)
    centres = 0.5 + (BAND.centres_mhz**-2 - 1456.0**-2) * 300 / 2.41e-4
    template = 0.5 ** (((np.arange(2000)[:, None] + 0.5) / 1e3 - centres) / 0.005) ** 2
    assert (sigmas * template).sum() / np.linalg.norm(template) == pytest.approx(20, rel=0.08)


def test_a_burst_keeps_to_its_band_and_has_its_tail(tmp_path):
    pulse = Pulse(0.001, scattering_s=0.02, scattering_mhz=1400.5, profile="gaussian")
    signal = added(tmp_path, NOISE, 32, Injection(0, 0.5, 100, pulse, 1380, 1420))
    assert np.flatnonzero(signal.any(axis=0)).tolist() == list(range(36, 76))
    assert signal[510, 55] / signal[530, 55] == pytest.approx(np.e, rel=0.01)
    assert np.linalg.norm(signal) == pytest.approx(100, rel=0.03)


def test_lost_and_dead_samples_get_no_signal(tmp_path):
    values = np.rint(100 + 10 * NOISE)
    values[520:560], values[600:640, 64:128], values[:, 7] = 0, 0, 50
    signal = added(tmp_path, values, 8)
    assert signal.any() and not signal[values == 0].any() and not signal[:, 7].any()
