import numpy as np
import pytest
import xray
from helpers import FOUR, LINEAR, head_on, near, pulse

import hejax as hx


def test_the_true_parameters_in_1d_at_a_cost_that_ignores_the_wavelength():
    pump = pulse(
        amplitude=3.4e-4,
        wavelength=0.8,
        direction=(-1,),
        polarization=(0, 0, 1),
        center=58,
        width=4.5,
    )
    probe = pulse(amplitude=7.07e-5, wavelength=96e-6, polarization=(0, 1, 1), center=22, width=3.4)
    sim, longer = (
        hx.Simulation.around([each, pump], FOUR, hx.Envelope())
        for each in (probe, probe.replace(wavelength=0.025))
    )
    assert (sim.grid, sim.scheme) == (longer.grid, longer.scheme)
    result = hx.simulate(sim)
    assert hx.flip_probability(result) == near(2.729e-12, rel=1e-3)
    assert hx.ellipticity(result) ** 2 == near(2.729e-12, rel=1e-3)


def test_a_phase_slip_of_order_one_saturates():
    pulses = head_on(pump=0.2, wavelength=1e-4)
    first_order = hx.theory.flip_probability(*pulses)
    assert first_order > 0.01
    result = hx.simulate(hx.Simulation.around(pulses, FOUR, hx.Envelope()))
    assert hx.flip_probability(result) == near(np.sin(np.sqrt(first_order)) ** 2, rel=1e-3)


def test_agreement_with_the_spectral_scheme_in_1d():
    pulses = head_on(wavelength=0.1)
    envelope, full = (
        hx.simulate(hx.Simulation.around(pulses, scheme=s)) for s in (hx.Envelope(), hx.Spectral())
    )
    for observable in (hx.flip_probability, hx.ellipticity):
        assert observable(envelope) == near(observable(full), rel=1e-3)


@pytest.mark.slow
def test_agreement_in_2d_for_an_oblique_probe_and_two_pumps():
    def beam(phi, turn, **settings):
        return hx.FocusedPulse(
            width=2.0, waist=1.5, **hx.orientation(np.pi / 2, phi, turn), **settings
        )

    pumps = [
        beam(3.0, 0.0, amplitude=0.01, wavelength=1.0),
        beam(2.1, 0.3, amplitude=0.01, wavelength=1.0),
    ]
    pulses = [pumps[0], beam(0.3, 0.8, amplitude=1e-5, wavelength=0.125), pumps[1]]
    schemes = hx.Envelope(1, False), hx.Spectral(False)
    envelope, full = (hx.simulate(hx.Simulation.around(pulses, FOUR, s, ndim=2)) for s in schemes)
    assert hx.flip_probability(envelope) == near(hx.flip_probability(full, 1), rel=0.01, abs=0)


def test_the_probe_diffracts_exactly():
    probe = hx.FocusedPulse(
        amplitude=1e-6, wavelength=1e-4, width=3, waist=1, direction=(1, 0), polarization=(0, 0, 1)
    )
    rayleigh, grid = np.pi / 1e-4, hx.Grid((20, 16), (24, 48), (-10, -8))
    sim = hx.Simulation(grid, [probe], rayleigh, vacuum=LINEAR, scheme=hx.Envelope(sampling=1e6))
    fluence = (np.abs(hx.simulate(sim).envelope[0, 2]) ** 2).sum(axis=0)
    assert 2 * np.sqrt(fluence @ grid.axes[1] ** 2 / fluence.sum()) == near(2**0.5, rel=1e-6)


@pytest.mark.slow
def test_a_wide_pump_tends_to_the_1d_value():
    probe, pump = xray.pulses(5.0, 40.0)
    probe = probe.replace(wavelength=None, photon_energy=12.915 * hx.units.keV)
    sim = hx.Simulation.around([pump, probe], FOUR, hx.Envelope(1, False), tolerance=3e-3)
    result = hx.simulate(sim)
    assert hx.flip_probability(result) == near(2.729e-12 / (1 + 2 * (5 / 40) ** 2), rel=5e-3, abs=0)


def test_angles_and_discernible_photons_of_gaussian_beams():
    """Far from its Rayleigh range, the pump imprints a Gaussian √3 narrower than the probe."""
    result = hx.simulate(
        hx.Simulation.around(xray.pulses(8.0, 8.0), FOUR, hx.Envelope(0, False), tolerance=1e-6)
    )
    flipped, divergence = hx.flipped_photons(result), 96e-6 / (np.pi * 8)
    assert hx.laser_photons(result) == near(1e11)
    assert flipped == near(0.2729 / 3, rel=2e-3)
    refine = (3, 3, 1)
    inside = hx.flipped_photons(
        result, detector=hx.Detector(half_angle=2 * divergence), refine=refine
    )
    assert inside / flipped == near(1 - np.exp(-8 / 3), rel=0.01)
    angles = hx.angular_map(result, refine=refine)
    variance = np.average(np.asarray(angles.axes[0]) ** 2, weights=angles.density.sum(axis=1))
    assert 2 * np.sqrt(variance) == near(3**0.5 * divergence, rel=0.02)
    # Where (N⊥/3)·exp(−2θ²/3θ₀²) exceeds purity·N·exp(−2θ²/θ₀²).
    expected = flipped * np.sqrt(flipped / (3 * 1e-11 * 1e11))
    for by_frequency in (True, False):
        count = hx.discernible_photons(
            result, purity=1e-11, refine=(5, 5, 1), resolve_frequency=by_frequency
        )
        assert count == near(expected, rel=0.06)
