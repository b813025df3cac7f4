import itertools
from dataclasses import replace

import numpy as np
import pytest

from support import skies
from support.commands import candidates, run
from support.recording_files import BAND, MJD, dada, whole, write_fil, write_h5, write_psrfits
from tardis_host.recordings import open_recording
from tardis_host.recordings.grouping import observations

VALUES = skies.to_bytes(skies.noise(BAND, 1200))
FORMATS = ("fil", "ascending", "fits", "h5", "dada")


def piece(folder, times, channels=(0, 32), kind="fil", values=VALUES, name="", **keywords):
    (first, end), (top, bottom) = times, channels
    part, mjd = values[first:end, top:bottom], MJD + first / 86_400e3
    band = replace(BAND, low_mhz=1444 - 2 * bottom, high_mhz=1444 - 2 * top, channels=bottom - top)
    path = folder / f"{name}{first}-{top}.{kind}"
    if kind == "ascending":
        return write_fil(path, part[:, ::-1], band=band, tstart=mjd, fch1=band.low_mhz + 1, foff=2)
    if kind == "fits":
        return write_psrfits(path, part, rows=1, band=band, primary={"STT_OFFS": first / 1e3})
    if kind == "h5":
        return write_h5(path, part[:, None], band=band, tstart=mjd)
    if kind == "dada":
        sizes = {"NCHAN": band.channels, "BW": -2 * band.channels, "FREQ": 1444 - top - bottom}
        path.write_bytes(dada(part.tobytes(), OBS_OFFSET=first * band.channels, **sizes))
        return path
    return write_fil(path, part, band=band, **{"tstart": mjd} | keywords)


def groups(*paths):
    found = observations(dict(enumerate(map(open_recording, paths))))
    return sorted(sorted(paths.index(one.path) for one in parts) for parts in found.values())


@pytest.mark.parametrize("seed", range(12))
def test_any_tiling_in_any_formats_and_order_gives_the_whole(tmp_path, seed, caplog):
    random = np.random.default_rng(seed)

    def spans(end, step):
        cuts = random.choice(np.arange(step, end, step), random.integers(4), replace=False)
        edges = [0, *sorted(cuts.tolist()), end]
        return list(itertools.pairwise(edges))

    paths = [
        piece(tmp_path, times, channels, random.choice(FORMATS))
        for channels in spans(32, 4)
        for times in spans(1200, 50)
    ]
    random.shuffle(paths)
    assert groups(*paths) == [list(range(len(paths)))]
    joined = open_recording(paths)
    assert joined.band == BAND and joined.start_mjd == pytest.approx(MJD, abs=1e-10)
    assert np.array_equal(whole(joined), VALUES)
    assert np.array_equal(joined.read(333, 555), VALUES[333:888])
    assert not caplog.text


def test_overlaps_are_used_once_and_what_no_file_holds_is_lost(tmp_path, caplog):
    tiles = [((0, 600), (0, 10)), ((500, 1200), (0, 10)), ((0, 1200), (8, 16))]
    tiles += [((40, 600), (24, 32)), ((610, 1200), (24, 32))]
    paths, wanted = [piece(tmp_path, *tile) for tile in tiles], VALUES.copy()
    wanted[:, 16:24] = wanted[:40, 24:] = wanted[600:610, 24:] = 0
    assert groups(*paths) == [[0, 1, 2, 3, 4]]
    assert np.array_equal(whole(open_recording(paths)), wanted)
    assert "lack 8 channels between 1397 and 1411 MHz" in caplog.text


def test_a_file_of_another_depth_carries_on_at_the_same_level(tmp_path):
    later = piece(tmp_path, (600, 1200), values=0.01 * VALUES - 7, bits=32)
    joined = whole(open_recording([later, piece(tmp_path, (0, 600))]))
    assert np.abs(joined - VALUES).mean() < 0.1 * VALUES.std()


@pytest.mark.parametrize("keyword", ["ibeam", "src_dej", "source_name"])
def test_beams_in_pieces_are_told_apart_by_their_headers(tmp_path, keyword, caplog):
    marks = {"ibeam": (3, 4), "src_dej": (100_000.0, 100_030.0), "source_name": "ab"}[keyword]
    paths = [
        piece(tmp_path, times, channels, name=f"{mark} ", **{keyword: mark})
        for mark in marks
        for times in ((0, 600), (600, 1200))
        for channels in ((0, 16), (16, 32))
    ]
    assert groups(*paths) == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert not caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ibeam": 2}, "differ in the beam, 1 and 2"),
        ({"source_name": "b"}, "differ in the source, a and b"),
        ({"src_dej": 110_000.0}, "positions are 1° apart"),
        ({"tsamp": 0.002}, "every 0.002 s"),
        ({"fch1": 1410.5}, "from 1379.5 MHz"),
    ],
)
def test_neighbours_that_differ_stay_apart_and_the_cause_is_named(tmp_path, caplog, change, cause):
    usual = {"ibeam": 1, "source_name": "a", "src_dej": 100_000.0}
    upper = piece(tmp_path, (0, 600), (0, 16), **usual)
    assert groups(upper, piece(tmp_path, (0, 600), (16, 32), **usual | change)) == [[0], [1]]
    assert cause in caplog.text


def test_pieces_that_could_follow_either_beam_are_not_guessed_at(tmp_path, caplog):
    firsts = [piece(tmp_path, (0, 600), name=name) for name in "ab"]
    assert groups(*firsts) == [[0], [1]] and not caplog.text
    assert groups(*firsts, piece(tmp_path, (600, 1200))) == [[0], [1], [2]]
    assert "do not say which beam each file belongs to" in caplog.text
    late = piece(tmp_path, (300, 900), values=VALUES[::-1])
    assert groups(firsts[0], late) == [[0], [1]]


def test_search_joins_pieces_and_lists_each_beam(tmp_path, capsys):
    paths = []
    for beam, snr in ((28, 30), (5, 15)):
        data = skies.with_burst(skies.noise(BAND, 3000, beam), BAND, 300, 1.47, snr)
        paths += [
            piece(tmp_path, times, channels, "fil", skies.to_bytes(data), f"{beam}-", ibeam=beam)
            for times in ((1500, 3000), (0, 1500))
            for channels in ((0, 16), (16, 32))
        ]
    words = "--dm-max=400", "--plots=0", "--jobs=1", "--snr=10", "-o", tmp_path / "out"
    assert run("search", *paths, *words) == 0
    (row,) = candidates(tmp_path / "out")
    assert (row["beams"], row["header_beam"]) == ("0 1", "28")
    assert list(map(float, row["beam_snrs"].split())) == pytest.approx([30, 15], abs=3)
    assert float(row["time_s"]) == pytest.approx(1.47, abs=0.004)
    printed = capsys.readouterr().out
    assert "Joined as beam 1 (header: 5): 4 files in time and frequency" in printed
    assert "Taken as 2 beams" in printed

    assert run("search", *paths[:2], "--no-join", *words) == 0
    assert "Joined" not in capsys.readouterr().out


def test_fetchs_list_names_the_filterbank_that_holds_the_burst(tmp_path):
    data = skies.to_bytes(skies.with_burst(skies.noise(BAND, 3000), BAND, 300, 2.0, 30))
    paths = [piece(tmp_path, times, values=data) for times in ((0, 1500), (1500, 3000))]
    assert run("search", *paths, "--dm-max=400", "--plots=0", "--snr=10", "-o", tmp_path) == 0
    file, _, time_s, *_, count = (tmp_path / "fetch.csv").read_text().splitlines()[1].split(",")
    assert (file, float(time_s), count) == (str(paths[1]), pytest.approx(0.5, abs=0.005), "1")
