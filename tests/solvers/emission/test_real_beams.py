"""Flat-tops, dipoles and magnets, against known counts and closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FOUR, coarse, laboratory, near
from scipy import constants, special

import hejax as hx
from hejax import units as u
from hejax.physics.pulses import zernike

ALONG, AGAINST = hx.orientation(0), hx.orientation(np.pi, 0, np.pi / 4)
OPTICAL = {"wavelength": 0.8, "duration": 25 * u.fs, "f_number": 2}
SHADOW = hx.Detector((0, 0, 1), 5 * u.deg)


def flat_top(**changes):
    return hx.AperturePulse(**{"energy": 10, **OPTICAL, **ALONG} | changes)


def dark_field(tolerance=3e-3, **probe):
    return hx.Collision([flat_top(**probe), flat_top(energy=30, **AGAINST)], FOUR, tolerance)


def on_own_nodes(pulse):
    """Its energy and its photons, summed over its waves."""
    nodes = pulse.support().nodes(5.0, (96, 24, 16))
    waves = eqx.filter_jit(lambda p, n: tuple(p.strength(n) * x for x in p.unscaled(n)))(
        pulse, nodes
    )
    return float(nodes.energies(waves).sum()), float(nodes.photons(waves).sum())


@pytest.fixture(scope="module")
def optical():
    return hx.scatter(dark_field(hole=0.5))


def test_the_optical_dark_field(optical):
    value, error = hx.signal_photons(optical, SHADOW, error=True)
    assert abs(value - 1.5158) < error < 3e-3 * value
    assert hx.flipped_photons(optical, detector=SHADOW) == near(0.10495, 3e-3)
    assert hx.laser_photons(optical, SHADOW) == 0


def test_a_detector_takes_the_area_that_it_shares_with_a_flat_top(optical):
    """Seen from the focus, a cone about the axis is a disc in the beam."""
    photons = on_own_nodes(optical.pulses[0])[1]
    for degrees in (7.5, 10, 40):
        radius = min(8 * np.tan(degrees * u.deg / 2), 1)
        taken = hx.laser_photons(optical, hx.Detector((0, 0, 1), degrees * u.deg))
        assert taken == near(photons * (radius**2 - 0.25) / 0.75, 1e-6)
    aside = hx.Detector((np.sin(0.19), 0, np.cos(0.19)), 1e-3)
    area = (1e-3 * 4 / np.cos(0.095) ** 2) ** 2
    assert hx.laser_photons(optical, aside) == near(photons * area / 0.75, 1e-5)
    halving_both = hx.Detector((1, 0, 0), np.pi / 2)
    value, error = hx.laser_photons(optical, halving_both, error=True)
    assert abs(value - 2 * photons) < error + 1e-6 * photons and error < 0.01 * value


def test_stokes_parameters_of_the_birefringent_signal(optical):
    """At 45°, the amplitudes along and across the probe are as 11 to 3."""
    i, q, diagonal, v = hx.stokes(optical, SHADOW)
    assert (q / i, abs(diagonal) / i) == pytest.approx((112 / 130, 66 / 130), abs=2e-3)
    assert abs(v) < 2e-3 * i


def test_the_x_ray_dark_field():
    probe = hx.AperturePulse(
        photons=1e11, photon_energy=9.8 * u.keV, duration=25 * u.fs, f_number=1e4, hole=0.5, **ALONG
    )
    pump = flat_top(energy=4.8, duration=30 * u.fs, f_number=1.5, **AGAINST)
    result, shadow = (
        hx.scatter(hx.Collision([probe, pump], FOUR, 3e-3)),
        hx.Detector(half_angle=2e-5),
    )
    assert hx.signal_photons(result, shadow) == near(0.013101, 3e-3)
    assert hx.flipped_photons(result, detector=shadow) == near(9.070e-4, 3e-3)
    assert hx.laser_photons(result, shadow) == 0


def test_the_airy_spot_and_its_rings():
    pulse = flat_top(f_number=20, duration=300 * u.fs)
    spot = pulse.focal_spot()
    phase = np.pi * np.hypot(spot.x[:, None], spot.y[None]) / 16 + 1e-9
    airy = (2 * special.j1(phase) / phase) ** 2
    assert phase.max() > 7.1 and np.abs(spot.fluence / spot.fluence.max() - airy).max() < 3e-4
    assert spot.fwhm == pytest.approx((1.029 * 16,) * 2, rel=1e-3)
    power = 10 / 300e-15 * 2 * np.sqrt(np.log(2) / np.pi)
    assert spot.peak_intensity == near(power * np.pi / (4 * 16e-4**2), 1e-3)


@pytest.mark.parametrize("name", ["astigmatism", "defocus", "coma_y", 12])
def test_small_aberrations_have_marechals_strehl_ratio(name):
    pulse = flat_top(f_number=20, duration=300 * u.fs, aberrations={name: 0.02})
    assert 1 - pulse.strehl == near(1 - np.exp(-((2 * np.pi * 0.02 / 0.8) ** 2)), 0.01)


def test_a_tilt_moves_the_focus_toward_the_delayed_side():
    spot = flat_top(f_number=20, aberrations={"tilt_x": 0.1}).focal_spot()
    middle = spot.x[spot.fluence.max(axis=1).argmax()]
    assert middle == near(2 * 0.1 * 2 * 20, abs=spot.x[1] - spot.x[0])


def test_zernike_polynomials_are_orthonormal():
    x, y, area = flat_top().pupil.points()
    basis = dict(zernike.polynomials(zernike.MOST, x, y))
    rows = np.array([basis[j].ravel() for j in range(zernike.MOST)])
    assert np.abs((rows * area.ravel()) @ rows.T / np.pi - np.eye(len(rows))).max() < 1e-10
    assert np.allclose(basis[8], 8**0.5 * (3 * (x**2 + y**2) - 2) * x)


@pytest.mark.slow
def test_a_gaussian_near_field_is_a_focused_pulse():
    exact = laboratory(180, width=None, duration=100 * u.fs, waist=8.0)
    shared = {"energy": 25.0, "duration": 100 * u.fs, "f_number": 8 * np.pi * 0.25 / 1.6}
    pulses = [
        flat_top(**shared, profile="gaussian", fill=0.25),
        flat_top(**shared, profile=lambda x, y: jnp.exp(-16 * (x**2 + y**2)), **AGAINST),
    ]
    for pulse in pulses:
        assert pulse.fwhm == pytest.approx(exact[0].fwhm, rel=1e-3)
    found, right = (hx.scatter(hx.Collision(each, FOUR, 3e-3)) for each in (pulses, exact))
    assert hx.signal_photons(found) == near(hx.signal_photons(right), 3e-3)


@pytest.mark.parametrize("seed", range(4))
def test_energies_and_photon_numbers_hold(seed):
    rng = np.random.default_rng(seed)
    way = hx.orientation(*rng.uniform(0, 3, 3))
    shape = {"hole": rng.uniform(0, 0.6), "f_number": 10 ** rng.uniform(-0.3, 1), **way}
    shape |= {"profile": "super_gaussian", "fill": rng.uniform(0.6, 1), "order": rng.uniform(2, 9)}
    pulse = flat_top(**shape, ellipticity=0.4, aberrations=rng.normal(0, 0.03, 9))
    dipole = hx.DipolePulse(
        photons=1e19,
        wavelength=0.8,
        width=rng.uniform(1, 9),
        axis=way["direction"],
        kind="magnetic",
    )
    assert on_own_nodes(pulse)[0] == near(10, 1e-5)
    assert on_own_nodes(dipole)[1] == near(1e19, 1e-5)


def test_gradients_follow_the_edges_of_an_aperture():
    collision = dark_field(0.03, hole=0.5, aberrations={"defocus": 0.04})
    names = ["pulses[0].hole", "pulses[1].f_number", "pulses[0].aberrations[4]"]

    @jax.jit
    def count(values):
        changed = hx.with_parameters(collision, dict(zip(names, values)))
        return hx.signal_photons(hx.scatter(changed), SHADOW)

    middle, step = np.array([0.5, 2.0, 0.04]), 1e-5 * np.array([1.0, -2.0, 0.3])
    slopes = jax.jit(jax.value_and_grad(count))
    (above, _), (below, _), (_, gradient) = (slopes(middle + s * step) for s in (1, -1, 0))
    assert gradient @ step == near((above - below) / 2, 1e-5) and np.all(gradient != 0)


@pytest.mark.optimised
@pytest.mark.slow
def test_flat_tops_on_a_grid_keep_their_core_and_say_what_is_cut():
    pulses = dark_field(hole=0.5).pulses
    result = hx.simulate(hx.Simulation.around(pulses, FOUR, hx.Spectral(False), tolerance=1e-3))
    assert hx.signal_photons(result, SHADOW) == near(1.5158, 0.01)
    with pytest.warns(hx.AccuracyWarning, match="laser_photons.*rings"):
        value, error = hx.laser_photons(result, error=True)
    assert abs(value - 1.61156e20) < error


def test_a_dipoles_focal_field():
    pulse = hx.DipolePulse(power=200e15, wavelength=0.81, duration=300 * u.fs, axis=(1, 1, 0))
    squared = (
        4 * (2 * np.pi / 0.81e-6) ** 2 * 200e15 / (3 * np.pi * constants.epsilon_0 * constants.c)
    )
    expected = constants.epsilon_0 * constants.c * squared / 2e4
    assert pulse.peak_intensity == near(expected, 1e-4) and expected == near(2.55e26, 3e-3)
    assert pulse.replace(kind="magnetic").peak_intensity == near(expected, 1e-4)


@pytest.mark.optimised
@pytest.mark.slow
def test_a_dipole_scatters_alike_with_and_without_a_grid():
    pulse = hx.DipolePulse(energy=40, wavelength=0.8, duration=4 * u.fs)
    value, error = hx.signal_photons(hx.scatter(hx.Collision([pulse], FOUR, 1e-2)), error=True)
    magnetic = pulse.replace(kind="magnetic")  # F changes its sign, and the count does not
    grid = hx.Simulation.around([magnetic], FOUR, hx.Spectral(False), tolerance=3e-3)
    assert abs(hx.signal_photons(hx.simulate(grid)) - value) < error < 1e-2 * value


def test_a_belt_turns_a_pulse_about_the_axis():
    first = flat_top(**hx.orientation(1.0, 0.2, 0.3), focus=(1, 2, 3))
    for index, pulse in enumerate(hx.belt(first, 3)):
        way = hx.orientation(1.0, 0.2 + index * 2 * np.pi / 3, 0.3)
        assert np.allclose(pulse.frame[:2], list(way.values())) and pulse.focus[2] == 3


def test_a_magnets_birefringence_with_one_and_two_loops():
    way = hx.orientation(0, 0, np.pi / 4)
    probe = hx.FocusedPulse(energy=1, wavelength=1.064, duration=u.ps, waist=500, **way)
    magnet = hx.StaticField(magnetic=(9 * u.tesla, 0, 0), length=2 * u.m)

    def flips(field, loops=1):
        vacuum = hx.HeisenbergEuler((4,), loops=loops)
        return hx.flip_probability(hx.scatter(hx.Collision([probe, field], vacuum, 1e-2)))

    per_tesla = np.sqrt(one := flips(magnet)) * 1.064 / (np.pi * 81 * 2e6)
    assert per_tesla == near(3 * 1.32e-24, 4e-3)
    assert per_tesla == near(u.alpha / (30 * np.pi) * u.tesla**2, 1e-4)
    assert flips(hx.StaticField(electric=magnet.magnetic, length=2 * u.m)) == near(one, 1e-4)
    assert flips(magnet, 2) / one == near(1.029, 1e-3)


def test_a_static_field_on_a_grid():
    probe = hx.GaussianPulse(
        amplitude=1e-6,
        wavelength=0.25,
        width=2,
        center=(6,),
        direction=(1,),
        polarization=(0, 1, 1),
    )
    pulses = [probe, hx.StaticField(magnetic=(0, 1e-3, 0))]
    sim = hx.Simulation(hx.Grid(16.0, 192), pulses, 5.0, vacuum=FOUR, scheme=hx.Spectral(False))
    expected = (np.pi * u.alpha / (30 * np.pi) * 1e-6 * 5 / 0.25) ** 2
    assert hx.flip_probability(hx.simulate(sim)) == near(expected, 5e-3)


def test_a_data_sheet_gives_the_same_pulse():
    plain = hx.FocusedPulse(energy=25, wavelength=0.8, duration=25 * u.fs, waist=20, **ALONG)
    power = 25 / 25e-15 * 2 * np.sqrt(np.log(2) / np.pi)
    sheet = plain.replace(energy=None, power=power, waist=None, spot=20 * np.sqrt(2 * np.log(2)))
    assert sheet.joules == near(25) and sheet.fwhm[0] == near(sheet.spot, 1e-3)
    intensity = 2 * power / (np.pi * 20e-4**2)
    assert sheet.peak_intensity == near(intensity, 1e-3)
    assert plain.replace(energy=None, intensity=intensity).joules == near(25)
    assert flat_top(energy=None, intensity=1e22).peak_intensity == near(1e22, 1e-4)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: flat_top(power=1e15), "energy and power say the same"),
        (lambda: laboratory(90, spot=2.0), "waist and spot say the same"),
        (lambda: flat_top(hole=50), "hole.*share of the diameter"),
        (lambda: flat_top(f_number=0.1), "f_number.*DipolePulse"),
        (lambda: flat_top(profile="gausian"), "Did you mean 'gaussian'"),
        (lambda: flat_top(profile="gaussian"), "fill: missing"),
        (lambda: flat_top(profile=np.ones((9, 9))), "read_near_field"),
        (lambda: flat_top(profile=lambda x, y: 0 * x), "profile: it is zero"),
        (lambda: flat_top(aberrations={"coma": 0.1}), "Did you mean 'coma_"),
        (lambda: hx.StaticField(magnetic=(9, 0, 0)), "hx.units.tesla"),
        (lambda: hx.Collision([flat_top(), hx.StaticField(magnetic=1e-9)]), "length: missing"),
        (lambda: hx.Collision([hx.StaticField(magnetic=1e-9), flat_top()]), "static fields last"),
        (lambda: hx.belt(flat_top(), 4), "copies coincide"),
        (lambda: hx.HeisenbergEuler(loops=3), "from 1 to 2"),
        (lambda: hx.Simulation.around(dark_field().pulses, ndim=2), "three axes"),
    ],
)
def test_bad_beams_are_refused(build, message):
    with pytest.raises(hx.InputError, match=message), coarse():
        build()


@pytest.mark.parametrize(
    "build, unit",
    [
        (lambda: flat_top(aberrations={"defocus": 50}), "nm"),
        (lambda: flat_top(energy=1e-9, wavelength=800), "nm"),
        (lambda: flat_top(energy=None, power=1), "PW"),
        (lambda: hx.StaticField(magnetic=1e-9, length=2), "m"),
    ],
)
def test_a_wrong_unit_warns(build, unit):
    with pytest.warns(hx.AccuracyWarning, match=f"hx.units.{unit}\\."):
        build()
