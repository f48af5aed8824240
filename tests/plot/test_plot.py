import numpy as np
import pytest
from helpers import coarse, near, smooth_field

import hejax as hx
from hejax.numerics.sharding import Domain


def still(ndim):
    grid = hx.Grid((8.0, 6.0, 4.0)[:ndim], (16, 12, 8)[:ndim])
    beam = hx.GaussianBeam(
        amplitude=0.1,
        wavelength=2,
        direction=(1,),
        polarization=(0, 1),
        focus=(3, 3, 2),
        waist=1,
        width=1,
    )
    field = smooth_field(grid.shape)
    with coarse():
        sim = hx.Simulation(grid, [beam, hx.SampledField(field)], 1.0)
    return hx.Result(sim, Domain(grid), np.ones(1), field[None], 1e-9 * field[None])


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_axes_carry_units(ndim):
    result = still(ndim)
    figures = [hx.plot.setup(result.simulation), hx.plot.overview(result), hx.plot.traces(result)]
    for figure in figures:
        labels = [panel.get_xlabel() for panel in figure.axes if panel.get_label() != "<colorbar>"]
        assert labels and all("µm" in label for label in labels)


def test_the_picture_holds_the_field():
    result = still(1)
    x, values = hx.plot.fields(result, "signal", "bz").axes[0].lines[0].get_data()
    assert np.interp(2.5, x, values) == near(result.signal[0, 5, 5])
    with pytest.raises(hx.InputError, match="component"):
        hx.plot.fields(result, component="Hx")


def test_photon_plots_show_the_count():
    result = still(2)
    assert float(hx.plot.sky(result).axes[0].get_title().split()[0]) == near(
        hx.signal_photons(result), 0.05
    )
    assert "eV" in hx.plot.photon_spectrum(result).axes[0].get_xlabel()


def test_the_set_up_shows_a_pulse_of_the_users_own():
    class Bump(hx.AbstractPulse):
        def sample(self, domain, time):
            bump = 0.1 * np.exp(-((np.arange(80) / 10 - time) ** 2))
            return np.outer([0, 1, 0, 0, 0, 1], bump)

    figure = hx.plot.setup(hx.Simulation(hx.Grid(8, 80), [Bump()], 4.0, start=3.0))
    x, height = figure.axes[0].collections[0].get_paths()[0].vertices.T
    assert x[height.argmax()] == near(3, abs=0.1)
