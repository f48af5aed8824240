import jax
import numpy as np
import pytest
from helpers import LINEAR, coarse, error, near, pulse

import hejax as hx
from hejax.numerics.sharding import Domain


def sample(pulse, grid, time=0.0):
    return np.asarray(jax.jit(lambda p: p.sample(Domain(grid), time))(pulse))


def mesh(grid):
    return np.meshgrid(*grid.axes, indexing="ij")


def test_an_elliptical_plane_wave():
    grid = hx.Grid((4.0, 3.0), (16, 12), origin=(-1.0, 0.5))
    wave = hx.PlaneWave(
        amplitude=0.2,
        wavelength=2.4,
        direction=(3, 4),
        polarization=(0, 0, 2),
        ellipticity=0.5,
        phase=0.3,
    )
    x, y = mesh(grid)
    phase = 2 * np.pi / 2.4 * (0.6 * x + 0.8 * y - 0.7) - 0.3
    electric = np.multiply.outer([0, 0, 1], np.cos(phase)) - 0.5 * np.multiply.outer(
        [0.8, -0.6, 0], np.sin(phase)
    )
    electric *= 0.2 / np.sqrt(1.25)
    expected = np.concatenate([electric, np.cross([0.6, 0.8, 0], electric, axis=0)])
    assert error(sample(wave, grid, 0.7), expected) < 1e-14


def test_pulses_wrap_around_the_box():
    grid = hx.Grid((12.0, 16.0), (48, 64))
    beam = hx.GaussianBeam(
        amplitude=0.1,
        wavelength=1,
        direction=(1, 1),
        polarization=(0, 0, 1),
        focus=(6, 8),
        waist=1.5,
        width=1.5,
        delay=1,
    )
    slab = pulse(direction=(4, 3), polarization=(0, 0, 1), center=(6, 8))
    for each, key in [(beam, "focus"), (slab, "center")]:
        moved = each.replace(**{key: (6 + 5.5 - 24, 8 + 7.25)})
        assert error(sample(moved, grid), np.roll(sample(each, grid), (22, 29), (1, 2))) < 1e-12
    assert np.abs(sample(slab, grid)[2]).max() == near(1e-3, rel=1e-9)


@pytest.mark.optimised
def test_a_beam_reaches_its_waist_at_its_focus():
    grid = hx.Grid((36.0, 18.0), (360, 72))
    beam = hx.GaussianBeam(
        amplitude=0.1,
        wavelength=1,
        direction=(1, 0),
        polarization=(0, 0, 1),
        focus=(18, 9),
        waist=1.6,
        width=2.5,
        delay=8,
    )
    result = hx.simulate(hx.Simulation(grid, [beam], 12.0, vacuum=LINEAR), [4.0, 8.0, 12.0])
    fluence = (np.asarray(result.fields)[:, 2] ** 2).sum(axis=1)
    radii = 2 * np.sqrt(fluence @ (grid.axes[1] - 9) ** 2 / fluence.sum(axis=1))
    expected = 1.6 * np.sqrt(1 + (np.array([16, 0, 16]) + 2.5**2 / 4) / (np.pi * 1.6**2) ** 2)
    np.testing.assert_allclose(radii, expected, rtol=0.015)
    assert result.fields[1, 2, 180, 36] == near(0.1, rel=0.02)  # with the Gouy phase right


FOCUSED = {"wavelength": 1.0, "direction": (1, 0, 0), "polarization": (0, 0, 1), "width": 2.5}


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_wide_focused_pulse_is_the_paraxial_beam_with_the_energy_given(ndim):
    grid = hx.Grid((24, 240, 240)[:ndim], (96, 32, 32)[:ndim], (-12, -120, -120)[:ndim])
    shared = FOCUSED | {"waist": 30.0, "focus": (1.0,), "delay": 2.0, "phase": 0.4}
    beam = sample(hx.GaussianBeam(amplitude=1e-3, **shared), grid)
    joules = hx.units.energy_density * 1e-6 / 2 * (np.pi / 2) ** 1.5 * 30**2 * 2.5
    for size in ({"amplitude": 1e-3}, {"energy": joules}):
        assert error(sample(hx.FocusedPulse(**size, **shared), grid)[2], beam[2]) < 3e-4


def test_a_tight_mode_has_its_energy_and_no_divergence():
    grid = hx.Grid((20, 14, 14), (72, 48, 48), (-10, -7, -7))
    vortex = hx.FocusedPulse(energy=3.0, waist=(1.3, 1.6), mode=(1, -2), ellipticity=1.0, **FOCUSED)
    with coarse():
        result = hx.simulate(hx.Simulation(grid, [vortex], 0.0, vacuum=LINEAR))
    assert hx.energy(result) == near(3.0, rel=1e-9)
    assert (
        max(np.abs(each).max() for each in hx.divergence(result))
        < 1e-5 * np.abs(result.fields).max()
    )


def test_laguerre_gauss_modes_and_elliptical_waists_in_focus():
    grid = hx.Grid((16, 400, 400), (64, 48, 48), (-8, -200, -200))
    mode = hx.FocusedPulse(amplitude=1e-3, waist=(30, 40), mode=(1, 1), **FOCUSED)
    x, y, z = mesh(grid)
    u, v = z / 30, -y / 40  # along the polarisation, and along k × that
    rho = 2 * (u**2 + v**2)
    expected = 1e-3 * (u + 1j * v) * (2 - rho) * np.exp(-rho / 2 - (x / 2.5) ** 2 + 2j * np.pi * x)
    assert error(sample(mode, grid)[2], expected.real) < 3e-3


def test_chirp_stretches_and_a_sloped_phase_delays():
    grid = hx.Grid(80.0, 400, -40.0)
    (x,) = grid.axes
    plain = hx.FocusedPulse(amplitude=1e-3, waist=5.0, **FOCUSED)
    q = 2.5**2 - 2j * 6.0
    chirped = 1e-3 * 2.5 / np.sqrt(q) * np.exp(-(x**2) / q + 2j * np.pi * x)
    assert error(sample(plain.replace(chirp=6.0), grid)[2], chirped.real) < 1e-9
    knots = np.linspace(-5, 5, 64) / 2.5 * 3.0  # a group delay of 3 µm
    assert (
        error(
            sample(plain.replace(spectral_phase=knots), grid),
            sample(plain.replace(delay=3.0), grid),
        )
        < 2e-3
    )
    assert plain.replace(width=None, duration=2.5 * np.sqrt(2 * np.log(2))).length == near(2.5)


@pytest.mark.parametrize(
    "make",
    [
        lambda **x: hx.AperturePulse(
            energy=1, wavelength=0.8, duration=8, f_number=2, **hx.orientation(0), **x
        ),
        lambda **x: hx.Lens(at=-1e6, focal_length=1e6, diameter=400, **x),
        lambda **x: hx.Lens(at=-1e6, focal_length=1e6, diameter=400).replace(**x),
        lambda **x: hx.Screen(at=-1e6, diameter=400, **x),
    ],
)
def test_aberrations_may_mix_names_and_numbers(make):
    found = make(aberrations={"coma_x": 0.02, 12: 0.01}).aberrations
    assert list(found) == [0] * 8 + [0.02, 0, 0, 0, 0.01]
    with pytest.raises(hx.InputError, match="both by its name and by its number"):
        make(aberrations={"coma_x": 0.02, 8: 0.01})
