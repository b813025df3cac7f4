"""Lists and cut-outs, held to the file that another tool opens, with `your` as that tool."""

import os
from datetime import datetime

import numpy as np
import pytest

from support.candmaker import fetch_rows, made_by_your, pictures
from support.commands import candidates, run
from support.recording_files import MJD, piped, write_fil, write_h5, write_psrfits
from support.skies import noise, to_bytes, with_burst
from tardis_host.outputs import fetch_cutouts
from tardis_model.survey.band import DISPERSION_CONSTANT, Band

BAND = Band(1200.0, 1520.0, 80, 0.001)
DM, TIME_S = 300, 2.3
BYTES = to_bytes(with_burst(noise(BAND, 4000), BAND, DM, TIME_S, snr=40, width_s=0.008))
# The dispersion constant in `your` is 0.014% lower, which would round a few delays the other way.
DM_RATIO = DISPERSION_CONSTANT / 4148.808
HEADER = {"source_name": "B1", "telescope_id": 64, "src_raj": 53036.0, "src_dej": -3000.0}
# What `your` insists on in PSRFITS.
PRIMARY = dict.fromkeys(("OBSERVER", "FRONTEND", "BACKEND", "PROJID", "FD_POLN", "TRK_MODE"), "x")
PRIMARY |= {"SRC_NAME": "B1", "TELESCOP": "WSRT", "RA": "05:30:36", "DEC": "-00:30:00", "BMIN": 0}
PRIMARY |= {"OBSFREQ": 1360, "OBSNCHAN": 80, "OBSBW": -320, "DATE-OBS": "2023-02-25T06:00:00"}


def fil(path):
    return write_fil(path, BYTES, band=BAND, **HEADER)


def rising(path):
    return write_fil(path, BYTES[:, ::-1], band=BAND, **HEADER, fch1=1202.0, foff=4.0)


def fits(path, rows):
    """Of the recording's eight."""
    values = BYTES.reshape(8, 500, -1)[rows].reshape(-1, BAND.channels)
    keywords = {"primary": PRIMARY, "NCHNOFFS": 0, "NSUBOFFS": rows[0]}
    return write_psrfits(path, values, rows=len(rows), band=BAND, row_numbers=rows, **keywords)


def halves(folder, *names):
    return [fits(folder / name, [*range(4 * n, 4 * n + 4)]) for n, name in enumerate(names)]


def searched(folder, *words):
    flags = "--dm-min 280 --dm-max 320 --plots 0 --jobs 1 --snr 12 -o"
    assert run("search", *words, *flags.split(), folder / "out") == 0
    return folder / "out"


def masked(folder):
    (folder / "mask").write_text("10-29")
    return [rising(folder / "a.fil"), "--mask", folder / "mask", "--average-channels=2"]


CASES = {
    "plain": lambda folder: [fil(folder / "a.fil")],
    "ascending": lambda folder: [rising(folder / "a.fil")],
    "averaged excerpt": lambda folder: [fil(folder / "a.fil"), "--average-time=4", "--start=0.5"],
    "masked": masked,
    "joined": lambda folder: halves(folder, "a_0001.fits", "a_0002.fits"),
    "joined under any names": lambda folder: halves(folder, "z.sf", "b.sf"),
    "lost row": lambda folder: [fits(folder / "a.sf", [0, 2, 3, 4, 5, 6, 7])],
    "unwritable name": lambda folder: [fil(folder / os.fsdecode(b"caf\xe9\n.fil"))],
    "no suffix": lambda folder: [fil(folder / "a")],
}


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def peak_bin(waterfall):
    profile = np.convolve(waterfall.sum(axis=1), [1, 2, 1], "same")[1:-1]
    assert profile.max() - np.median(profile) > 6 * profile.std()
    return 1 + int(profile.argmax())


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_your_finds_the_burst_and_cuts_what_we_cut(tmp_path, case):
    out = searched(tmp_path, *case(tmp_path), "--cutouts")
    (row,) = fetch_rows(out)
    assert 2 ** int(row["width"]) == 8
    our_waterfall, our_plane, ours = pictures(out / "candidate-001.h5")
    waterfall, plane, theirs = made_by_your(row, tmp_path)
    # It leaves the burst where the sweep puts it, when the sweep does not fill the picture.
    swept_bins = 2 + 2000 * BAND.sweep_s(DM) / ours["width"]
    assert peak_bin(waterfall) == pytest.approx(min(swept_bins, 128), abs=4)
    assert peak_bin(our_waterfall) in (127, 128, 129)
    # Far from the burst, it fills a short sweep's picture with samples from the other end.
    near, our_near = (peak_bin(one) + np.arange(-12, 12) for one in (waterfall, our_waterfall))
    assert correlation(waterfall[near], our_waterfall[our_near]) > 0.95
    assert correlation(plane[:, near], our_plane[:, our_near]) > 0.95
    for key in ("width", "fch1", "foff", "nchans", "tsamp", "ra_deg", "dec_deg", "source_name"):
        assert ours[key] == pytest.approx(theirs[key]), key
    assert np.array_equal(*(np.flatnonzero(one["kill_mask"]) for one in (ours, theirs)))
    assert ours["kill_mask"].sum() == 20 * (case is masked)


@pytest.mark.parametrize("write", [fil, rising])
def test_a_cutout_of_a_long_sweep_is_the_one_that_your_makes(tmp_path, monkeypatch, write):
    sky = with_burst(noise(BAND, 4000), BAND, DM, TIME_S, snr=30, width_s=0.001)
    monkeypatch.setitem(globals(), "BYTES", to_bytes(sky * np.linspace(1, 2, BAND.channels)))
    out = searched(tmp_path, write(tmp_path / "a.fil"), "--cutouts")
    (row,), ours = fetch_rows(out), pictures(out / "candidate-001.h5")
    row |= {"dm": ours[2]["dm"] * DM_RATIO, "stime": ours[2]["tcand"] + 1e-9}
    theirs = made_by_your(row, tmp_path)
    for their_picture, picture in zip(theirs[:2], ours[:2], strict=True):
        assert (picture.shape, picture.dtype) == ((256, 256), np.float32)
        assert np.abs(picture - their_picture).max() < 0.01


def test_what_your_cannot_open_is_left_to_cutouts(tmp_path, capsys, monkeypatch):
    def cutout(*words):
        return pictures(searched(tmp_path, *words, "--cutouts") / "candidate-001.h5")

    path = fil(tmp_path / "a.fil")
    whole = cutout(path, "--start=0.5")
    assert "fetch.csv" not in capsys.readouterr().out
    with piped(path) as pipe:
        for other in (pipe, write_h5(tmp_path / "a.h5", BYTES[:, None], band=BAND)):
            assert np.array_equal(cutout(other, "--start=0.5")[1], whole[1])
            assert fetch_rows(tmp_path / "out") == []
            assert "fetch.csv lacks 1" in capsys.readouterr().out
    monkeypatch.setattr(fetch_cutouts, "MAX_HELD_VALUES", 256 * BAND.channels)
    assert correlation(cutout(path, "--start=0.5")[1], whole[1]) > 0.8


def test_lists_count_in_the_files_own_samples(tmp_path):
    flags = "--average-time=4 --average-channels=8 --start=0.5 --coincidencer"
    out = searched(tmp_path, fil(tmp_path / "a.fil"), *flags.split())
    _, sample, time_s, log2_width, *_, first, last = np.loadtxt(out / "beam-00.cand")
    (row,) = candidates(out)
    # The file's highest channel is 1.5 ms behind the band's edge, and the averaged one 12 ms.
    assert time_s - float(row["time_s"]) == pytest.approx(0.001, abs=0.00061)
    assert (sample, time_s) == (round(1000 * time_s), pytest.approx(TIME_S, abs=0.01))
    *_, its_time_s, its_sample, width = np.loadtxt(out / "beam-00.singlepulse")
    assert first <= sample <= last and log2_width == round(np.log2(width)) >= 2
    assert (its_time_s, its_sample) == (time_s, sample)

    lines = (out / "beam-00.inf").read_text().splitlines()
    inf = [line[41:].strip() for line in lines if line[40:41] == "="]
    assert inf[:6] == ["beam-00", "MeerKAT", "Unknown", "B1", "05:30:36.0000", "-00:30:00.0000"]
    assert list(map(float, inf[7:11])) == [pytest.approx(MJD, abs=1e-10), 0, 4000, 0.001]
    assert list(map(float, inf[15:19])) == [1202, 320, 80, 4]

    (named,) = (out / "for-coincidencer").iterdir()
    utc, beam = named.stem.split("_")
    assert (datetime.strptime(utc, "%Y-%m-%d-%H:%M:%S"), beam) == (datetime(2023, 2, 25, 6), "01")
    assert named.read_text() == (out / "beam-00.cand").read_text()
    assert not (searched(tmp_path, tmp_path / "a.fil") / "for-coincidencer").exists()


@pytest.mark.parametrize(
    ("dm", "pulse", "samples"), [(1210, {}, 16), (300, {"scattering_s": 0.05}, 32)]
)
def test_widths_are_those_of_the_smeared_and_scattered_pulse(tmp_path, dm, pulse, samples):
    sky = with_burst(noise(BAND, 4000), BAND, dm, 2, 50, **pulse)
    path = write_fil(tmp_path / "a.fil", to_bytes(sky), band=BAND)
    (tmp_path / "dms").write_text(f"{dm - 20}:{dm - 2}:6")
    assert run("search", path, "--dm-list", tmp_path / "dms", "--plots=0", "-o", tmp_path) == 0
    *_, log2_width, dm_index, _, members, _, _ = np.loadtxt(tmp_path / "beam-00.cand", ndmin=2)[0]
    assert 2**log2_width == 2 ** int(fetch_rows(tmp_path)[0]["width"]) == samples
    assert dm_index == 3 and members >= 1


@pytest.mark.parametrize("write", [fil, rising])
def test_a_sweep_that_began_before_the_file_keeps_its_time(tmp_path, monkeypatch, write):
    sky = with_burst(noise(BAND, 4000), BAND, DM, 0.94, snr=40, width_s=0.002)[1000:]
    monkeypatch.setitem(globals(), "BYTES", to_bytes(sky))
    out = searched(tmp_path, write(tmp_path / "a.fil"), "--cutouts")
    assert np.loadtxt(out / "beam-00.cand")[1] == pytest.approx(-58, abs=3)
    (row,) = fetch_rows(out)
    for waterfall, *_ in (made_by_your(row, tmp_path), pictures(out / "candidate-001.h5")):
        assert peak_bin(waterfall) == pytest.approx(128, abs=3)


def test_the_terminal_and_the_list_tell_trials_masks_and_known_sources(tmp_path, capsys):
    (tmp_path / "mask").write_text("0:1,10")
    (tmp_path / "dms").write_text("0:1000:5")
    (tmp_path / "sources").write_text("name,ra,dec,dm\n=B\x1b1,82.6,-0.4,303\nfar,80,-0.5,300\n")
    words = [f"--{name}={tmp_path / name}" for name in ("mask", "sources")]
    values = np.where(np.arange(80) == 0, 7, BYTES)
    path = write_fil(tmp_path / "a.fil", values, band=BAND, **HEADER)
    out = searched(tmp_path, path, *words, "--mask-order=lowest", "--dm-list", tmp_path / "dms")
    (row,), printed = candidates(out), capsys.readouterr().out
    assert [row["ra_deg"], row["dec_deg"], row["known_source"]] == [
        "82.650000",
        "-0.500000",
        r"'=B\x1b1",
    ]
    assert "1200-1208, 1240-1244 MHz (3 of 80 channels)" in printed
    assert "1516-1520 MHz (1 of 80 channels)" in printed
    assert " at 9 DMs from 280 to 320" in printed and r"=B\x1b1" in printed


def test_no_control_character_reaches_the_terminal_or_a_file(tmp_path, capsys, surveys):
    def is_clean(text):
        return all(line.isprintable() and not line.startswith("two") for line in text.split("\n"))

    (folder := tmp_path / "one\x1b[2J\ntwo").mkdir()
    path = write_fil(folder / "a.fil", BYTES, band=BAND, source_name="B\x1b\0\x07\ntwo")
    out = searched(folder, path)
    assert (out / fetch_rows(out)[0]["file"]).samefile(path)
    assert run("search", folder / "missing", "-o", out) == 1
    with pytest.raises(SystemExit):
        run("search", path, "-o", out, "--\x1b")
    assert run("simulate", surveys / "small.toml", "-o", folder / "b.fil") == 0
    words = "--survey", surveys / "small.toml", "-o", folder / "c\x1b\ntwo.dat"
    assert run("dedisperse", folder / "b.fil", *words) == 0
    assert all(map(is_clean, capsys.readouterr()))
    for written in [*out.glob("*.csv"), out / "beam-00.inf", next(folder.glob("*.inf"))]:
        assert is_clean(written.read_text()), written
