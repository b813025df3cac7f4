import numpy as np
import pytest

from support.detection_cases import sort_events
from support.engine_cases import joined, random_runs
from support.float_search import boxcar_weights
from support.skies import COARSE, noise, plan_for, to_bytes
from tardis_model.conditioning.conditioner import Conditioner, Conditioning
from tardis_model.conditioning.scale import BYTES
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.detection import calibration
from tardis_model.detection.calibration import calibrate, recorded_fraction
from tardis_model.detection.detector import WIDTHS, Detector
from tardis_model.detection.events import SNR_UNIT
from tardis_model.planning.runs import RunTable

ONE_SAMPLE_EACH = RunTable.from_rows(1, 256, [(0, channel, 0, 1) for channel in range(256)])


def sums_of(series):
    """What ONE_SAMPLE_EACH sums to, for a series in σ."""
    return np.rint(256 * BYTES.baseline + 16 * BYTES.sigma * series).astype(np.int64)[None]


def detect(series, snr=7):
    return Detector(
        calibrate(ONE_SAMPLE_EACH, Conditioning(ONE_SAMPLE_EACH.channels)), snr * SNR_UNIT
    ).process(sums_of(series))


def test_autocorrelation_counts_runs_that_share_a_channel():
    runs = random_runs(np.random.default_rng(0), trials=12, channels=5)
    assert len(np.unique(runs.rows[:, :2], axis=0)) < len(runs)
    every_lag = calibration._own_overlaps(runs, np.eye(64, 4096)).T
    for trial, found in enumerate(every_lag):
        weights = boxcar_weights(runs, trial, 1)
        direct = sum(np.correlate(one, one, "full") for one in weights.T)[len(weights) - 1 :]
        np.testing.assert_array_equal(found, np.pad(direct, (0, len(found) - len(direct))))


def test_recorded_share_is_the_variance_before_the_end():
    runs = plan_for(COARSE, dms=(300.0,)).runs
    for width, recorded in ((1, 100), (12, 700), (64, 1340), (3, 5000)):
        squares = boxcar_weights(runs, 0, width) ** 2
        expected = squares[:recorded].sum() / squares.sum()
        assert recorded_fraction(runs, 0, width, recorded) == pytest.approx(expected)


@pytest.mark.parametrize("zero_dm", [False, True])
def test_snr_has_unit_variance_for_every_trial_and_width(zero_dm):
    runs = plan_for(COARSE, dms=(5.0, 30.0, 200.0) if zero_dm else (0.0, 15.0, 400.0)).runs
    settings = Conditioning(COARSE.channels, zero_dm=zero_dm, mask=(3, 20, 21, 40, 41, 60))
    samples = Conditioner(settings).process(to_bytes(noise(COARSE, 250_000)))
    sums = joined(DirectDedisperser(runs), [samples[:, None]])
    snr = Detector(calibrate(runs, Conditioning(runs.channels, zero_dm=zero_dm)), 1).snr(sums[0])[
        :, 6000:
    ]
    assert np.abs(snr.mean(axis=1)).max() < 0.05
    assert np.abs(snr.var(axis=1) - 1).max() < 0.05


def test_noise_that_is_redder_than_predicted_is_measured():
    rng = np.random.default_rng(1)
    red = np.convolve(rng.standard_normal(60_000), np.ones(40), "same") / 10
    series = rng.standard_normal(len(red)) + red
    snr = Detector(calibrate(ONE_SAMPLE_EACH, Conditioning(ONE_SAMPLE_EACH.channels)), 1).snr(
        sums_of(series)
    )[:, 10_000:]
    assert np.convolve(series, np.ones(64)).std() / 8 > 3
    assert snr.std(axis=1) == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize("width", WIDTHS)
def test_a_pulse_is_one_peak_wherever_it_falls(width):
    for end in (255, 256, 257, 263, 271, 272):
        series = np.zeros(512)
        series[end + 1 - width : end + 1] = 12 / np.sqrt(width)
        events = detect(series)
        best = np.sort(events, order="snr")[-1]
        assert (best["column"], best["width"]) == (end, width)
        assert len(events) <= 2  # one from the narrow boxcars and one from the wide


def test_a_bright_pulse_does_not_dim_the_next():
    series = np.random.default_rng(2).standard_normal(6000)
    series[4300] = 15
    alone = detect(series)
    series[4000] = 900
    after = detect(series)
    assert after[after["column"] == 4300]["snr"] == pytest.approx(alone["snr"].max(), rel=0.02)


@pytest.mark.parametrize("snr", [6, 11, 120])
@pytest.mark.parametrize(("period", "width"), [(250, 12), (40, 4), (160, 16)])
def test_a_pulsar_does_not_raise_the_noise(snr, period, width):
    time = np.arange(30_000)
    pulses = snr / np.sqrt(width) * (time % period < width)
    series = np.random.default_rng(4).standard_normal(len(time)) + pulses - pulses.mean()
    table = calibrate(ONE_SAMPLE_EACH, Conditioning(ONE_SAMPLE_EACH.channels))
    read = Detector(table, 1).snr(sums_of(series))[WIDTHS.index(width), :, 0]
    ends = time[10_000:29_000][time[10_000:29_000] % period == width - 1]
    assert read[ends].mean() > 0.9 * snr * (1 - width / period)


def test_chunking_changes_nothing():
    rng = np.random.default_rng(3)
    series = 2 * rng.standard_normal(5000)
    detector = Detector(
        calibrate(ONE_SAMPLE_EACH, Conditioning(ONE_SAMPLE_EACH.channels)), 3 * SNR_UNIT
    )
    pieces = np.split(sums_of(series), np.sort(rng.integers(5000, size=200)), axis=1)
    joined = np.concatenate([detector.process(piece) for piece in pieces])
    assert len(joined) > 50
    np.testing.assert_array_equal(sort_events(joined), sort_events(detect(series, 3)))
