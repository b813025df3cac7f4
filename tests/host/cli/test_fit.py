"""`fit`, on bursts from a generator that shares no code with it."""

import json

import numpy as np
import pytest

from support.commands import run
from support.drawn_bursts import drawn
from support.skies import noise, to_bytes
from tardis_host.outputs import fit_plot
from tardis_host.recordings import open_recording
from tardis_host.recordings.sigproc.writer import write_filterbank
from tardis_model.survey.band import Band

BAND, SPECTRA = Band(1200, 1600, 64, 0.0005), 4000


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Gives the values. It draws no plot unless asked, since that takes longer than a fit."""
    plot = fit_plot.fit_plot

    def fitted(samples, *words, band=BAND, is_plotted=False, status=0, **header):
        monkeypatch.setattr(fit_plot, "fit_plot", plot if is_plotted else lambda *_: b"")
        bits, path = 8 * samples.itemsize, tmp_path / "in.fil"
        write_filterbank(path, band, bits, [samples.view(f"u{bits // 8}")], **header)
        assert run("fit", path, *words, "-o", tmp_path / "out") == status
        return status or json.loads((tmp_path / "out" / "fit.json").read_text())

    return fitted


def one_burst(snr=40, seed=0, **more):
    return noise(BAND, SPECTRA, seed) + drawn(BAND, SPECTRA, 0.8002, 200, 0.002, snr, **more)


def assert_near(values, name, truth, unit="_s"):
    assert values[name + unit] == pytest.approx(truth, abs=3.5 * values[f"{name}_error{unit}"])


@pytest.mark.parametrize(
    "words", [("--dm=128",), pytest.param(("--dm=113", "--fix-dm"), marks=pytest.mark.slow)]
)
def test_components_that_drift_are_parted_at_their_own_dm(fit, words):
    data, times_s = noise(BAND, SPECTRA), 0.8 + 0.005 * np.arange(4)
    for n, time_s in enumerate(times_s):
        gains = np.exp(-(((BAND.centres_mhz - 1520 + 70 * n) / 60) ** 2))
        data += drawn(BAND, SPECTRA, time_s, 113, 0.002, 30, gains=gains)
    values = fit(to_bytes(data), "--time=0.8", *words)
    assert (values["scattering_s"], values["fit_warning"], values["bin_s"]) == (0, "", 0.0005)
    if "--fix-dm" in words:
        assert (values["dm"], values["dm_error"]) == (113, None)
    else:
        assert_near(values, "dm", 113, "")
        assert values["dm_error"] < 0.5
    for n, (one, time_s) in enumerate(zip(values["components"], times_s, strict=True)):
        assert_near(one, "time", time_s)
        assert_near(one, "width", 0.002)
        assert one["low_mhz"] < 1520 - 70 * n < one["high_mhz"] < one["low_mhz"] + 200


def test_a_close_pair_is_not_called_scattering_and_one_pulse_fits_it_poorly(fit):
    samples = to_bytes(one_burst(60) + drawn(BAND, SPECTRA, 0.8052, 200, 0.002, 30))
    values = fit(samples, "--time=0.81", "--dm=200", "--fix-dm")
    assert (values["dm"], values["dm_error"]) == (200, None)
    assert (values["scattering_s"], values["fit_warning"]) == (0, "")
    fractions = [one["fluence_fraction"] for one in values["components"]]
    assert fractions == pytest.approx([2 / 3, 1 / 3], abs=0.03)
    assert fit(samples, "--time=0.81", "--dm=203", "--components=1")["fit_warning"] == "poor fit"


@pytest.mark.parametrize("count", [1, pytest.param(40, marks=pytest.mark.slow)])
def test_a_tail_is_measured_under_a_sloping_and_scintillating_spectrum(fit, count):
    gains = np.random.default_rng(0).exponential(size=64) * (BAND.centres_mhz / 1400) ** -3
    sigmas = []
    for seed in range(count):
        data = one_burst(150, seed, tail_s=0.006, gains=gains).astype("f4")
        values = fit(data, "--time=0.8", "--dm=201")
        (values_of_one,) = values["components"]
        values |= values_of_one
        truths = {"time_s": 0.8002, "dm": 200, "width_s": 0.002, "scattering_s": 0.006}
        errors = "time_error_s", "dm_error", "width_error_s", "scattering_error_s"
        sigmas.append(
            [(values[a] - b) / values[c] for (a, b), c in zip(truths.items(), errors, strict=True)]
        )
    print("\nin errors: mean", np.mean(sigmas, 0).round(2), "σ", np.std(sigmas, 0).round(2))
    assert np.abs(np.mean(sigmas, 0)).max() < 0.5 + 3 / np.sqrt(count)
    assert np.std(sigmas, 0).max() < 1.5 and values["scattering_error_s"] < 0.03 * 0.006


def test_channels_that_were_dedispersed_within_themselves_are_noticed(fit):
    values = fit(to_bytes(one_burst(is_smeared=False)), "--time=0.8", "--dm=200")
    assert values["smear"] == 0
    assert_near(*values["components"], "width", 0.002)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_the_cutouts_hold_the_burst_at_its_time(fit, tmp_path, dtype):
    samples = to_bytes(one_burst(gains=np.arange(64) < 32)).astype(dtype)
    (mask := tmp_path / "mask").write_text("60-61\n")
    fit(samples, "--time=0.8", "--dm=200", "--mask", mask, tstart=60_000.0, source_name="R1")
    raw = open_recording(tmp_path / "out" / "burst.fil")
    first = round((raw.start_mjd - 60_000) * 86_400 / BAND.sample_s)
    assert (raw.band, raw.source_name) == (BAND, "R1") and first == pytest.approx(600, abs=5)
    assert raw.length * BAND.sample_s == pytest.approx(1 + BAND.sweep_s(200), abs=0.001)
    np.testing.assert_array_equal(raw.read(0, raw.length), samples[first : first + raw.length])

    stored = np.load(tmp_path / "out" / "burst.npz", allow_pickle=True)
    data, about, guess = (
        stored["data_full"],
        stored["metadata"].item(),
        stored["burst_parameters"].item(),
    )
    assert about["bad_chans"] == [2, 3] and data.shape == (about["num_freq"], about["num_time"])
    assert data[4:32].std() == pytest.approx(1, abs=0.05)
    (arrival_s,) = guess["arrival_time"]
    assert data[32:].sum(axis=0).argmax() == pytest.approx(arrival_s / about["res_time"], abs=1)
    at_middle_s = (about["times_bin0"] - 60_000) * 86_400 + arrival_s
    assert at_middle_s == pytest.approx(0.8002 + BAND.delay_s(200, 1400.0), abs=0.0005)


def test_the_plot_shows_the_burst_and_a_residual_of_noise(fit, tmp_path, monkeypatch):
    figures, png = [], fit_plot.png
    monkeypatch.setattr(fit_plot, "png", lambda figure: figures.append(figure) or png(figure))
    fit(to_bytes(one_burst(80)), "--time=0.8", "--dm=200", is_plotted=True)
    assert (tmp_path / "out" / "fit.png").read_bytes().startswith(b"\x89PNG")
    shown = {one.get_label(): one.collections[0] for one in figures[0].axes if one.collections}
    data, model, residual = (shown[name].get_array() for name in ("Data", "Model", "Residual"))
    assert min(data.max(), model.max()) > 4 and residual.std() == pytest.approx(1, abs=0.05)
    times_s, freqs_mhz = shown["Sweep"].get_coordinates().data.transpose(2, 0, 1)
    peaks_s = times_s[0, shown["Sweep"].get_array().argmax(axis=1)]
    assert np.median(np.abs(peaks_s - 0.8 - BAND.delay_s(200, freqs_mhz[:-1, 0]))) < 0.004


@pytest.mark.parametrize(
    ("channels", "spectra", "dm"), [(1100, 600, 30), (4, 2000, 3), (64, 120, 0)]
)
def test_odd_sizes(fit, channels, spectra, dm):
    band, time_s = Band(1200, 1600, channels, 0.0005), spectra * 0.0002
    data = noise(band, spectra) + drawn(band, spectra, time_s, dm, 0.002, 25)
    values = fit(to_bytes(data), f"--time={time_s}", f"--dm={dm}", band=band)
    assert_near(*values["components"], "time", time_s)
    assert values["snr"] == pytest.approx(25, rel=0.2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--time=1.4", "--dm=200"), "there is no burst"),
        (("--time=3", "--dm=200"), "lasts 2 s"),
        (("--time=1", "--dm=1e9"), "check --dm"),
        (("--time=0.8", "--dm=200", "--components=9"), "--components 8"),
        (("--time=0.8", "--dm=200", "--window=9"), "shorter --window"),
    ],
)
def test_a_bad_request_is_explained_and_writes_nothing(fit, tmp_path, capsys, words, cause):
    fit(to_bytes(one_burst()), *words, status=1)
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_its_own_cutout_is_not_overwritten(tmp_path, capsys):
    write_filterbank(path := tmp_path / "burst.fil", BAND, 8, [to_bytes(one_burst())])
    assert run("fit", path, "--time=0.8", "--dm=200", "-o", tmp_path) == 1
    assert "is one of the inputs" in capsys.readouterr().err


def test_frb_180417(recordings, tmp_path):
    path = recordings / "askap_frb180417_beam28.fil"
    assert run("fit", path, "--time=2", "--dm=470", "-o", tmp_path) == 0
    values = json.loads((tmp_path / "fit.json").read_text())
    assert values["dm"] == pytest.approx(474.8, abs=0.5)  # Agarwal et al. 2019
    assert len(values["components"]) == 1 and not values["fit_warning"]
