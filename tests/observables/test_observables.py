import numpy as np
import pytest
from helpers import FOUR, LINEAR, coarse, error, head_on, laboratory, near, pulse

import hejax as hx


@pytest.fixture(scope="module")
def collision():
    return hx.simulate(hx.Simulation.around(laboratory(180), FOUR, hx.Spectral(False)))


def total(distribution):
    return float((distribution.density * distribution.measure).sum())


def test_energy_flux_and_spectrum_of_a_plane_wave():
    wave = hx.PlaneWave(amplitude=0.1, wavelength=0.5, direction=(-1,), polarization=(0, 1))
    result = hx.simulate(hx.Simulation(hx.Grid(2.0, 48), [wave], 0.0, vacuum=LINEAR))
    intensity = -hx.poynting(result)[0].mean() * hx.units.s * 1e8  # W/cm²
    assert hx.units.amplitude_from_intensity(intensity) == near(0.1)
    assert hx.energy(result) == near(hx.units.energy_density * 0.01)
    assert hx.laser_photons(result) == near(hx.energy(result) / (2.47968 * hx.units.eV), rel=1e-5)
    assert hx.spectrum(result)[1, 4] == near(0.05)


def test_a_cone_takes_the_share_of_a_gaussian_beam(collision):
    angle = 2 / (2 * np.pi / 0.8 * 1.6)  # the divergence
    share = hx.laser_photons(collision, hx.Detector((0, 0, 1), angle)) / hx.laser_photons(collision)
    assert 2 * share == near(1 - np.exp(-2), abs=0.01)


def test_detectors_add_up(collision):
    def count(**settings):
        return hx.signal_photons(collision, hx.Detector(**settings), refine=1)

    everything = hx.signal_photons(collision)
    assert count(direction=(1, 0, 1), half_angle=1) + count(
        direction=(-1, 0, -1), half_angle=np.pi - 1
    ) == near(everything)
    assert count(wavelengths=(0.1, 0.8)) + count(wavelengths=(0.8, 99)) == near(everything)
    # At 45°, the amplitudes along and across the probe are as 11 to 3.
    flipped = hx.flipped_photons(collision)
    assert flipped / (everything / 2) == near(9 / 130, rel=0.01)
    assert count(half_angle=np.pi / 2, polarization=(0, 1, 0)) == near(flipped, rel=0.03)


def test_distributions_hold_all_photons_where_they_should(collision):
    everything = float(hx.signal_photons(collision))
    sky, spectrum = hx.sky_map(collision, refine=2), hx.photon_spectrum(collision, refine=(1, 1, 2))
    assert total(sky) == near(everything, rel=1e-4)
    assert total(spectrum) == near(everything, rel=1e-4)
    assert hx.photon_density(collision).sum() == near(everything)
    assert spectrum.axes[0][np.argmax(spectrum.density)] == near(2 * np.pi / 0.8, rel=0.02)
    by_theta = np.asarray((sky.density * sky.measure).sum(axis=1))
    assert by_theta[:8].sum() == near(
        hx.signal_photons(collision, hx.Detector(half_angle=np.radians(16))), rel=0.02
    )
    assert by_theta[:45].sum() == near(everything / 2, rel=1e-3)


def test_discernible_photons_are_not_claimed_below_the_noise_of_the_grid(collision):
    with pytest.warns(hx.AccuracyWarning, match="not well above"):
        hx.discernible_photons(collision, refine=1)


def test_the_pump_does_not_leak_into_the_flips():
    pulses = head_on(pump=3.4e-4, probe=1e-9, wavelength=0.125)
    sim = hx.Simulation.around(pulses, FOUR, hx.Spectral(False), tolerance=1e-6)
    expected = hx.theory.flip_probability(*pulses)
    assert hx.flip_probability(hx.simulate(sim)) == near(expected, rel=1e-3)


def test_flips_without_a_signal_are_right_or_refused():
    sim = hx.Simulation(hx.Grid(20.0, 960), head_on(wavelength=0.25), 10.0, vacuum=FOUR)
    with_signal = hx.flip_probability(hx.simulate(sim, signal=True))
    assert hx.flip_probability(hx.simulate(sim)) == near(with_signal, rel=1e-6)
    with coarse(), pytest.raises(hx.InputError, match="signal=True"):
        hx.flip_probability(
            hx.simulate(sim.replace(pulses=[pulse(), pulse(polarization=(0, 0, 1))]))
        )


def test_results_have_a_dataset_and_a_picture_in_words(collision):
    dataset = collision.to_xarray()
    assert dataset.signal_Bz.dims == ("t", "x", "y", "z") and dataset.x.units == "um"
    assert error(dataset.Ey, collision.fields[:, 1]) == 0
    assert "points per wavelength" in collision.simulation._repr_html_()
    assert "signal" in collision._repr_html_()
