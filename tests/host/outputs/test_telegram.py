"""A burst's dates, flux and Galactic DM, against published values."""

import json
import socket

import numpy as np
import pytest

from support.commands import run
from support.drawn_bursts import drawn
from support.nights import SITE, SURVEY, beams, sky, watched
from support.skies import noise
from tardis_host.inputs.site import Site
from tardis_host.outputs import fit_plot
from tardis_host.recordings.sigproc.writer import write_filterbank
from tardis_host.support import galaxy
from tardis_host.support.arrivals import barycentric_mjd, dispersion_delay_s
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

needs_mwprop = pytest.mark.skipif(not galaxy.is_installed(), reason="needs the galaxy extra")
CTIO = (-70.806789, -30.169283, 2241.9)
# Hipparcos's position, moved by its proper motion from 1991.25 to JD 2458000.
TAU_CETI = (26.02136459 - 26.43 * 1.72105 / 3600 / 0.96156, -15.93955572 + 26.43 * 0.85416 / 3600)


def test_infinite_frequency_agrees_with_frb_200428():
    """Bochenek et al. 2020: 14:34:25.02657 at 1529.267578 MHz, and 24.43627 s at infinity."""
    assert dispersion_delay_s(332.702, 1529.267578) == pytest.approx(25.02657 - 24.43627, abs=2e-5)


def test_the_barycentre_agrees_with_barycorrpy_and_needs_no_network(monkeypatch):
    """Its documented example (Kanodia & Wright 2018) is BJD 2458000.00505211, to 0.9 ms."""
    attempts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **_: attempts.append(args) or [])
    off_s = 86_400 * (barycentric_mjd(57_999.5, TAU_CETI, CTIO) - 57_999.50505211)
    print(f"\n{1e3 * off_s:+.2f} ms")
    assert abs(off_s) < 0.001
    assert abs(barycentric_mjd(70_000, TAU_CETI, CTIO) - 70_000) < 0.007  # beyond every table
    assert not attempts


def test_the_radiometer_equation_agrees_with_frb_140514():
    """FRBCAT's example: S/N 16.1 in 4.096 ms is 0.361 Jy. Parkes can use 340 of its 400 MHz."""
    parkes = Site(gain_k_jy=0.735, tsys_k=28)
    assert 16.1 * parkes.noise_jy(340, 0.004096) == pytest.approx(0.361, rel=0.03)


@needs_mwprop
@pytest.mark.slow
def test_the_galaxys_dm_agrees_with_frbs_121102_and_210303a():
    """Spitler et al. 2014 give 188, and UTMOST's announcement 37.4."""
    with galaxy.Galaxy() as model:
        assert model.dm((82.9946, 33.1479)).result() == pytest.approx(188, abs=1)
        assert model.dm((333.9679, -46.0922)).result() == pytest.approx(37.4, abs=0.1)


def test_a_missing_or_broken_mwprop_is_explained(tmp_path, monkeypatch):
    (tmp_path / "mwprop.py").write_text("raise PermissionError('read-only')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(galaxy, "is_installed", lambda: True)
    with galaxy.Galaxy() as model, pytest.raises(TardisError, match=r"read-only.*may write in"):
        model.dm((1, 1)).result()
    monkeypatch.setattr(galaxy, "is_installed", lambda: False)
    with pytest.raises(TardisError, match=r"tardis-fpga\[galaxy\]"):
        galaxy.Galaxy()


@pytest.mark.parametrize("words", [(), ("--average-time=2", "--average-channels=2")])
def test_fit_gives_back_a_bursts_dates_and_fluence(tmp_path, monkeypatch, capsys, words):
    monkeypatch.setattr(galaxy, "is_installed", lambda: False)
    monkeypatch.setattr(fit_plot, "fit_plot", lambda *_: b"")
    band, sigma_jy = Band(1200, 1600, 64, 0.001), 50 / np.sqrt(2 * 6.25e6 * 0.001)
    burst = drawn(band, 14_000, 12.0, 100, 0.008, 100, gains=(band.centres_mhz / 1400) ** -2)
    samples = np.rint(9000 + 30 * (noise(band, 14_000) + burst)).astype("u2")
    early_s = 12 - 100 / 2.41e-4 / 1600**2  # so that it reaches infinite frequency at noon
    write_filterbank(tmp_path / "a.fil", band, 16, [samples], tstart=57_999.5 - early_s / 86_400)
    place = "longitude_deg = {}\nlatitude_deg = {}\nheight_m = {}".format(*CTIO)
    (site := tmp_path / "site.toml").write_text(f"gain_k_jy = 0.5\ntsys_k = 25\n{place}")
    words += "--time=12", "--dm=100", "--site", site, "--position={},{}".format(*TAU_CETI)
    assert run("fit", tmp_path / "a.fil", *words, "-o", tmp_path) == 0
    values = json.loads((tmp_path / "fit.json").read_text())
    assert values["utc"].startswith("2017-09-03T12:00:00.16") and values["galactic_dm"] is None
    assert abs(values["infinite_mjd"] - 57_999.5) * 86_400 < 3 * values["infinite_error_s"] < 0.003
    assert values["barycentric_mjd"] == pytest.approx(57_999.50505211, abs=0.003 / 86_400)
    fluence = sigma_jy * burst.sum(axis=0).mean()
    assert values["fluence_jy_ms"] == pytest.approx(fluence, rel=0.03)
    assert values["fluence_error_jy_ms"] == pytest.approx(fluence / 100, rel=0.2)
    lowered = 0.92 if "--average-time=2" in words else 1  # by longer samples and more smearing
    peak_jy = lowered * sigma_jy * burst.max(axis=0).mean()
    assert values["peak_flux_jy"] == pytest.approx(peak_jy, rel=0.05)
    assert "Jy ms" in (printed := capsys.readouterr().out) and "tardis-fpga[galaxy]" in printed


@needs_mwprop
def test_watch_triggers_on_the_excess_dm(tmp_path, capsys):
    (site := tmp_path / "site.toml").write_text(SITE)
    data = sky(0, (250, 1, 20), (320, 2, 20), spectra=3000)
    paths = beams(tmp_path, data, src_raj=53158.7, src_dej=330852.5)
    watched(
        tmp_path, *paths, "--voevent", site, "--trigger-excess-dm=100", "--hold-off=0", keep=1e-4
    )
    told = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert [one["trigger"] for one in told] == [False, True]
    assert told[0]["galactic_dm"] == pytest.approx(188, abs=1)
    (event,) = (tmp_path / "out").glob("*.xml")
    assert 'name="mw_dm_limit" value="188' in event.read_text()


def test_watch_needs_a_position_for_the_excess_dm(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(galaxy, "is_installed", lambda: True)
    monkeypatch.setattr(galaxy, "_PROGRAM", "input(); print(30)")
    words = "--survey", SURVEY, "--trigger-excess-dm=0", "-o", tmp_path / "out"
    assert (
        run("watch", *beams(tmp_path, sky(0, spectra=100), src_raj=0.0, src_dej=0.0), *words) == 1
    )
    assert "has no position, for the Galaxy's DM" in capsys.readouterr().err
