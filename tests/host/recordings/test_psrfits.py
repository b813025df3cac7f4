import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from support.recording_files import BAND, MJD, noise, whole, write_psrfits
from tardis_host.recordings import Reading, open_recording
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

FORMS = {"AA+BB": (1, 1), "AABB": (2, 2), "AABBCRCI": (4, 2), "IQUV": (4, 1)}  # stored, summed


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    bits=st.sampled_from([1, 2, 4, 8, 16, 32]),
    form=st.sampled_from(list(FORMS)),
    signed=st.booleans(),
    ascending=st.booleans(),
    channels=st.integers(33, 40),
    rows=st.integers(2, 4),
    spectra=st.integers(1, 50),
)
def test_values_follow_the_definition(
    tmp_path_factory, bits, form, signed, ascending, channels, rows, spectra
):
    products, summed = FORMS[form]
    band = Band(1000.0, 1000.0 + channels, channels, 0.001)
    random = np.random.default_rng(bits)
    data = random.integers(0, 1 << min(bits, 16), (rows, spectra, products, channels))
    if signed or bits == 16:
        data -= 1 << (min(bits, 16) - 1)
    zero_off = 0 if signed else 0.5
    scale, offset = random.uniform(1, 2, (2, rows, 1, products, channels))
    weight = random.uniform(0.5, 1, (rows, 1, 1, channels))
    expected = ((data - zero_off) * scale + offset)[:, :, :summed].sum(axis=2)
    way = -1 if ascending else 1
    columns = {"DAT_SCL": scale, "DAT_OFFS": offset, "DAT_WTS": weight}
    columns["DAT_FREQ"] = band.centres_mhz
    path = write_psrfits(
        tmp_path_factory.getbasetemp() / "values.fits",
        data.reshape(-1, products, channels)[..., ::way],
        bits,
        rows=rows,
        band=band,
        columns={name: values[..., ::way] for name, values in columns.items()},
        POL_TYPE=form,
        SIGNINT=int(signed),
        ZERO_OFF=zero_off,
    )
    recording = open_recording(path)
    assert recording.band == band
    assert whole(recording) == pytest.approx(expected.reshape(-1, channels), rel=1e-5, abs=0.01)


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_one_scaling_throughout_gives_the_stored_integers(tmp_path, bits):
    values = noise(120, bits=bits)
    columns = {"DAT_SCL": np.linspace(1, 9, 32), "DAT_OFFS": 77, "DAT_WTS": np.arange(32) != 5}
    path = write_psrfits(tmp_path / "a.sf", values, bits, rows=3, columns=columns, ZERO_OFF="*")
    values[:, 5] = 0
    assert open_recording(path).bits == bits
    assert np.array_equal(whole(open_recording(path)), values)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("bits", "level"), [(16, 5000), (16, 0), (16, 32_768), (32, 0), (32, 900)])
def test_wide_samples_in_a_byte_column(tmp_path, order, bits, level):
    values = np.rint(np.random.default_rng(0).normal(level, 700, (90, 32)))
    values[:30] = 0  # a first row that tells nothing
    recording = open_recording(write_psrfits(tmp_path / "a", values, bits, rows=3, as_bytes=order))
    assert np.array_equal(whole(recording)[30:].astype(float) - recording.zero, values[30:])


def test_eight_bits_moved_up_in_a_byte_column_are_not_taken_as_swapped(tmp_path):
    values = 256 * noise(20, bits=6)
    recording = open_recording(write_psrfits(tmp_path / "a", values, 16, rows=1, as_bytes="<"))
    assert np.array_equal(whole(recording) - recording.zero, values)


@pytest.mark.parametrize(
    ("given", "name", "number"),
    [("VLA", "VLA", 12), ("ARECIBO 305m", "Arecibo", 1), ("WSRT", "WSRT", 0)],
)
def test_the_telescope_and_the_position(tmp_path, given, name, number):
    primary = {"TELESCOP": given, "RA": "05:30:36", "DEC": "-00:30:00.0"}
    path = write_psrfits(tmp_path / "a", noise(2), rows=1, primary=primary)
    pointing = open_recording(path).pointing
    assert (pointing.telescope, pointing.telescope_id) == (name, number)
    assert pointing.position_deg == pytest.approx((82.65, -0.5))


def test_parkes_one_bit_files_pack_the_other_way(tmp_path):
    values = noise(16, bits=1)
    swapped = values.reshape(-1, 8)[:, ::-1].reshape(values.shape)
    primary = {"TELESCOP": "Parkes", "BACKEND": "FB_1BIT"}
    path = write_psrfits(tmp_path / "a.sf", swapped, 1, rows=1, primary=primary)
    assert np.array_equal(whole(open_recording(path)), values)


def test_a_channel_weighted_out_of_one_row_keeps_its_level(tmp_path):
    values = 100 + noise(300, bits=2)
    values[100:200, 4] = 255
    weights = np.ones((3, 32))
    weights[1, 4] = 0
    path = write_psrfits(tmp_path / "a.sf", values, rows=3, columns={"DAT_WTS": weights})
    channel = whole(open_recording(path))[:, 4]
    assert channel.min() >= 100 and channel.max() <= 103


def test_lost_rows_and_padding_keep_later_spectra_on_time(tmp_path, caplog):
    values = 1 + noise(150, bits=7)
    path = write_psrfits(tmp_path / "a.sf", values, rows=3, row_numbers=[4, 7, 8], NSTOT=140)
    recording = open_recording(path)
    assert np.array_equal(whole(recording), np.r_[values[:50], np.zeros((100, 32)), values[50:140]])
    assert (recording.start_mjd - MJD) * 86_400 == pytest.approx(0.2, abs=2e-6)
    assert "lacks 100 spectra" in caplog.text


@pytest.mark.parametrize("times", [None, 0, [0, 0.05, 0.1], [0.025, 0.0751, 0.1249]])
def test_unset_or_rough_row_times_mean_no_gaps(tmp_path, times):
    path = write_psrfits(tmp_path / "a.sf", noise(150), rows=3, columns={"OFFS_SUB": times})
    assert np.array_equal(whole(open_recording(path)), noise(150))
    assert open_recording(path).start_mjd == pytest.approx(MJD, abs=1e-10)


def test_a_file_cut_short_gives_its_whole_spectra(tmp_path, caplog):
    path = write_psrfits(tmp_path / "a.sf", noise(600), rows=3)
    with fits.open(path) as file:
        end = file["SUBINT"].fileinfo()["datLoc"] + 3 * file["SUBINT"].header["NAXIS1"]
    path.write_bytes(path.read_bytes()[: end - 32 * 50 - 1])
    assert np.array_equal(whole(open_recording(path)), noise(600)[:549])
    assert "cut short" in caplog.text


def test_split_files_join_in_any_order_across_a_change_of_scale(tmp_path):
    values = 1 + noise(300, bits=7)
    paths = [
        write_psrfits(
            tmp_path / f"{n}.sf", part, rows=2, row_numbers=[2 * n, 2 * n + 1],
            columns={"DAT_SCL": 1 + n},
        )
        for n, part in enumerate(np.split(values, 3))
    ]  # fmt: skip
    scaled = values * np.repeat([1, 2, 3], 100)[:, None]
    assert np.array_equal(whole(open_recording(paths[::-1])), scaled)
    scaled[100:200] = 0
    assert np.array_equal(whole(open_recording(paths[::2])), scaled)
    with pytest.raises(TardisError, match="overlap in time"):
        open_recording([paths[0], paths[0]])


def test_single_precision_frequencies_of_many_channels_are_even(tmp_path):
    band = Band(1100.0, 1900.1, 16_384, 0.001)
    read = open_recording(
        write_psrfits(tmp_path / "a.sf", noise(2, 16_384), rows=1, band=band)
    ).band
    assert read.channels == 16_384
    assert (read.low_mhz, read.high_mhz) == pytest.approx((1100.0, 1900.1), abs=1e-3)


def test_unknown_products_can_be_named(tmp_path):
    values = noise(20, 64).reshape(20, 2, 32)
    path = write_psrfits(tmp_path / "a.sf", values, rows=1, POL_TYPE="*")
    with pytest.raises(TardisError, match="--polarisations"):
        open_recording(path)
    assert np.array_equal(whole(open_recording(path, Reading(polarisations="aabb"))), values.sum(1))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"primary": {"OBS_MODE": "PSR"}}, "folded"),
        ({"EXTNAME": "OTHER"}, "no SUBINT table"),
        ({"NSBLK": 10**12}, "NSBLK × NPOL"),
        ({"NCHAN": 10**9}, "limits are 1 to"),
        ({"TBIN": "*"}, "no number for TBIN"),
        ({"row_numbers": [5, 1]}, "backwards"),
        ({"row_numbers": [0, 10**6]}, "gaps of"),
    ],
)
def test_a_bad_file_is_named(tmp_path, change, cause):
    with pytest.raises(TardisError, match=rf"a\.sf.*{cause}"):
        open_recording(write_psrfits(tmp_path / "a.sf", noise(20), rows=2, **change))


def test_an_endless_header_is_refused(tmp_path):
    (tmp_path / "a.sf").write_bytes(b"SIMPLE  =".ljust(1 << 21))
    with pytest.raises(TardisError, match="past the limit"):
        open_recording(tmp_path / "a.sf")


def test_the_askap_files_agree(recordings):
    fil, sf = (open_recording(recordings / f"askap_frb180417_beam28.{e}") for e in ("fil", "fits"))
    assert (sf.band, sf.bits) == (fil.band, 8)
    assert sf.start_mjd == pytest.approx(fil.start_mjd, abs=1e-10)
    assert np.array_equal(sf.read(0, 9999), np.r_[fil.read(0, 9999), np.zeros((403, 336))])


def test_a_real_scaled_file_matches_astropy_and_ends_where_the_filterbank_starts(recordings):
    recording = open_recording(recordings / "parkes_4bit.sf")
    with fits.open(recordings / "parkes_4bit.sf") as file:
        row = file["SUBINT"].data[1]
        data = np.stack(np.divmod(row["DATA"].ravel(), 16), axis=1).reshape(2048, 4, 416)
        values = (data - 7.5) * row["DAT_SCL"].reshape(4, 416) + row["DAT_OFFS"].reshape(4, 416)
        assert np.allclose(recording.read(2048, 2048), values[:, :2].sum(axis=1), rtol=1e-6)
    later = open_recording(recordings / "parkes_4bit.fil")
    assert (later.start_mjd - recording.start_mjd) * 86_400 == pytest.approx(2.097152, abs=1e-5)


def test_a_real_file_with_no_rows_says_so(recordings):
    with pytest.raises(TardisError, match="no rows"):
        open_recording(recordings / "edge_empty.fits")


def test_the_band_falls_back_on_the_header(tmp_path):
    path = write_psrfits(
        tmp_path / "a.sf", noise(4), rows=1, columns={"DAT_FREQ": None}, primary={"OBSFREQ": 1412}
    )
    assert open_recording(path).band == BAND


def test_fractional_weights_leave_the_samples_as_they_are(tmp_path):
    weights = np.random.default_rng(0).uniform(0.5, 1, (3, 32))
    path = write_psrfits(tmp_path / "a.sf", noise(300), rows=3, columns={"DAT_WTS": weights})
    assert np.array_equal(whole(open_recording(path)), noise(300))


@pytest.mark.parametrize("step_s", [0, 0.1], ids=["one start", "a start for each file"])
def test_row_times_that_start_again_in_each_file(tmp_path, step_s):
    paths = [
        write_psrfits(
            tmp_path / f"{n}.sf", part, rows=2, NSUBOFFS=2 * n, primary={"STT_OFFS": n * step_s}
        )
        for n, part in enumerate(np.split(noise(300), 3))
    ]
    assert np.array_equal(whole(open_recording(paths[::-1])), noise(300))
    assert (open_recording(paths[1:]).start_mjd - MJD) * 86_400 == pytest.approx(0.1, abs=2e-6)
