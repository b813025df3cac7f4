import numpy as np
import pytest

from support.ray_tracing import traced_cells
from tardis_model.errors import TardisError
from tardis_model.planning.cells import cell_count, pulse_cells
from tardis_model.planning.selection import select_samples
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse, bhat_scattering_s

NARROW = Band(700, 712, 6, 1e-3)
OCTAVE = Band(400, 800, 4, 1e-2)


def on_one_grid(*cell_sets):
    first = min(cells.sample.min() for cells in cell_sets)
    span = max(cells.sample.max() for cells in cell_sets) - first + 1
    grids = np.zeros((len(cell_sets), cell_sets[0].channel.max() + 1, span))
    for grid, cells in zip(grids, cell_sets, strict=True):
        grid[cells.channel, cells.sample - first] = cells.energy
    return grids


@pytest.mark.parametrize(
    ("band", "pulse", "dm", "start_s"),
    [
        pytest.param(NARROW, Pulse(1e-3), 30, 0, id="rectangular"),
        pytest.param(NARROW, Pulse(2.5e-3), 0, 0.3e-3, id="undispersed"),
        pytest.param(NARROW, Pulse(1e-5), 10, -1.6e-3, id="brief-and-early"),
        pytest.param(NARROW, Pulse(3e-3, profile="gaussian"), 50, 0.4e-3, id="gaussian"),
        pytest.param(NARROW, Pulse(8e-3, profile=(1, 0, 4, 2)), 20, 0, id="own-profile"),
        pytest.param(NARROW, Pulse(1e-3, scattering_s=1e-3), 0, 0, id="scattered"),
        pytest.param(NARROW, Pulse(1e-3, bhat_scale=2), 200, 0, id="bhat"),
        pytest.param(OCTAVE, Pulse(2e-2, spectral_index=4), 10, 0, id="steep"),
        pytest.param(OCTAVE, Pulse(2e-2, -2, 1e-2, 600, 4.4, (3, 1)), 10, 3e-3, id="everything"),
        pytest.param(OCTAVE, Pulse(4e-2, 1, 1e-2, 600, profile="gaussian"), 5, 0, id="scattered-g"),
        pytest.param(Band(110, 111, 2, 1e-3), Pulse(1e-3), 200, 0, id="smear-of-600-samples"),
        pytest.param(Band(100, 1000, 1, 1e-2), Pulse(1e-2), 1, 0, id="one-channel-a-decade"),
    ],
)
def test_cells_match_brute_force(band, pulse, dm, start_s):
    cells = pulse_cells(band, pulse, dm, start_s)
    ours, traced = on_one_grid(cells, traced_cells(band, pulse, dm, start_s, packets_log2=20))
    assert np.abs(ours - traced).sum() < 0.004
    assert np.abs(ours - traced).max() < 0.02 * traced.max()  # a thin cell gets under 1000 packets
    chosen = select_samples(traced.ravel())
    assert ours.ravel()[chosen].sum() == pytest.approx(traced.ravel()[chosen].sum(), abs=1e-3)
    assert len(cells.energy) <= cell_count(band, pulse, dm)


@pytest.mark.parametrize("width_s", [1e-12, 1e-3, 100.0])
@pytest.mark.parametrize("scattering_s", [0.0, 1e-300, 1e-9, 1.0])
@pytest.mark.parametrize("dm", [0.0, 1e-12, 1e5])
def test_energy_is_kept_at_the_extremes(width_s, scattering_s, dm):
    pulse = Pulse(width_s, scattering_s=scattering_s)
    cells = pulse_cells(Band(1400, 1401, 2, 1e-3), pulse, dm)
    assert cells.energy.sum() == pytest.approx(1, abs=1e-3)
    assert cells.energy.min() >= 0
    assert cells.sample.min() == 0


def test_a_very_wide_undispersed_pulse_is_flat():
    energy = pulse_cells(Band(1400, 1401, 1, 1e-3), Pulse(300.0), 0).energy
    assert energy[1:-1] == pytest.approx(1 / 300_000, rel=1e-3)


@pytest.mark.parametrize("index", [-100, 100])
def test_the_steepest_spectra_stay_finite(index):
    cells = pulse_cells(Band(1, 1e6, 4, 1.0), Pulse(1.0, spectral_index=index), 0)
    assert cells.energy.sum() == pytest.approx(1)
    assert cells.channel[cells.energy.argmax()] == (3 if index > 0 else 0)


def test_huge_profile_heights_are_only_a_shape():
    assert Pulse(1e-3, profile=(1e308, 1e308)).shares.tolist() == [0.5, 0.5]


def test_centre():
    assert Pulse(2e-3).centre_s == pytest.approx(1e-3)
    assert Pulse(2e-3, profile="gaussian").centre_s == pytest.approx(3e-3)
    assert Pulse(4e-3, profile=(0, 0, 0, 1)).centre_s == pytest.approx(3.5e-3)


def test_bhat_law():
    assert bhat_scattering_s(100) == pytest.approx(10 ** (-6.46 + 0.308 + 4.28) * 1e-3)
    assert bhat_scattering_s(0) == bhat_scattering_s(1e-3) == bhat_scattering_s(1)


def test_delay_uses_the_papers_constant():
    assert Band(500, 1000, 8, 1e-3).delay_s(100, 500) == pytest.approx(4149.378 * 100 * 3e-6)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1.0])
def test_values_from_python_are_checked_too(value):
    for make in (
        lambda: Pulse(value),
        lambda: Pulse(1e-3, profile=(1, value)),
        lambda: Band(700, value, 4, 1e-3),
        lambda: Band(700, 800, 4, value),
    ):
        with pytest.raises(TardisError):
            make()
