"""The emission solver compiles once, holds any overlap, and bounds what it cannot resolve."""

import contextlib
import pickle

import jax
import numpy as np
import pytest
import random_collisions
from helpers import FOUR, laboratory, near

import hejax as hx
from hejax.physics.units import fs, keV


def photons(pulses, tolerance=1e-3, detector=None, **options):
    result = hx.scatter(hx.Collision(pulses, FOUR, tolerance), **options)
    return hx.Estimate(*map(float, hx.signal_photons(result, detector, error=True)))


def x_ray(duration=25, late=0, aside=0, theta=180):
    probe = {"photons": 1e11, "photon_energy": 9.8 * keV, "duration": duration * fs, "waist": 0.25}
    pump = {"energy": 4.8, "wavelength": 0.8, "duration": 30 * fs, "f_number": 1}
    pump |= {"delay": late * fs, "focus": (aside, 0, 0)}
    return [
        hx.FocusedPulse(**probe, **hx.orientation(0)),
        hx.AperturePulse(**pump, **hx.orientation(np.radians(theta), 0, np.pi / 4)),
    ]


@contextlib.contextmanager
def compiling_nothing():
    compiled = []

    def listen(event, _, **more):
        compiled.extend([more.get("fun_name")] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert compiled == []


def test_after_one_count_other_set_ups_of_the_same_kinds_compile_nothing():
    photons(x_ray())
    sheet = {"power": 1e15, "photon_energy": 1.5e-3 * keV, "duration": 80 * fs, "spot": 5.0}
    others = [
        laboratory(60, waist=3.0),
        laboratory(175, width=150.0, waist=4.0, wavelength=1.053),
        [hx.FocusedPulse(**sheet, **hx.orientation(1.0, 2.0, 3.0)), *laboratory(120)],
        x_ray(100, late=40, aside=0.5, theta=170),
    ]
    with compiling_nothing():
        for pulses in others:
            assert photons(pulses).value > 0
        ring = hx.Detector((0, 0, 1), 0.5, (0.7, 0.9), (0, 1, 0), inner_angle=0.2)
        assert 0 < photons(others[0], 1e-4, ring).value < photons(others[0]).value


@pytest.mark.parametrize(
    ("changes", "signal", "flipped"),
    [
        ({}, 1.0676, 0.073908),
        ({"duration": 100}, 0.42513, 0.029432),
        ({"late": 50}, 0.021567, 1.4931e-3),
        ({"late": 300}, 2.6562e-6, 1.8389e-7),
        ({"late": 100, "aside": 1.5}, 8.8293e-5, 6.1126e-6),
        ({"late": 60, "theta": 165}, 2.3513e-3, 1.6277e-4),
    ],
    ids=str,
)
def test_an_x_ray_probe_in_a_tight_pump(changes, signal, flipped):
    """The known answers are integrals along rays, good to 1e-4."""
    result = hx.scatter(hx.Collision(x_ray(**changes), FOUR, 1e-3))
    cone = hx.Detector(half_angle=3e-3)
    found = (
        hx.signal_photons(result, cone, error=True),
        hx.flipped_photons(result, 0, cone, error=True),
    )
    for (value, error), known in zip(found, (signal, flipped)):
        assert abs(value - known) < error + 1e-4 * known and error < 1e-3 * known


@pytest.mark.slow
def test_a_count_reaches_eight_digits():
    pulses = laboratory(180, waist=2.5)
    value, error = photons(pulses, 1e-8)
    ovals = [pulse.replace(waist=(2.5, 2.5)) for pulse in pulses]  # plane waves, and not rings
    assert error < 1e-8 * value and abs(value - photons(pulses, 1e-9).value) < error
    assert value == near(photons(ovals, 1e-5).value, 1e-5)


@pytest.mark.optimised
@pytest.mark.slow
def test_a_tight_flat_top_in_a_wide_beam():
    """One box over the whole overlap gives 0.0041 ± 0.0007."""
    wide = {"energy": 1, "wavelength": 0.4, "duration": 100 * fs, "waist": 50}
    tight = {"energy": 30, "wavelength": 0.8, "duration": 25 * fs, "f_number": 1}
    turned = hx.orientation(np.radians(160), 0, np.pi / 4)
    pulses = [hx.FocusedPulse(**wide, **hx.orientation(0)), hx.AperturePulse(**tight, **turned)]
    value, error = photons(pulses, 1e-2)
    assert abs(value - 0.0041) < 0.0007 and error < 1e-2 * value


def along_rays(energy, length, probe_waist, pump_waist, k=2 * np.pi / 0.8):
    """The photons that straight rays along z lose to a paraxial pump along x, polarised at 45°."""
    x, y = np.linspace(-3, 3, 301) * probe_waist, np.linspace(-3, 3, 61)
    x, y, lag = np.meshgrid(x, y, np.linspace(-3, 3, 31) * length, indexing="ij", sparse=True)
    waist = pump_waist * np.hypot(1, 2 * x / (k * pump_waist**2))
    y, dy = y * np.minimum(waist, probe_waist), np.minimum(waist, probe_waist)
    both = waist**2 + length**2
    column = np.exp(-2 * (y / waist) ** 2 - 2 * (x - lag) ** 2 / both) / (waist * both**0.5)
    phase = k * 2 / np.pi * energy / hx.units.energy_density * column / (137.036 * 90 * np.pi)
    rays = np.exp(-2 * (x**2 + y**2) / probe_waist**2 - 2 * (lag / length) ** 2) * dy
    share = rays.sum() * (6 / 300 * 6 / 60 * 6 / 30) / ((np.pi / 2) ** 1.5 * probe_waist)
    incoming = energy / (1.986446e-19 / 0.8)
    return incoming * share * np.average(phase**2, weights=rays) * (4**2 + 7**2) / 2


@pytest.mark.optimised
@pytest.mark.slow
def test_a_tight_beam_across_a_wide_one_scatters_as_rays_do():
    """They overlap for ten Rayleigh ranges. Rays err by about the divergence squared, or 6%."""
    shared = {"energy": 100, "wavelength": 0.8, "duration": 200 * fs}
    wide = hx.FocusedPulse(waist=30, **shared, **hx.orientation(0))
    tight = hx.FocusedPulse(waist=1, **shared, **hx.orientation(np.pi / 2, 0, np.pi / 4))
    value, error = photons([wide, tight], 1e-2)
    rays = sum(along_rays(100, float(wide.length), *waists) for waists in ((30, 1), (1, 30)))
    assert value == near(rays, 0.06) and error < 1e-2 * value


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("gaussians", 1),
        ("gaussians", 3),
        ("real-beams", 0),
        ("real-beams", 9),
        ("real-beams", 1079),
    ],
)
def test_random_set_ups_lie_within_their_error(kind, seed):
    set_up, tolerance = random_collisions.KINDS[kind]
    (value, error), finer = (photons(set_up(seed), each) for each in (tolerance, tolerance / 10))
    assert abs(value - finer.value) < error < tolerance * value


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("waist", [1.55, 1.65, (1.65, 1.65)], ids=["sliced", "round", "oval"])
def test_gradients_match_differences_on_both_sides_of_each_switch(waist):
    """The tighter pulse is sliced. A round one is summed in rings, and any other in plane waves."""
    one, two = laboratory(150)
    collision = hx.Collision([one, two.replace(waist=waist, delay=1.0)], FOUR, 1e-3)
    names = ["pulses[1].waist", "pulses[1].theta", "pulses[1].delay"]

    @jax.jit
    @jax.value_and_grad
    def count(values):
        return hx.signal_photons(
            hx.scatter(hx.with_parameters(collision, dict(zip(names, values))))
        )

    middle = np.array([np.mean(waist), np.radians(150), 1.0])
    value, gradient = count(middle)
    for step, slope in zip(1e-5 * np.eye(3), gradient):
        assert slope == near((count(middle + step)[0] - count(middle - step)[0]) / 2e-5, 1e-6)
    # Known values choose their own nodes, so they share nothing with the frozen ones.
    above, below = (
        photons(hx.with_parameters(collision, {names[0]: middle[0] + s}).pulses, 1e-6).value
        for s in (0.01, -0.01)
    )
    assert gradient[0] == near((above - below) / 0.02, 3e-3)


def test_pulses_that_miss_each_other_give_a_bound_with_its_reason():
    one, two = laboratory(90)
    result = hx.scatter(hx.Collision([one, two.replace(focus=(0, 60, 0))], FOUR, 1e-3))
    with pytest.warns(hx.AccuracyWarning, match="is below .*the pulses miss each other"):
        value, error = hx.signal_photons(result.channels["0+1-1"], error=True)
    assert abs(value) + error < 1e-20


def test_a_colour_that_is_not_there_gives_a_bound_with_its_reason():
    band = hx.Detector(wavelengths=(0.25, 0.285))
    with pytest.warns(hx.AccuracyWarning, match="250 nm.*is below .*phase-matched"):
        value, error = photons(laboratory(145), detector=band)
    assert abs(value) + error < 1e-12


def test_one_collision_over_devices_counts_the_same():
    assert photons(laboratory(145), devices=3).value == near(photons(laboratory(145)).value, 1e-13)
    with pytest.raises(hx.InputError, match="devices: traced"):
        jax.jit(lambda c: hx.scatter(c, devices=2))(hx.Collision(laboratory(145)))


def test_shots_that_move_or_scale_a_pulse_share_its_waves():
    pump = x_ray()[1]
    shot = pump.replace(
        energy=None, power=1e14, focus=(1, 2, 3), delay=4, **hx.orientation(1, 2, 3)
    )
    first, second = (
        hx.scatter(hx.Collision([each], FOUR, 0.1)).far_fields()[1] for each in (pump, shot)
    )
    assert first.each[0].spectrum is second.each[0].spectrum


def test_a_collision_and_its_result_can_be_pickled_after_counting():
    result = hx.scatter(hx.Collision(laboratory(145), FOUR, 1e-2))
    count = hx.signal_photons(result)
    assert hx.signal_photons(pickle.loads(pickle.dumps(result))) == count


def test_a_result_keeps_the_lagrangian_that_it_was_scattered_with():
    notebook = {"coupling": 1e-4}
    vacuum = hx.CustomVacuum(lambda f, g: notebook["coupling"] * f**2)
    collision = hx.Collision(laboratory(180), vacuum, 1e-2)
    first = hx.scatter(collision)
    notebook["coupling"] *= 2
    assert hx.signal_photons(hx.scatter(collision)) == near(4 * hx.signal_photons(first))


def test_a_weak_probes_own_light_is_found_beside_two_strong_pumps():
    probe = x_ray()[0].replace(photons=1e3, polarization=(1, 1, 0))
    way = {"direction": (1, 0, 0), "polarization": (0, 1, 0)}
    pumps = [
        laboratory(0)[0].replace(**way),
        laboratory(0)[0].replace(**way | {"direction": (-1, 0, 0)}),
    ]
    result = hx.scatter(hx.Collision([probe, *pumps], FOUR, 1e-2))
    spot, flipped = hx.angular_map(result), hx.flipped_photons(result)
    assert 0 < flipped < 1e-8 * hx.signal_photons(result)
    assert (spot.density * spot.measure).sum() == near(flipped, 2e-2)
    assert 0.1 < hx.ellipticity(result) ** 2 / hx.flip_probability(result) < 1
