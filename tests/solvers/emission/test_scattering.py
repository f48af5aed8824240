"""The solver without a grid, against known answers, closed forms and symmetries."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FOUR, LINEAR, coarse, error, laboratory, near, pulse
from jax.flatten_util import ravel_pytree
from scipy import constants, integrate, special
from scipy.spatial.transform import Rotation

import hejax as hx
from hejax.physics.medium import Medium
from hejax.solvers.emission import channels

FS = hx.units.fs
LONG = {"energy": 1500.0, "wavelength": 1.057, "width": None, "duration": 150 * FS, "waist": 3.0}
LONGER = LONG | {"energy": 1000.0, "wavelength": 1.053, "duration": 1000 * FS, "waist": 5.0}


def photons(pulses, vacuum=FOUR, tolerance=1e-3, **options):
    result = hx.scatter(hx.Collision(pulses, vacuum, tolerance, **options))
    return hx.signal_photons(result, error=True)


@pytest.mark.parametrize(
    ("pulses", "known"),
    [
        (laboratory(180), 53.071),
        (laboratory(145), 29.827),
        (laboratory(160, 90, waist=0.8), 579.25),
        (laboratory(180, **LONG), 480_320),
        (laboratory(145, **LONG), 37_530),
        (laboratory(90, **LONG), 1186.0),
        (laboratory(135, **LONGER), 48.264),
    ],
    ids=lambda value: str(value) if np.ndim(value) == 0 else "",
)
def test_known_answers(pulses, known):
    value, estimate = photons(pulses)
    assert value == near(known, 5e-4) and 0 < estimate < 1e-3 * known
    value, estimate = photons(pulses, tolerance=1e-4)
    last_digit = 10.0 ** (np.floor(np.log10(known)) - 4)
    assert abs(value - known) < estimate + last_digit and estimate < 1e-4 * known


def test_at_right_angles_each_pulses_action_on_itself_shows_in_the_fourth_digit():
    """That action lasts for many Rayleigh ranges, and the known answer, from grids, has a part."""
    result = hx.scatter(hx.Collision(laboratory(90, 90, waist=3.2), FOUR, 1e-4))
    whole, estimate = hx.signal_photons(result, error=True)
    assert whole == near(0.57419, 5e-4) and 0 < estimate < 1e-4 * whole
    assert hx.signal_photons(result.channels["0+1-1", "0-0+1"]) < 0.57419 < whole


@pytest.mark.slow
def test_at_30_degrees_channels_interfere():
    result = hx.scatter(hx.Collision(laboratory(30), FOUR, 3e-3))
    assert hx.signal_photons(result) == near(4.71e-3, 0.01)
    main = hx.scatter(result.collision.replace(tolerance=1e-3)).channels["0+1-1", "0-0+1"]
    assert hx.signal_photons(main) == near(4.5615e-3, 5e-4)


def test_a_pulse_acts_on_itself():
    alone = laboratory(0, width=None, duration=10 * FS)[0]
    assert photons([alone]).value == near(2.141e-6, 1e-3)


def test_three_beams_mix_to_a_new_colour():
    shared = {"energy": 25.0, "duration": 15 * FS, "waist": 1.6}
    x, y, z = np.eye(3)
    pulses = [
        hx.FocusedPulse(wavelength=wavelength, direction=k, polarization=e, **shared)
        for wavelength, k, e in [(0.4, x, z), (0.4, y, x), (0.8, z, x)]
    ]
    result = hx.scatter(hx.Collision(pulses, FOUR, 1e-3))
    assert "0+1-2" in list(result.channels)
    assert hx.signal_photons(result.channels["0+1-2"]) == near(0.95546, 5e-4)


@pytest.mark.slow
def test_the_six_photon_term_agrees_with_the_spectral_scheme():
    """`Simulation.around(..., Spectral(False), tolerance=1e-6)` counts 1.48994e-15."""
    found = photons(laboratory(180, width=2.5), hx.HeisenbergEuler((6,)), 1e-3)
    assert found.value == near(1.48994e-15, 1e-3)


def test_a_users_lagrangian_and_the_linear_vacuum():
    own = hx.CustomVacuum(lambda f, g: 2 * hx.units.alpha / (90 * np.pi) * (4 * f**2 + 7 * g**2))
    assert photons(laboratory(145), own).value == near(4 * 29.827, 5e-4)
    assert photons(laboratory(145), LINEAR).value == 0


@pytest.mark.parametrize("count", [3, 5])
def test_the_source_is_a_mixed_derivative_of_the_response(count):
    vacuum = hx.BornInfeld(0.7)
    legs = np.random.default_rng(count).normal(size=(count, 6, 1))

    def response(weights):
        fields = tuple(weights @ legs[..., 0])
        return jnp.stack(sum(Medium(vacuum).response(fields[:3], fields[3:]), ()))

    for axis in np.eye(count):
        response = lambda w, f=response, axis=axis: jax.jvp(f, [w], [axis])[1]  # noqa: E731
    tensor = channels.derivatives(vacuum, np.zeros(()))[count == 5]
    ours = jax.jit(channels.source)(tensor, list(legs))[:, 0]
    assert error(ours, jax.jit(response)(np.zeros(count))) < 1e-12


REST = constants.m_e * constants.c**2
COMPTON = hx.units.hbar_c / REST


def head_on_flips(probe, pump):
    """Mosman and Karbstein, Phys. Rev. D 104, 013006."""
    b, rho = probe.waist / pump.waist, probe.length / pump.length
    chi = (
        2 * np.pi * pump.waist**2 / pump.wavelength / np.sqrt(probe.length**2 + pump.length**2 / 2)
    )

    def f(chi):
        def integrand(k):
            parts = (np.exp(-((rho * k) ** 2)) * special.erfcx(chi + s * rho * k) for s in (1, -1))
            return np.exp(-(k**2)) * sum(parts) ** 2

        return np.sqrt((1 + 2 * rho**2) / 3) * chi**2 * integrate.quad(integrand, -8, 8)[0]

    size = (pump.energy * hx.units.hbar_c * probe.wavenumber / REST**2) ** 2
    size *= 4 * hx.units.alpha**4 / (25 * (3 * np.pi) ** 1.5) * (COMPTON / pump.waist) ** 4
    return size * np.sqrt(f(chi * np.sqrt(1 + 2 * b**2)) * f(chi)) / (1 + 2 * b**2)


def oblique_photons(one, two, theta, beta):
    """After Karbstein et al., New J. Phys. 23, 095001, for one choice of the probe."""
    r_t, r_w = (
        np.sqrt(1 + 2 * (a / b) ** 2) for a, b in [(one.length, two.length), (one.waist, two.waist)]
    )
    times = 4 * r_t * one.length * two.length * np.sqrt(1 + (two.length / one.length) ** 2 / 2)
    waists = r_w * one.waist * two.waist * np.sqrt(1 + (two.waist / one.waist) ** 2 / 2)
    c, s = 4 * (1 - np.cos(theta)) ** 2, times * np.sin(theta) ** 2 / waists
    size = 8 * np.pi**2 / 2025 * (hx.units.alpha / np.pi) ** 4 * one.energy * two.energy**2
    size *= hx.units.hbar_c * one.wavenumber / REST**4 * r_t * r_w * COMPTON**4 / waists**2
    angles = (1 - np.cos(theta)) ** 4 * (130 - 66 * np.cos(2 * beta))
    return size * angles / np.sqrt((c + s) * (c * r_t**2 / r_w**2 + s))


@pytest.mark.slow
def test_published_closed_forms_are_approached_as_the_foci_loosen():
    gaps = []
    for waist in (2.0, 4.0, 16.0):
        pump, probe = laboratory(180, waist=waist)
        probe = probe.replace(energy=None, photons=1e11, wavelength=1.3e-4, waist=0.7 * waist)
        result = hx.scatter(hx.Collision([probe, pump], FOUR, 1e-3))
        one, two = laboratory(120, waist=waist, width=2.3 * waist)
        two = two.replace(waist=0.8 * waist)
        both = sum(
            oblique_photons(*pair, np.radians(120), np.pi / 4) for pair in [(one, two), (two, one)]
        )
        gaps.append(
            [
                hx.flip_probability(result) / head_on_flips(probe, pump),
                photons([one, two]).value / both,
            ]
        )
    gaps = np.abs(np.subtract(gaps, 1))
    assert (gaps[1] < gaps[0] / 2).all() and (gaps[2] < 5e-4).all(), gaps


def uneven():
    one, two = laboratory(130, 20)
    one = one.replace(waist=(1.5, 2.1), chirp=2.0, ellipticity=0.3, focus=(0.2, -0.3, 0.1))
    return [one, two.replace(wavelength=0.6, delay=0.9, phase=0.4, waist=(1.8, 1.9))]


def test_counts_do_not_change_when_the_set_up_is_turned_and_moved():
    turn, shift = Rotation.random(rng=1).as_matrix(), np.array([310.0, -42.0, 7.0])
    moved = [
        each.replace(
            direction=turn @ each.direction,
            polarization=turn @ each.polarization,
            focus=turn @ each.focus + shift,
            delay=each.delay + 55.0,
        )
        for each in uneven()
    ]
    assert photons(moved).value == near(photons(uneven()).value, 1e-10)


@pytest.mark.slow
@pytest.mark.optimised
def test_gradients_match_differences_in_both_modes_and_in_a_batch():
    collision = hx.Collision(uneven(), FOUR, 1e-2)
    start, rebuild = ravel_pytree(collision)

    def count(values):
        return hx.signal_photons(hx.scatter(rebuild(values)))

    value, gradient = jax.jit(jax.value_and_grad(count))(start)
    steps = 1e-5 * np.diag(np.where(start, np.abs(start), 1.0))
    along = jax.jit(jax.vmap(lambda point, step: jax.jvp(count, [point], [step])))
    (ahead, _), (behind, _), (_, forward) = (
        along(start[None] + s * steps, steps) for s in (1, -1, 0)
    )
    known = photons(uneven(), tolerance=1e-4)
    assert value == near(known.value, 1e-2) and known.error < 1e-4 * value
    np.testing.assert_allclose(steps @ gradient, (ahead - behind) / 2, 1e-6, 1e-13 * value)
    np.testing.assert_allclose(steps @ gradient, forward, 1e-10, 1e-16 * value)


def test_a_traced_count_follows_its_values_or_is_nan():
    collision = hx.Collision(laboratory(145), FOUR, 1e-2)

    @jax.jit
    @jax.vmap
    def count(theta):
        turned = hx.with_parameters(collision, {"pulses[1].theta": theta})
        return hx.signal_photons(hx.scatter(turned))

    head_on, grazing = count(np.radians([180, 10]))
    assert head_on == near(53.071, 1e-2) and np.isnan(grazing)


@pytest.mark.slow
def test_a_collision_may_be_built_under_jit():
    value, estimate = jax.jit(lambda w: photons(laboratory(145, waist=w), tolerance=1e-2))(1.6)
    assert abs(value - 29.827) < estimate < 1e-2 * value


def test_a_pre_pulse_of_a_measured_pulse_is_not_missed():
    """The pump has a copy of a third of its field, 60 µm ahead. Each part scatters on its own."""
    probe, pump = laboratory(180, waist=12.0)
    t, x = np.linspace(-80, 20, 101), np.linspace(-48, 48, 25)
    along = np.exp(-((t / pump.length) ** 2)) + np.exp(-(((t + 60) / pump.length) ** 2)) / 3
    across = np.exp(-((x / 12) ** 2))
    placed = {key: getattr(pump, key) for key in ("wavelength", "direction", "polarization")}
    envelope = 1e-5 * np.einsum("t,x,y->txy", along, across, across)
    double = hx.MeasuredPulse.from_envelope(envelope, (t, x, x), energy=25.0, **placed)

    def forward(pump):
        result = hx.scatter(hx.Collision([probe, pump], FOUR, 1e-2))
        return hx.signal_photons(result.channels["0+1-1"])

    # Far inside the Rayleigh range the probe sees only the pump's fluence.
    assert forward(double) == near(forward(pump), 5e-3)


def test_a_short_memory_warns_and_its_error_holds():
    pulses = laboratory(180, **LONG)
    with pytest.warns(hx.AccuracyWarning, match="memory"):
        value, estimate = photons(pulses, tolerance=1e-6, memory=1e7)
    assert 1e-6 * value < estimate and abs(value - photons(pulses, tolerance=1e-6).value) < estimate


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hx.Collision([pulse(), pulse()]), r"pulse\[0\].*no spectrum.*hx.Simulation"),
        (lambda: hx.Collision([]), "Give 1 to 16"),
        (lambda: hx.Collision(laboratory(90), tolerance=0), "tolerance: .*out of range"),
        (lambda: hx.Collision(laboratory(90), memory=2), "1e9 for 1 GB"),
        (lambda: hx.Collision(laboratory(90), hx.HeisenbergEuler((8,))), "not a series"),
        (lambda: hx.Collision(laboratory(90), hx.CustomVacuum(jnp.hypot)), "not a series"),
        (lambda: hx.Collision(laboratory(180, width=3e14)), "Check their units"),
        (lambda: hx.scatter(laboratory(90)), r"hx.Collision\(pulses\)"),
        (lambda: hx.simulate(hx.Collision(laboratory(90))), "hx.Simulation"),
    ],
)
def test_refusals(build, message):
    with coarse(), pytest.raises(hx.InputError, match=message):
        build()
