"""What the candidate plot says, and that the burst shows in it."""

from dataclasses import replace

import numpy as np
import pytest

from support.skies import COARSE, noise, plan_for, search, to_bytes, with_burst
from tardis_host.candidates.candidate import Image
from tardis_host.candidates.waterfall import Waterfall
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.candidate_plot import candidate_figure, candidate_plot
from tardis_host.outputs.quoted import quoted
from tardis_host.recordings import ArrayRecording, open_recording
from tardis_host.recordings.base import Pointing
from tardis_host.support.angles import to_sexagesimal
from tardis_host.support.digits import significant, with_error
from tardis_model.survey.band import Band

FIELDS = {"beams": "2 3", "known_source": r"$\nonsense$"}


@pytest.fixture(scope="module")
def beam():
    """A bright burst in the lower half of the band, and a faint one in all of it."""
    sky = with_burst(noise(COARSE, 4000), COARSE, 120, 1, 60, 0.004, gains=np.arange(64) >= 32)
    sky = with_burst(sky, COARSE, 60, 2.5, 7.3, 0.01)
    plan = plan_for(COARSE, dm_max=200)
    result = search(to_bytes(sky), plan, name="night/$a$.fil", plots=2, mask=tuple(range(8, 16)))
    recording = ArrayRecording(sky, COARSE)
    recording.pointing = Pointing(ra_hhmmss=53431.97, dec_ddmmss=220052.1)
    return Beam(3, replace(result, start_mjd=60_000.0, source_name="Crab"), recording)


def words(one, beam):
    return "|".join(text.get_text() for text in candidate_figure(one, beam, FIELDS).texts)


def test_it_names_the_observation_and_the_fit(beam):
    one = replace(beam.result.candidates[0], time_s=1.00012, time_error_s=2e-4, flag="step")
    text = words(replace(one, dm=120.0449, dm_error=0.31), beam)
    for fact in (
        *("DM 120.0 ± 0.3", "File|$a$.fil", "Crab", "3, the strongest of 2", "Flagged:\nstep"),
        *("05:34:32.0 +22:00:52", "l = 184.56°, b = -5.78°", "Fitted band|700 to 852 MHz"),
        *("1.0001 ± 0.0002 s, at 1004 MHz", "60000.000011575|", FIELDS["known_source"]),
    ):
        assert fact in text
    assert candidate_plot(one, beam, FIELDS).startswith(b"\x89PNG")


def test_with_no_fit_it_claims_no_errors(beam):
    fitted = ("time_error_s", "dm_error", "width_error_s", "low_mhz", "high_mhz", "scattering_s")
    one = replace(beam.result.candidates[0], dm=120.449, width_s=0.008, **dict.fromkeys(fitted))
    assert "±" not in words(one, beam) and quoted(one, beam)[2:] == ("120", "8")


def test_a_faint_burst_stands_out_in_each_pixel_and_a_masked_part_is_blank(beam):
    faint = beam.result.candidates[1]
    assert 7 < faint.snr < 8.2
    edges_ms, edges_mhz, pixels = Waterfall(faint, COARSE).picture()
    assert edges_mhz[1:3].tolist() == [966, 928] and np.isnan(pixels[1]).all()
    pixels, column = np.delete(pixels, 1, axis=0), np.searchsorted(edges_ms, 0) - 1
    assert pixels[:, column].mean() > 2.2
    assert np.delete(pixels, column, axis=1).std() == pytest.approx(1, abs=0.15)


def test_the_views_peak_where_the_burst_is(beam):
    waterfall = Waterfall(bright := beam.result.candidates[0], COARSE)
    profile = waterfall.profile(is_smoothed=True)
    assert abs(waterfall.times_ms[profile.argmax()]) <= 1e3 * bright.bin_s
    assert profile.max() == pytest.approx(bright.snr, rel=0.15)
    edges_mhz, snrs = waterfall.spectrum()
    is_lit = edges_mhz[:-1] <= 852
    assert snrs[is_lit].min() > 2 and abs(np.nanmean(snrs[~is_lit])) < 1

    off = replace(bright, dm=bright.dm + 3)  # as if the waterfall had been cut at too high a DM
    delays = COARSE.delay_s(3, COARSE.centres_mhz) / bright.bin_s
    moves = np.rint(delays[48] - delays).astype(int)
    tilted = np.array(list(map(np.roll, bright.waterfall.values, moves)))
    dms, _, peaks = Waterfall(replace(off, waterfall=Image.of(tilted)), COARSE).dm_plane(200)
    assert dms[peaks.argmax()] == pytest.approx(120, abs=1.5)
    assert max(peaks[0], peaks[-1]) < peaks.max() / 3


@pytest.mark.parametrize(("dm", "searched", "highest"), [(30, 100, 100), (90, 100, 180)])
def test_a_short_sweep_does_not_take_the_dm_axis_far_past_the_search(beam, dm, searched, highest):
    one = replace(beam.result.candidates[1], dm=dm, low_mhz=None, high_mhz=None)
    dms, _, _ = Waterfall(one, Band(1440, 1510, 64, 0.001)).dm_plane(searched)
    assert dms[[0, -1]].tolist() == [0, highest]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [np.zeros((64, 384)), np.ones((1, 384)), np.ones((3, 384))])
def test_an_empty_or_tiny_waterfall_at_dm_0_is_drawn(beam, values):
    one = replace(beam.result.candidates[0], dm=0.0, dm_error=0.0, waterfall=Image.of(values))
    assert candidate_plot(one, replace(beam, result=replace(beam.result, dm_range=(0, 0))), FIELDS)


def test_digits():
    assert with_error(474.712, 0.19) == "474.7 ± 0.2"
    assert with_error(474.712, 0.097) == "474.7 ± 0.1"
    assert with_error(-0.2, 12.3) == "0 ± 12"
    shown = [significant(value) for value in (6.48432, 999.9, 86_400.2, 1e-5, 0)]
    assert shown == ["6.48", "1000", "86400", "0.00001", "0"]
    assert [to_sexagesimal(angle, 0) for angle in (-0.5, 9.99999)] == ["-00:30:00", "10:00:00"]


def test_a_bright_burst_is_resolved_in_time(beam):
    edges_ms, _, _ = Waterfall(bright := beam.result.candidates[0], COARSE).picture()
    assert np.diff(edges_ms).max() <= 1.001 < 1e3 * bright.width_s / 3


def test_frb_180417_is_drawn_in_its_own_samples_and_at_its_snr(recordings):
    recording = open_recording(recordings / "askap_frb180417_beam28.fil")
    plan = plan_for(recording.band, dm_min=450, dm_max=500)
    (one,) = search(recording.read(0, recording.length), plan, plots=1).candidates
    waterfall = Waterfall(one, recording.band)
    assert np.diff(waterfall.picture()[0]) == pytest.approx(1e3 * recording.band.sample_s)
    assert waterfall.profile(is_smoothed=True).max() == pytest.approx(one.snr, rel=0.1)
