"""DADA in each of its dialects, from files and pipes."""

import io
from dataclasses import replace

import numpy as np
import pytest

from support import skies
from support.commands import candidates, run
from support.recording_files import (
    AMBER,
    BAND,
    FREDDA,
    HEIMDALL,
    MJD,
    dada,
    noise,
    packed,
    piped,
    whole,
)
from tardis_host.recordings import open_recording
from tardis_host.recordings.dada.reader import StreamReader
from tardis_host.recordings.opening import open_beams
from tardis_host.recordings.streams import PeekableStream
from tardis_model.errors import TardisError

VALUES = noise(60).astype(np.uint8)
CUBE = noise(360).reshape(60, 3, 2, 32)  # time, beam, polarisation, channel


@pytest.fixture
def beams_of(tmp_path):
    def opened(content, band=None):
        (tmp_path / "a.dada").write_bytes(content)
        return open_beams(tmp_path / "a.dada", None, band)

    return opened


@pytest.mark.parametrize("bits", [1, 2, 8, 16, 32])
@pytest.mark.parametrize(
    "keywords",
    [{}, {"BW": 64}, {"CFREQ": 1412, "BANDWIDTH": -64, "FREQ": 1, "BW": 1}, {"HDR_SIZE": 512}],
)
def test_heimdalls(beams_of, bits, keywords):
    values = noise(200, bits=min(bits, 16))
    payload = packed(values[:, :: -1 if keywords.get("BW") == 64 else 1], bits, "<", True)
    facts = {"NPOL": 2, "SOURCE": "B 1", "RA": "05:30:36", "DEC": "-00:30:00"}
    (beam,) = beams_of(dada(payload, NBIT=bits, **facts, **keywords))
    assert (beam.band, beam.start_mjd, beam.source_name) == (BAND, MJD, "B 1")
    assert beam.pointing.position_deg == pytest.approx((82.65, -0.5))
    assert np.array_equal(whole(beam), values)


@pytest.mark.parametrize(
    ("order", "stored"),
    [
        ("TFBP", CUBE.transpose(0, 3, 1, 2)),
        ("BPFT", CUBE.reshape(4, 15, 3, 2, 32).transpose(0, 2, 3, 4, 1)),
    ],
)
def test_freddas(beams_of, order, stored):
    payload = stored.astype("<f4").tobytes()
    beams = beams_of(dada(payload, FREDDA, DORDER=order, NBEAM=3, NPOL=2, NT=15))
    assert [(one.band, one.start_mjd) for one in beams] == [(BAND, MJD)] * 3
    assert np.array_equal([one.read(7, 40) for one in beams], CUBE[7:47].sum(2).swapaxes(0, 1))


def test_ambers_takes_its_beams_from_the_survey(beams_of):
    pages = CUBE[:, :, 0, ::-1].reshape(3, 20, 3, 32).transpose(0, 2, 3, 1).astype(np.uint8)
    payload = np.pad(pages, [(0, 0)] * 3 + [(0, 4)]).tobytes()
    content = dada(payload, HEIMDALL | AMBER, SAMPLES_PER_BATCH=20, PADDED_SIZE=24)
    beams = beams_of(content, replace(BAND, beams=3))
    assert beams[0].band == BAND
    assert np.array_equal(list(map(whole, beams)), CUBE[:, :, 0].swapaxes(0, 1))
    with pytest.raises(TardisError, match="does not count the beams"):
        beams_of(content)


def test_apertifs_header_is_power_and_has_a_position(beams_of):
    keys = {"NDIM": 2, "NPOL": 2, "SAMPLES_PER_BATCH": 60, "RA": "053036.0", "DEC": "-003000.0"}
    keys |= {"RA_HMS": "05:30:36.0", "DEC_HMS": "-00:30:00.0"}
    (beam,) = beams_of(dada(VALUES[:, ::-1].T.tobytes(), HEIMDALL | AMBER, **keys), BAND)
    assert np.array_equal(whole(beam), VALUES)
    assert beam.pointing.position_deg == pytest.approx((82.65, -0.5)) and not beam.shares_pointing


@pytest.mark.parametrize(
    ("ras", "decs", "wanted"),
    [
        ("10.5,-20", "-30,31", [(10.5, -30), (340, 31)]),
        ("10.5,10.5,20,20", "-30,-30,31,31", [(10.5, -30), (20, 31)]),  # for each polarisation
        ("10.5,11,20,21", "-30,-30,31,31", None),  # another number of beams
        ("10.5,20", "-30", None),
        ("nan,x", "-30,91", None),
        (None, None, None),
    ],
)
def test_crafts_beams_have_their_own_positions_or_share_the_pointing(beams_of, ras, decs, wanted):
    keys = {"DORDER": "TFBP", "NBEAM": 2, "RA": 15.25, "DEC": -45, "BEAM_RA": ras, "BEAM_DEC": decs}
    beams = beams_of(dada(bytes(256), FREDDA, **keys))
    positions = np.array([one.pointing.position_deg for one in beams])
    assert positions == pytest.approx(np.array(wanted or [(15.25, -45)] * 2))
    assert [one.shares_pointing for one in beams] == [wanted is None] * 2


@pytest.mark.parametrize("seed", range(5))
def test_any_list_of_positions_is_read_back(beams_of, seed):
    random = np.random.default_rng(seed)
    positions = random.uniform((0, -90), (360, 90), (random.integers(1, 37), 2))
    ras, decs = (",".join(map(str, column)) for column in positions.T)
    keys = {"NBEAM": len(positions), "BEAM_RA": ras, "BEAM_DEC": decs}
    beams = beams_of(dada(bytes(128 * len(positions)), FREDDA, **keys))
    assert np.array([one.pointing.position_deg for one in beams]) == pytest.approx(positions, 1e-6)


def test_a_header_that_reads_two_ways_needs_a_survey(beams_of):
    content = dada(VALUES, TSAMP=2, BW=-2)
    with pytest.raises(TardisError, match=r"1411 to 1413 MHz every 2e-06 s to Heimdall, and 1349"):
        beams_of(content)
    for band in (
        replace(BAND, low_mhz=low, high_mhz=1413, sample_s=s)
        for low, s in [(1411, 2e-6), (1349, 2)]
    ):
        assert beams_of(content, band)[0].band == band


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"NDIM": 2}, "voltages"),
        ({"STATE": "Nyquist"}, "voltages"),
        ({"TSAMP": None}, "lacks TSAMP"),
        ({"NCHAN": "many"}, "NCHAN is 'many'"),
        ({"NCHAN": 10**9}, "limits are"),
        ({"NBIT": 3}, "NBIT is 3"),
        ({"ORDER": "FT"}, "order TF"),
        ({"NBEAM": 4}, "each beam alone"),
        ({"NPOL": 2, "BYTES_PER_SECOND": 64_000}, "give 2 polarisation products, in ORDER TF:"),
        ({"NPOL": 4, "ORDER": "TFP"}, "4 products of its NPOL"),
        ({"UTC_START": "noon"}, "UTC_START is 'noon'"),
        ({"HDR_SIZE": 2 << 20}, "over the limit"),
        (FREDDA | {"DORDER": "BPFT"}, "add NT"),
        (FREDDA | {"NBEAM": 10**9}, "limits are"),
    ],
)
def test_what_cannot_be_read_names_its_cause(beams_of, keywords, cause):
    with pytest.raises(TardisError, match=cause):
        beams_of(dada(VALUES, **keywords))


def transfers(*edges):
    whole = VALUES.tobytes()
    return b"".join(dada(whole[a:b], OBS_OFFSET=a, TRANSFER_SIZE=b - a) for a, b in edges)


@pytest.mark.parametrize("seed", range(10))
def test_transfers_cut_anywhere_and_received_in_any_pieces_shift_nothing(seed):
    random = np.random.default_rng(seed)
    a, b, c = sorted(random.choice(np.arange(1, VALUES.size), 3, replace=False).tolist())
    stream = io.BytesIO(transfers((0, a), (a, b), (c, VALUES.size)))
    incoming = PeekableStream(lambda most: stream.read(min(most, random.integers(1, 200))))
    got, wanted = np.zeros_like(VALUES), VALUES.copy()
    for _, first, samples in StreamReader("a", None).read(incoming):
        got[first:][: samples.shape[1]] = samples[0]
    wanted[b // 32 : -(-c // 32)] = 0
    assert np.array_equal(got, wanted)


def test_a_pipe_or_a_saved_stream_has_its_later_headers_taken_out(tmp_path):
    (path := tmp_path / "a.dada").write_bytes(transfers((64, 500), (500, 640), (960, 1920)))
    wanted = (VALUES * (np.arange(60) // 10 != 2)[:, None])[2:]
    with piped(path) as pipe:
        for source in (pipe, path):
            recording = open_recording(source)
            assert recording.start_mjd == pytest.approx(MJD + 0.002 / 86_400, abs=1e-11)
            assert np.array_equal(np.concatenate(list(recording.chunks(7))), wanted)
    path.write_bytes(dada(VALUES, FILE_SIZE=100))  # left over from an earlier stage
    with piped(path) as pipe:
        assert np.array_equal(whole(open_recording(pipe)), VALUES)


def test_damage_to_a_header_is_never_a_crash(beams_of):
    random = np.random.default_rng(0)
    odd = [0, -1, 1, 3, 0.5, 1e-320, 1e15, 1e300, "nan", "inf", "", "x", "TFBP", "PBTF", None]
    keys = [*HEIMDALL, *FREDDA, *AMBER, "NBEAM", "NPOL", "NT", "DORDER", "OBS_OFFSET", "RA"]
    keys += ["FILE_SIZE", "PICOSECONDS", "BYTES_PER_SECOND", "PADDED_SIZE", "SAMPLES_PER_BATCH"]
    keys += ["DEC", "BEAM_RA", "BEAM_DEC", "RA_HMS", "DEC_HMS", "NDIM"]
    read = 0
    for turn in range(600):
        usual = (HEIMDALL, FREDDA, AMBER | {"NBEAM": 1, "SAMPLES_PER_BATCH": 4})[turn % 3]
        changes = {str(key): odd[random.integers(len(odd))] for key in random.choice(keys, 2)}
        try:
            read += len(whole(beams_of(dada(VALUES, usual, **changes))[0])) > 0
        except TardisError:
            continue
    assert 50 < read < 550


def test_search_takes_each_beam_and_joins_an_observations_files(tmp_path):
    sky = np.stack([skies.noise(BAND, 3000, seed) for seed in range(2)], axis=2)
    sky[..., 1] = skies.with_burst(sky[..., 1], BAND, 300, 1.47, 25)
    for name, first in (("b", 0), ("a", 1500)):
        payload = (sky[first:][:1500] + 9).tobytes()
        content = dada(payload, FREDDA, NBEAM=2, OBS_OFFSET=first * 256)
        (tmp_path / f"{name}.dada").write_bytes(content)
    words = ["--dm-max=400", "--plots=0", "--jobs=1", "--snr=9", "-o"]
    assert run("search", *sorted(tmp_path.iterdir()), *words, tmp_path / "out") == 0
    (row,) = candidates(tmp_path / "out")
    assert (row["beam"], float(row["time_s"])) == ("1", pytest.approx(1.47, abs=0.004))


@pytest.mark.parametrize("rate", [True, False])
@pytest.mark.parametrize(
    ("keywords", "products", "summed"),
    [
        ({"NPOL": 4, "STATE": "Stokes", "ORDER": "TFP"}, 4, 1),
        ({"NPOL": 4, "STATE": "Coherence", "ORDER": "TPF"}, 4, 2),
        ({"NPOL": 2, "NDIM": 2, "STATE": "Coherence", "ORDER": "TFP"}, 4, 2),
        ({"NPOL": 1, "NDIM": 4, "STATE": "Stokes"}, 4, 1),
        ({"NPOL": 2, "STATE": "PPQQ", "ORDER": "TFP"}, 2, 2),
        ({"NPOL": 2, "STATE": "Intensity", "ORDER": "TFP"}, 1, 1),
    ],
)
def test_polarisation_products_give_total_intensity(beams_of, keywords, products, summed, rate):
    cube = noise(60 * products).reshape(60, 32, products).astype(np.uint8)
    stored = cube.swapaxes(1, 2) if keywords.get("ORDER") == "TPF" else cube
    rate = 32_000 * products if rate else None
    (beam,) = beams_of(dada(stored.tobytes(), BYTES_PER_SECOND=rate, **keywords))
    assert np.array_equal(whole(beam), cube[..., :summed].sum(axis=2))


@pytest.mark.parametrize(
    "past", [noise(500).astype(np.uint8).tobytes()[:-3], bytes(6400), b"end", None], ids=range(4)
)
def test_what_lies_past_the_stated_size_is_used_only_if_it_is_data(beams_of, caplog, past):
    values = skies.to_bytes(skies.noise(BAND, 900))
    content = values[:600].tobytes() + (past or values[600:].tobytes())
    (beam,) = beams_of(dada(content, FILE_SIZE=600 * 32))
    assert np.array_equal(whole(beam), values[:600] if past else values)
    assert ("are left out" if past else "are used") in caplog.text
