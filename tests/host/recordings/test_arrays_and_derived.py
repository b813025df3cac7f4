import numpy as np
import pytest

from support.recording_files import BAND, MJD, noise, whole, write_fil
from tardis_host.recordings import ArrayRecording, Reading, open_recording
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band


@pytest.mark.parametrize(
    ("values", "bits", "zero"),
    [
        (noise(90), 8, 0),
        (noise(90).astype(np.uint8), 8, 0),
        ((noise(90) - 128).astype(np.int8), 8, 128),
        (noise(90) > 99, 8, 0),
        (np.asfortranarray(noise(90, bits=12).astype(">u2")), 16, 0),
        (noise(90, bits=20), 32, 0),
        (noise(90) / 4, 32, 0),
    ],
)
def test_arrays_keep_their_values_in_memory_and_on_disk(tmp_path, values, bits, zero):
    np.save(tmp_path / "a.npy", values)
    for recording in (ArrayRecording(values, BAND), open_recording(tmp_path / "a.npy", band=BAND)):
        assert (recording.bits, recording.zero) == (bits, zero)
        assert np.array_equal(whole(recording), values.astype(float) + zero)


def test_masked_values_take_their_channels_level():
    values = np.ma.masked_greater(np.where(noise(90) > 250, 9999, 7), 100)
    assert (whole(ArrayRecording(values, BAND)) == 7).all()


def test_bad_arrays_are_named(tmp_path):
    with pytest.raises(TardisError, match="transpose it"):
        ArrayRecording(noise(90).T, BAND)
    with pytest.raises(TardisError, match="real numbers"):
        ArrayRecording(noise(90) * 1j, BAND)
    np.save(tmp_path / "a.npy", noise(90).astype(object))
    with pytest.raises(TardisError, match="give a survey"):
        open_recording(tmp_path / "a.npy")
    with pytest.raises(TardisError, match="array of numbers"):
        open_recording(tmp_path / "a.npy", band=BAND)


def test_an_excerpt_knows_where_it_starts(tmp_path):
    path = write_fil(tmp_path / "a.fil", noise(500))
    excerpt = open_recording(path, Reading(start_s=0.1, duration_s=0.25))
    assert np.array_equal(whole(excerpt), noise(500)[100:350])
    assert (excerpt.length, excerpt.offset_s) == (250, 0.1)
    assert (excerpt.start_mjd - MJD) * 86_400 == pytest.approx(0.1, abs=2e-6)
    assert open_recording(path, Reading(start_s=0.4, duration_s=99)).length == 100
    with pytest.raises(TardisError, match=r"lasts 0\.5 s"):
        open_recording(path, Reading(start_s=0.5))


@pytest.mark.parametrize(("bits", "wider"), [(2, 8), (8, 14), (16, 32)])
@pytest.mark.parametrize(("spectra", "channels"), [(7, 9), (63, 1)])
def test_averaging_sums_whole_cells(tmp_path, bits, wider, spectra, channels):
    values = noise(500, bits=bits) | 1
    path = write_fil(tmp_path / "a.fil", values, bits)
    coarse = open_recording(path, Reading(average_time=spectra, average_channels=channels))
    length, width = 500 // spectra, 32 // channels
    cells = values[: length * spectra, : width * channels].reshape(length, spectra, width, channels)
    assert coarse.band == Band(1444.0 - 2 * width * channels, 1444.0, width, 0.001 * spectra)
    assert (coarse.bits, coarse.length) == (wider, length)
    assert np.array_equal(whole(coarse), cells.sum(axis=(1, 3)))
    assert np.array_equal(coarse.read(2, 999), cells.sum(axis=(1, 3))[2:])


def test_an_average_that_lacks_a_spectrum_is_dropped():
    values = noise(40) | 1
    values[9] = 0
    coarse = whole(Reading(average_time=4).apply(ArrayRecording(values, BAND)))
    assert np.flatnonzero(~coarse.any(axis=1)).tolist() == [2]


def test_only_like_files_join(tmp_path):
    first = write_fil(tmp_path / "a.fil", noise(100))
    later = MJD + 0.1 / 86_400
    joined = open_recording([first, write_fil(tmp_path / "b.fil", noise(50), tstart=later)])
    assert np.array_equal(whole(joined), np.r_[noise(100), noise(50)])
    for change, cause in [
        ({"tsamp": 0.002}, "differ in channels or sample time"),
        ({"tstart": None}, "no start time"),
    ]:
        other = write_fil(tmp_path / "b.fil", noise(50), **{"tstart": later} | change)
        with pytest.raises(TardisError, match=cause):
            open_recording([first, other])
